# The rows that a fold of tall data holds out: taking them out of R, and predicting them.

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..native.blas cimport factorise_cholesky, multiply
from ..native.memory cimport new_columns
from ..native.simd cimport prefetch
from ..native.tolerances cimport has_moved
from ..path.knots cimport Knot

import numpy as np

# Taking rows out of R loses at most a digit while this much of every direction remains.
cdef double LEAST_REMAINING = 0.1


@cython.final
cdef class HeldOut:
    cdef readonly object table  # the rows of [X y], then of the unpenalised basis, by columns
    cdef double[:, ::1] refit  # minus the coefficients of [X y] on that basis, in the other rows
    cdef Py_ssize_t width, fixed

    def __init__(
        self, const double[:, ::1] columns, const double[:, ::1] basis, const Py_ssize_t[::1] rows
    ):
        cdef Py_ssize_t i, j, count = rows.shape[0]
        cdef const double* column
        self.width, self.fixed = columns.shape[0], basis.shape[0]
        self.table = unpadded(self.width + self.fixed, count)
        cdef double[:, ::1] table = self.table
        with nogil:
            for j in range(self.width + self.fixed):
                column = &columns[j, 0] if j < self.width else &basis[j - self.width, 0]
                for i in range(count):
                    prefetch(column + columns.shape[1] + rows[i])
                    table[j, i] = column[rows[i]]

    def downdate(self, const double[:, ::1] products, const double[:, ::1] r):
        """Return R of [basis X y] on the other rows, or None if that would lose digits.

        `r` is that of [X y] on all rows, and `products` are those of `table` with Q for [X y].
        """
        cdef Py_ssize_t i, j, fixed = self.fixed, width = self.width, size = fixed + width
        cdef bint sound
        array = np.zeros((3, size, size))
        cdef double[:, :, ::1] factors = array
        with nogil:
            # [basis Q] is orthonormal, so this is its Gram matrix on the other rows.
            for i in range(size):
                for j in range(i, size):
                    factors[0, i, j] = factors[1, i, j] = (i == j) - products[
                        i + width if i < fixed else i - fixed, j + width if j < fixed else j - fixed
                    ]
                factors[0, i, i] -= LEAST_REMAINING
            sound = factorise_cholesky(&factors[0, 0, 0], <int>size)
            if sound:
                factorise_cholesky(&factors[1, 0, 0], <int>size)
                for i in range(fixed):
                    memcpy(&factors[2, i, 0], &factors[1, i, 0], fixed * sizeof(double))
                multiply(
                    "NN", width, size, width, 1, &r[0, 0], width, &factors[1, 0, fixed], size, 0,
                    &factors[2, 0, fixed], size,
                )
        return array[2] if sound else None

    def refit_unpenalised(self, const double[:, :] r):
        """Take note of R of [basis X y] on the other rows."""
        cdef Py_ssize_t i, j, k
        self.refit = np.empty((self.fixed, self.width))
        for i in range(self.fixed - 1, -1, -1):
            for j in range(self.width):
                self.refit[i, j] = -r[i, self.fixed + j]
                for k in range(i + 1, self.fixed):
                    self.refit[i, j] -= r[i, k] * self.refit[k, j]
                self.refit[i, j] /= r[i, i]

    def errors(self, const double[:, ::1] knots, const double[:, ::1] pairs, bint by_norm):
        """Return the records (position, held-out errors ...) of a path on the other rows."""
        cdef const double[:, ::1] table = self.table
        cdef Py_ssize_t i, j, k, count = 0, pair = 0, size = table.shape[0], rows = table.shape[1]
        cdef double position, last = -INFINITY
        cdef const Knot* knot
        cdef double[:, ::1] factors = np.zeros((knots.shape[0], size))
        array = unpadded(knots.shape[0], 1 + rows)
        cdef double[:, ::1] records = array
        with nogil:
            for k in range(knots.shape[0]):
                knot = <const Knot*>&knots[k, 0]
                position = knot.norm if by_norm else -knot.penalty
                if has_moved(last, position):
                    for i in range(pair, pair + <Py_ssize_t>knot.size):
                        factors[count, <Py_ssize_t>pairs[i, 0]] = -pairs[i, 1]
                    factors[count, self.width - 1], records[count, 0] = 1, position
                    for i in range(self.fixed):
                        for j in range(self.width):
                            factors[count, self.width + i] += factors[count, j] * self.refit[i, j]
                    count += 1
                pair, last = pair + <Py_ssize_t>knot.size, max(last, position)
            multiply(
                "NN", rows, count, size, 1, &table[0, 0], rows, &factors[0, 0], size, 0,
                &records[0, 1], 1 + rows,
            )
        return array[:count].ravel()


cdef object unpadded(Py_ssize_t rows, Py_ssize_t columns):
    """Allocate from the memory that the kernels recycle."""
    return new_columns(1, rows * columns)[0, : rows * columns].reshape(rows, columns)
