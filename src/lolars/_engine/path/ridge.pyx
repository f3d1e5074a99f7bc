# A path with a ridge term once the active columns outnumber the rows: O(n²) a step.
#
# An active column has coef_j = (x_j'r - lambda s_j) / ridge_j, so the residual alone carries the
# solution: r = P (y + lambda w), where P = inverse(I + sum x_j x_j' / ridge_j) and
# w = sum s_j x_j / ridge_j. Any column changes its state where |x_j'r| crosses lambda.
# ridge_start.py builds P, whose held-out rows are passengers, like those of `ActiveQR`.
#
# build: per processor

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from ..design.matrix cimport Matrix
from ..native.memory cimport append
from ..native.products cimport dots, subtract_columns
from ..native.tolerances cimport RIDGE_CONDITION, ROUNDING
from ..native.vectors cimport add_multiple, dot, scale_into
from .homotopy cimport DOUBTFUL, QRHomotopy
from .segment cimport Move

import numpy as np


@cython.final
cdef class RidgeHomotopy(QRHomotopy):
    """The QR factorisation stays empty, and holds only the end point's residual.

    Active columns are watched like the others, with the correlation mirrored in its bound,
    2 lambda s_j - x_j'r. So they too have an event where that reaches lambda s_j from within.
    """

    cdef double[:, ::1] inverse  # P, by columns
    cdef double[:, ::1] vectors
    cdef double* w
    cdef double* change  # q, where the staged pivot changes P by q q'
    cdef int* members
    cdef Py_ssize_t size
    cdef double root  # of the staged pivot
    cdef double largest, largest_of_inverse  # bounds on the eigenvalues of P and of its inverse

    def take_over(self, inverse, vectors, double largest, double largest_of_inverse):
        """Be given P for the starting point; and w, the residual and the end point's residual."""
        self.inverse, self.vectors = inverse, vectors
        self.largest, self.largest_of_inverse = largest, largest_of_inverse
        self.y_norm = largest * self.matrix.y_norm

    cdef int resume(self, const double* point, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t j, rows = self.matrix.stride
        self.sides = <float*>self.arena.take((self.matrix.p + 64) * sizeof(float))
        self.members, self.change = self.arena.ints(self.matrix.p + 1), self.arena.doubles(rows)
        self.penalty, self.margin, self.size = point[0], point[1], size
        self.make_room(self.matrix.p // 2)
        for j in range(size):
            self.set_sign(<int>point[3 * j + 2], <int>point[3 * j + 3])
            self.norm += point[3 * j + 3] * point[3 * j + 4]
        self.w, self.residual = &self.vectors[0, 0], &self.vectors[1, 0]
        memcpy(self.qr.residual, &self.vectors[2, 0], rows * sizeof(double))
        return self.start_watching()

    cdef inline void set_sign(self, int column, int sign) noexcept nogil:
        self.signs[column], self.sides[column] = sign, sign

    cdef inline double inner(self, double* a, const double* b) noexcept nogil:
        self.qr.hide(a)
        cdef double product = dot(a, b, self.matrix.stride)
        self.qr.reveal(a)
        return product

    cdef void aim(self) noexcept nogil:
        cdef Py_ssize_t j
        QRHomotopy.aim(self)
        for j in range(self.watching):
            self.correlation_end[j] *= 1 - 2 * fabs(self.sides[self.watched[j]])

    cdef void aim_afresh(self, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t j
        cdef double sign
        QRHomotopy.aim_afresh(self, first)
        for j in range(first, self.watching):
            sign = self.sides[self.watched[j]]
            self.correlation[j] += 2 * fabs(sign) * (sign * self.penalty - self.correlation[j])
            self.correlation_end[j] *= 1 - 2 * fabs(sign)

    cdef double norm_after(self, double keep, double step) noexcept nogil:
        return keep * self.norm + step * self.inner(self.qr.residual, self.w)

    cdef bint stage(self, Move move) except -1 nogil:
        """Find the change of P by Sherman and Morrison's formula, and whether P can bear it."""
        cdef Py_ssize_t rows = self.matrix.stride
        cdef const double* x = self.matrix.columns + move.column * rows
        cdef double ridge = self.matrix.ridge_root[move.column] ** 2
        cdef double way = -1 if self.signs[move.column] else 1
        memset(self.change, 0, rows * sizeof(double))
        subtract_columns(self.change, &self.inverse[0, 0], rows, x, self.inverse.shape[0], rows)
        self.root = sqrt(ridge - way * self.inner(self.change, x))
        scale_into(self.change, -1 / self.root, self.change, rows)
        if way > 0:
            self.largest_of_inverse += self.matrix.norm[move.column] ** 2 / ridge
        else:
            self.largest = min(self.largest + self.inner(self.change, self.change), 1.0)
            self.y_norm = self.largest * self.matrix.y_norm
        # An exit's pivot is a difference, and magnifies the rounding so far by what has cancelled.
        cdef double bearable = RIDGE_CONDITION * min(self.root * self.root / ridge, 1.0)
        if not (self.root > 0 and self.largest * self.largest_of_inverse <= bearable):
            self.progress = DOUBTFUL
        return self.progress != DOUBTFUL

    cdef int pivot(self, Move move) except -1 nogil:
        cdef Py_ssize_t j, rows = self.matrix.stride
        cdef const double* x = self.matrix.columns + move.column * rows
        cdef int way = -1 if self.signs[move.column] else 1
        memcpy(self.trial, self.change, rows * sizeof(double))
        self.qr.hide(self.trial)
        for j in range(self.inverse.shape[0]):
            add_multiple(&self.inverse[j, 0], -way * self.trial[j], self.change, rows)
        cdef double gain = self.inner(self.qr.residual, x) / self.root
        add_multiple(self.qr.residual, -way * gain, self.change, rows)
        add_multiple(self.w, way * move.sign / self.matrix.ridge_root[move.column] ** 2, x, rows)
        if way < 0:
            move.sign = 0
        self.set_sign(move.column, move.sign)
        self.size += way
        return self.log(move, gain, self.change)

    cdef Py_ssize_t n_active(self) noexcept nogil:
        return self.size

    cdef int log_solution(self) except -1 nogil:
        """The residual stands for up to p coefficients; `implied_pairs` gives them."""
        return append(&self.coefs, self.residual, self.matrix.stride)

    cdef const int* list_active(self) noexcept nogil:
        self.qr.hide(self.residual)
        imply(self.matrix, self.signs, self.residual, self.penalty, self.members, self.coef)
        self.qr.reveal(self.residual)
        return self.members


cdef Py_ssize_t imply(
    Matrix matrix, const signed char* signs, const double* residual, double penalty, int* active,
    double* coef,
) noexcept nogil:
    """List the active columns and their coefficients. Return how many there are."""
    cdef Py_ssize_t j, k, size = 0, rows = matrix.stride
    cdef double excess, noise = ROUNDING * sqrt(dot(residual, residual, rows))
    for j in range(matrix.p):
        active[size] = <int>j
        size += signs[j] != 0
    dots(matrix.columns, rows, active, size, residual, rows, coef)
    for k in range(size):
        j = active[k]
        excess = signs[j] * coef[k] - penalty
        excess *= excess > noise * matrix.norm[j]
        coef[k] = signs[j] * excess / matrix.ridge_root[j] ** 2
    return size


def implied_pairs(
    Matrix matrix, const signed char[::1] signs, const double[::1] residual, double penalty
):
    """Return the (column, coefficient) of the columns that have signs."""
    arrays = np.empty(matrix.p + 1, np.intc), np.empty(matrix.p)
    cdef int[::1] active = arrays[0]
    cdef double[::1] coef = arrays[1]
    cdef Py_ssize_t size = imply(matrix, &signs[0], &residual[0], penalty, &active[0], &coef[0])
    return np.column_stack([arrays[0][:size], arrays[1][:size]])
