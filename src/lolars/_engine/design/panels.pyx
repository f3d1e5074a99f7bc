# The design's unit columns in 16-bit integers, for screening.
#
# build: per processor

cimport cython
from libc.float cimport FLT_EPSILON
from libc.math cimport NAN, copysign, sqrt
from libc.string cimport memcpy

from ..native.memory cimport new_columns
from ..native.simd cimport (
    LANES, PANEL, PANEL_VECTORS, prefetch, svec, vabs, vec, vfill, vload, vmax, vmul, vstore,
)
from ..native.vectors cimport dot
from .matrix cimport Matrix

import numpy as np

cdef enum:
    LINE = 32  # short integers


@cython.final
cdef class Panels:
    """Unit columns, in panels of PANEL columns stored by pairs of rows.

    BLAS has no such products, and would rearrange the matrix in every call.
    """

    def __init__(self, Matrix matrix):
        cdef Py_ssize_t i, j, rows = matrix.stride
        cdef double scale
        cdef short* column
        cdef int* target
        self.matrix, self.count = matrix, (matrix.p + PANEL - 1) // PANEL
        self.least_norm = np.min(matrix.arrays[1][0, : matrix.p])
        self.pairs, self.stride = rows // 2, (rows + LINE - 1) // LINE * LINE
        # Each factor is off by half a unit an entry at most, and the sum is exact.
        scale = 0.501 * sqrt(rows) / UNIT
        self.rounding = scale * (2 + scale) + 4 * FLT_EPSILON
        cdef Py_ssize_t width = self.count * PANEL
        self.array = new_columns(1, width * (self.stride + rows + 2) // 4)
        cdef double[:, ::1] memory = self.array
        self.columns = <short*>&memory[0, 0]
        self.entries = <int*>(self.columns + width * self.stride)
        self.closeness = <float*>(self.entries + width * self.pairs)
        with nogil:
            for j in range(width):
                scale = 1 / matrix.norm[j] if j < matrix.p else 0
                column = self.columns + j * self.stride
                coarsen(matrix.columns + min(j, matrix.p) * rows, scale, rows, column)
                target = self.entries + j // PANEL * PANEL * self.pairs + j % PANEL
                for i in range(self.pairs):
                    memcpy(target + i * PANEL, column + 2 * i, sizeof(int))
                self.closeness[j] = (
                    <float>min(scale * matrix.ceiling / matrix.y_norm, 1e30) if scale else NAN
                )

    cdef void interleave(
        self, const double* vector, double scale, Py_ssize_t place, short* rounded, int* vectors
    ) noexcept nogil:
        """Put a multiple of a vector in its place for `multiply_panel`. `rounded` is scratch."""
        cdef Py_ssize_t i
        coarsen(vector, scale, self.matrix.stride, rounded)
        vectors += place // GROUP * GROUP * self.pairs + place % GROUP
        for i in range(self.pairs):
            memcpy(vectors + i * GROUP, rounded + 2 * i, sizeof(int))

    cdef double multiply(
        self, const int* columns, Py_ssize_t count, const double* vector, short* rounded,
        double* out,
    ) noexcept nogil:
        """Multiply the listed columns by a vector, and return its norm. `rounded` is scratch."""
        cdef Py_ssize_t i, j, k, rows = self.matrix.stride, stride = self.stride
        cdef double length = sqrt(dot(vector, vector, rows))
        cdef double unit = length / UNIT / UNIT
        cdef const short* column[4]
        cdef const short* ahead
        cdef int sum0, sum1, sum2, sum3
        coarsen(vector, 1 / length if length > 0 else 0, rows, rounded)
        for j in range(0, count, 4):
            for k in range(4):
                column[k] = self.columns + stride * columns[min(j + k, count - 1)]
                ahead = self.columns + stride * columns[min(j + k + 8, count - 1)]
                for i in range(stride // LINE):
                    prefetch(ahead + i * LINE)
            sum0 = sum1 = sum2 = sum3 = 0
            for i in range(stride & -LINE):
                sum0 += column[0][i] * rounded[i]
                sum1 += column[1][i] * rounded[i]
                sum2 += column[2][i] * rounded[i]
                sum3 += column[3][i] * rounded[i]
            out[j], out[j + 1], out[j + 2], out[j + 3] = (
                unit * sum0, unit * sum1, unit * sum2, unit * sum3
            )
        return length

    def products(self, const double[:, ::1] vectors):
        """Multiply the columns by vectors no longer than 1. Return that, and its worst rounding."""
        cdef Py_ssize_t i, w, panel, pairs = self.pairs, count = vectors.shape[0]
        cdef Py_ssize_t groups = (count + GROUP - 1) // GROUP
        cdef svec[GROUP][PANEL_VECTORS] sums
        cdef int[::1] interleaved = np.zeros(groups * pairs * GROUP, np.intc)
        cdef short[::1] rounded = np.empty(self.stride, np.short)
        array = np.empty((groups * GROUP, self.count * PANEL), np.float32)
        cdef float[:, ::1] out = array
        with nogil:
            for w in range(count):
                self.interleave(&vectors[w, 0], 1, w, &rounded[0], &interleaved[0])
            for panel in range(self.count):
                for i in range(groups):
                    multiply_panel(
                        self.entries + panel * PANEL * pairs, pairs, &interleaved[0], i * GROUP,
                        count, GROUP, sums,
                    )
                    for w in range(GROUP):
                        memcpy(&out[i * GROUP + w, panel * PANEL], sums[w], PANEL * sizeof(float))
        return array[:count, : self.matrix.p], self.rounding


def row_peaks(Matrix matrix):
    cdef Py_ssize_t i, j, rows = matrix.stride
    cdef const double* column
    cdef double scale
    cdef vec entries
    array = np.zeros(rows)
    cdef double[::1] peaks = array
    with nogil:
        for j in range(matrix.p):
            column, scale = matrix.columns + j * rows, 1 / matrix.norm[j]
            i = 0
            while i < rows:
                entries = vabs(vmul(vfill(scale), vload(column + i)))
                vstore(&peaks[i], vmax(vload(&peaks[i]), entries))
                i += LANES
    return array


cdef inline void coarsen(
    const double* vector, double scale, Py_ssize_t rows, short* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows):
        out[i] = <short><int>(UNIT * scale * vector[i] + copysign(0.5, vector[i]))
    for i in range(rows, (rows + LINE - 1) // LINE * LINE):
        out[i] = 0
