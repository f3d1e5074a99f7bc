cimport cython

from ..native.simd cimport LANES, PANEL, PANEL_VECTORS, prefetch_far, sfill, sfma, sload, svec
from .matrix cimport Matrix

cdef enum:
    GROUP = 6  # vectors multiplied together, and stored interleaved


@cython.final
cdef class Panels:
    cdef Matrix matrix
    cdef object array
    cdef float* entries  # each panel ends with a row of `closeness`: ceiling / (|x_j| |y|)
    cdef short* coarse  # the unit columns again, one by one, in units of 1 / COARSE_UNIT
    cdef Py_ssize_t count, coarse_stride
    cdef double least_norm
    cdef float rounding  # the worst in a product with a unit vector
    cdef double coarse_rounding

    cdef double multiply_coarsely(
        self, const int* columns, Py_ssize_t count, const double* vector, short* rounded,
        double* out,
    ) noexcept nogil


cdef inline void multiply_panel(
    const float* panel, Py_ssize_t rows, const float* vectors, Py_ssize_t first, Py_ssize_t count,
    const Py_ssize_t size, svec[GROUP][PANEL_VECTORS] sums,
) noexcept nogil:
    """Multiply by `size` of `count` vectors, from number `first`.

    A constant size keeps the sums in registers. Each group fetches its share of the next panel.
    """
    cdef svec[PANEL_VECTORS] entries
    cdef Py_ssize_t i, k, w, pace = (2 * LANES - 1) // ((count + GROUP - 1) // GROUP) + 1
    cdef const float* ahead = panel + PANEL + rows * (PANEL + first // GROUP * PANEL_VECTORS * pace)
    vectors += first * rows
    for w in range(size):
        for k in range(PANEL_VECTORS):
            sums[w][k] = sfill(0)
    for i in range(rows):
        for k in range(PANEL_VECTORS):
            entries[k] = sload(panel + i * PANEL + 2 * LANES * k)
            prefetch_far(ahead + (i * PANEL_VECTORS + k) * pace)
        for w in range(size):
            for k in range(PANEL_VECTORS):
                sums[w][k] = sfma(entries[k], sfill(vectors[i * GROUP + w]), sums[w][k])
