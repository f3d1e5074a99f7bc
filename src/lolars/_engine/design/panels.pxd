cimport cython

from ..native.simd cimport (
    LANES, PANEL, PANEL_VECTORS, idots, ifill, iload, ivec, prefetch_far, sfill, smul, svec,
    to_floats,
)
from .matrix cimport Matrix

cdef enum:
    GROUP = 6  # vectors multiplied together, and stored interleaved
    UNIT = 32_767  # what 1 is rounded to


@cython.final
cdef class Panels:
    cdef Matrix matrix
    cdef object array
    cdef int* entries  # pairs of rows
    cdef short* columns  # the same numbers again, column by column
    cdef float* closeness  # ceiling / (|x_j| |y|), and NaN in the padding
    cdef Py_ssize_t count, pairs, stride
    cdef double least_norm
    cdef double rounding  # the worst in a product with a unit vector

    cdef void interleave(
        self, const double* vector, double scale, Py_ssize_t place, short* rounded, int* vectors
    ) noexcept nogil
    cdef double multiply(
        self, const int* columns, Py_ssize_t count, const double* vector, short* rounded,
        double* out,
    ) noexcept nogil


cdef inline void multiply_panel(
    const int* panel, Py_ssize_t pairs, const int* vectors, Py_ssize_t first, Py_ssize_t count,
    const Py_ssize_t size, svec[GROUP][PANEL_VECTORS] products,
) noexcept nogil:
    """Multiply by `size` of `count` vectors, from number `first`.

    A constant size keeps the sums in registers. Each group fetches its share of the next panel.
    """
    cdef ivec[GROUP][PANEL_VECTORS] sums
    cdef ivec[PANEL_VECTORS] entries
    cdef Py_ssize_t i, k, w, pace = (2 * LANES - 1) // ((count + GROUP - 1) // GROUP) + 1
    cdef const int* ahead = panel + pairs * (PANEL + first // GROUP * PANEL_VECTORS * pace)
    vectors += first * pairs
    for w in range(size):
        for k in range(PANEL_VECTORS):
            sums[w][k] = ifill(0)
    for i in range(pairs):
        for k in range(PANEL_VECTORS):
            entries[k] = iload(panel + i * PANEL + 2 * LANES * k)
            prefetch_far(ahead + (i * PANEL_VECTORS + k) * pace)
        for w in range(size):
            for k in range(PANEL_VECTORS):
                sums[w][k] = idots(entries[k], ifill(vectors[i * GROUP + w]), sums[w][k])
    for w in range(size):
        for k in range(PANEL_VECTORS):
            products[w][k] = smul(to_floats(sums[w][k]), sfill(1.0 / UNIT / UNIT))
