cimport cython

from ..native.simd cimport LANES, PANEL, PANEL_VECTORS, prefetch, sfill, sfma, sload, svec
from .matrix cimport Matrix

cdef enum:
    GROUP = 6  # vectors multiplied together, and stored interleaved


@cython.final
cdef class Panels:
    cdef Matrix matrix
    cdef object array
    cdef float* entries  # each panel ends with a row of `closeness`: ceiling / (|x_j| |y|)
    cdef Py_ssize_t count
    cdef double least_norm
    cdef float rounding  # the worst in a product with a unit vector


cdef inline void multiply_panel(
    const float* panel, Py_ssize_t rows, const float* vectors, Py_ssize_t first,
    const Py_ssize_t size, svec[GROUP][PANEL_VECTORS] sums,
) noexcept nogil:
    """Multiply by `size` vectors from number `first`. A constant size keeps sums in registers."""
    cdef svec[PANEL_VECTORS] entries
    cdef Py_ssize_t i, k, w, ahead = PANEL * (rows + 1) if first == 0 else 0
    vectors += first * rows
    for w in range(size):
        for k in range(PANEL_VECTORS):
            sums[w][k] = sfill(0)
    for i in range(rows):
        for k in range(PANEL_VECTORS):
            entries[k] = sload(panel + i * PANEL + 2 * LANES * k)
            prefetch(panel + ahead + i * PANEL + 2 * LANES * k)
        for w in range(size):
            for k in range(PANEL_VECTORS):
                sums[w][k] = sfma(entries[k], sfill(vectors[i * GROUP + w]), sums[w][k])
