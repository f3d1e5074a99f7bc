# The design's unit columns in single precision and in 16-bit integers, for screening.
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
    COARSE_UNIT = 32_767
    LINE = 32  # short integers


@cython.final
cdef class Panels:
    """Unit columns, in panels of PANEL columns stored row by row.

    BLAS would rearrange the matrix in every call, which costs more than these thin products do.
    """

    def __init__(self, Matrix matrix):
        cdef Py_ssize_t i, j, rows = matrix.stride
        cdef double scale
        cdef const double* column
        cdef float* target
        self.matrix, self.count = matrix, (matrix.p + PANEL - 1) // PANEL
        self.least_norm = np.min(matrix.arrays[1][0, : matrix.p])
        self.rounding = (rows + 8) * FLT_EPSILON
        self.coarse_stride = (rows + LINE - 1) // LINE * LINE
        # Each factor is off by half a unit an entry at most, and the sum is exact.
        scale = 0.501 * sqrt(rows) / COARSE_UNIT
        self.coarse_rounding = scale * (2 + scale)
        cdef Py_ssize_t size = self.count * PANEL * (rows + 1) // 2
        self.array = new_columns(1, size + matrix.p * self.coarse_stride // 4)
        cdef double[:, ::1] memory = self.array
        self.entries = <float*>&memory[0, 0]
        self.coarse = <short*>&memory[0, size]
        with nogil:
            for j in range(self.count * PANEL):
                target = self.entries + j // PANEL * PANEL * (rows + 1) + j % PANEL
                column = matrix.columns + min(j, matrix.p) * rows
                scale = 1 / matrix.norm[j] if j < matrix.p else 0
                for i in range(rows):
                    target[i * PANEL] = <float>(scale * column[i])
                target[rows * PANEL] = (
                    <float>min(scale * matrix.ceiling / matrix.y_norm, 1e30) if scale else NAN
                )
                if j < matrix.p:
                    coarsen(column, scale, rows, self.coarse + j * self.coarse_stride)

    cdef double multiply_coarsely(
        self, const int* columns, Py_ssize_t count, const double* vector, short* rounded,
        double* out,
    ) noexcept nogil:
        """Multiply the listed columns by a vector, and return its norm. `rounded` is scratch."""
        cdef Py_ssize_t i, j, k, rows = self.matrix.stride, stride = self.coarse_stride
        cdef double length = sqrt(dot(vector, vector, rows))
        cdef double unit = length / COARSE_UNIT / COARSE_UNIT
        cdef const short* column[4]
        cdef const short* ahead
        cdef int sum0, sum1, sum2, sum3
        coarsen(vector, 1 / length if length > 0 else 0, rows, rounded)
        for j in range(0, count, 4):
            for k in range(4):
                column[k] = self.coarse + stride * columns[min(j + k, count - 1)]
                ahead = self.coarse + stride * columns[min(j + k + 8, count - 1)]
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
        cdef Py_ssize_t i, w, panel, rows = self.matrix.stride, count = vectors.shape[0]
        cdef Py_ssize_t groups = (count + GROUP - 1) // GROUP
        cdef svec[GROUP][PANEL_VECTORS] sums
        cdef float[:, :, ::1] interleaved = np.zeros((groups, rows, GROUP), np.float32)
        array = np.empty((groups * GROUP, self.count * PANEL), np.float32)
        cdef float[:, ::1] out = array
        with nogil:
            for w in range(count):
                for i in range(rows):
                    interleaved[w // GROUP, i, w % GROUP] = <float>vectors[w, i]
            for panel in range(self.count):
                for i in range(groups):
                    multiply_panel(
                        self.entries + panel * PANEL * (rows + 1), rows, &interleaved[0, 0, 0],
                        i * GROUP, count, GROUP, sums,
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
        out[i] = <short><int>(COARSE_UNIT * scale * vector[i] + copysign(0.5, vector[i]))
    for i in range(rows, (rows + LINE - 1) // LINE * LINE):
        out[i] = 0
