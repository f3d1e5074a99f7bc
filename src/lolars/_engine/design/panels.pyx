# The design's columns in single precision, for screening.
#
# build: per processor

cimport cython
from libc.float cimport FLT_EPSILON
from libc.math cimport NAN
from libc.string cimport memcpy

from ..native.memory cimport new_columns
from ..native.simd cimport PANEL, PANEL_VECTORS, svec
from .matrix cimport Matrix

import numpy as np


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
        self.array = new_columns(1, self.count * PANEL * (rows + 1) // 2)
        cdef double[:, ::1] memory = self.array
        self.entries = <float*>&memory[0, 0]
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
