# The QR factorisation of the active columns, updated one column at a time.
#
# build: per processor

cimport cython
from libc.math cimport fabs, frexp, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from ..design.matrix cimport Matrix
from ..native.blas cimport multiply
from ..native.memory cimport Arena, no_memory, to_array
from ..native.products cimport dots, subtract_columns
from ..native.tolerances cimport LARGEST, ROUNDING, STRAINED
from ..native.vectors cimport add_multiple, close_gap, dot, padded, rotate, scale_into

import numpy as np

cdef enum:
    BLOCK = 32  # columns that are added together


@cython.final
cdef class ActiveQR:
    """X_A = Q R by Gram-Schmidt with reorthogonalisation; columns leave by Givens rotations.

    Held-out rows ride along as passengers: inner products skip them and every update includes
    them, so a residual's passenger entries are held-out errors. Q then begins with `fixed` columns
    that refit the unpenalised part. A ridge term is one more row for each active column.
    """

    def __init__(self, Matrix matrix, const Py_ssize_t[::1] held=None, Py_ssize_t fixed=0):
        cdef Py_ssize_t i
        self.matrix = matrix
        self.arena = Arena()
        self.fixed = fixed
        self.n_held = 0 if held is None else held.shape[0]
        self.held = self.arena.ints(self.n_held)
        self.saved = self.arena.doubles(self.n_held)
        for i in range(self.n_held):
            self.held[i] = <int>held[i]
        self.grow()
        memcpy(self.residual, matrix.y, matrix.stride * sizeof(double))

    cdef int grow(self) except -1 nogil:
        cdef Py_ssize_t j, capacity = padded(max(16, self.capacity + self.capacity // 2))
        cdef Py_ssize_t rank = self.matrix.p if self.matrix.has_ridge else self.matrix.stride
        rank = padded(min(rank, self.matrix.p))
        if self.capacity < rank < capacity + capacity // 4:  # the most that is likely to be needed
            capacity = rank
        cdef Py_ssize_t stride = self.matrix.stride + (capacity if self.matrix.has_ridge else 0)
        cdef size_t width = sizeof(double)
        cdef double* q = self.arena.doubles((self.fixed + capacity) * stride)
        cdef double* r = self.arena.doubles(capacity * capacity)
        if self.capacity:
            for j in range(self.fixed + self.size):
                memcpy(q + j * stride, self.q + j * self.stride, self.stride * width)
            for j in range(self.size):
                memcpy(r + j * capacity, self.r + j * self.capacity, (j + 1) * width)
        self.active = <int*>self.arena.enlarged(
            self.active, self.size * sizeof(int), capacity * sizeof(int)
        )
        self.gain = <double*>self.arena.enlarged(self.gain, self.size * width, capacity * width)
        self.residual = <double*>self.arena.enlarged(
            self.residual, self.stride * width, stride * width
        )
        self.overlap = self.arena.doubles(self.fixed + capacity)
        self.correction = self.arena.doubles(self.fixed + capacity)
        self.q, self.r, self.capacity, self.stride = q, r, capacity, stride
        return 0

    cdef inline double* direction(self, Py_ssize_t position) noexcept nogil:
        return self.q + (self.fixed + position) * self.stride

    cdef inline Py_ssize_t length(self) noexcept nogil:
        if self.matrix.has_ridge:
            return self.matrix.stride + min(padded(self.size + 1), self.capacity)
        return self.matrix.stride

    cdef inline void hide(self, double* vector) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_held):
            self.saved[i] = vector[self.held[i]]
            vector[self.held[i]] = 0

    cdef inline void reveal(self, double* vector) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_held):
            vector[self.held[i]] = self.saved[i]

    cdef inline double inner(self, double* a, const double* b) noexcept nogil:
        self.hide(a)
        cdef double product = dot(a, b, self.length())
        self.reveal(a)
        return product

    cdef double orthogonalise(self, double* vector, Py_ssize_t count) noexcept nogil:
        """Take out Q's first `count` columns, note their shares in `overlap`, return the norm."""
        cdef Py_ssize_t j, length = self.length()
        cdef double before, after = self.inner(vector, vector)
        memset(self.overlap, 0, count * sizeof(double))
        for _ in range(3):
            self.hide(vector)
            dots(self.q, self.stride, NULL, count, vector, length, self.correction)
            self.reveal(vector)
            subtract_columns(vector, self.q, self.stride, self.correction, count, length)
            for j in range(count):
                self.overlap[j] += self.correction[j]
            before, after = after, self.inner(vector, vector)
            if after >= 0.5 * before:
                break
        return sqrt(after)

    cdef void refit_unpenalised(self, const double* basis) noexcept nogil:
        cdef Py_ssize_t j, length = self.matrix.stride
        cdef double* column
        for j in range(self.fixed):
            column = self.q + j * self.stride
            memcpy(column, basis + j * length, length * sizeof(double))
            scale_into(column, 1 / self.orthogonalise(column, j), column, length)
        self.orthogonalise(self.residual, self.fixed)

    cdef void solve(self, const double* right, double* out) noexcept nogil:
        """out = inverse(R) right. `out` has room for `capacity` entries."""
        cdef Py_ssize_t i, j
        cdef const double* column
        cdef double value
        cdef Py_ssize_t first, last = self.size, stride = self.capacity
        memcpy(out, right, last * sizeof(double))
        while last:
            first = (last - 1) & ~7
            for j in range(last - 1, first - 1, -1):
                column = self.r + j * stride
                value = out[j] * (1 / column[j])
                out[j] = value
                for i in range(first, j):
                    out[i] -= value * column[i]
            subtract_columns(out, self.r + first * stride, stride, out + first, last - first, first)
            last = first

    cdef double prepare(self, int column) except -1 nogil:
        """Stage a column for `commit`, and return the norm of its part outside the active span."""
        if self.size == self.capacity:
            self.grow()
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double* vector = self.direction(self.size)
        memcpy(vector, self.matrix.columns + column * rows, rows * sizeof(double))
        if self.matrix.has_ridge:
            memset(vector + rows, 0, self.capacity * sizeof(double))
            vector[rows + self.size] = self.matrix.ridge_root[column]
        return self.orthogonalise(vector, self.fixed + self.size)

    cdef bint is_dependent(self, int column, double pivot) noexcept nogil:
        """Whether the staged column's new part is no more than the noise of its ingredients."""
        cdef Py_ssize_t j
        cdef double noise = self.matrix.noise[column]
        if pivot > LARGEST * noise:
            return False
        self.solve(self.overlap + self.fixed, self.correction)
        for j in range(self.size):
            noise += fabs(self.correction[j]) * self.matrix.noise[self.active[j]]
        return pivot <= noise

    cdef void commit(self, int column, double pivot) noexcept nogil:
        cdef Py_ssize_t k = self.size, length = self.length()
        cdef double* vector = self.direction(k)
        scale_into(vector, 1 / pivot, vector, length)
        memcpy(self.r + k * self.capacity, self.overlap + self.fixed, k * sizeof(double))
        self.r[k * self.capacity + k] = pivot
        self.gain[k] = self.inner(self.residual, vector)
        add_multiple(self.residual, -self.gain[k], vector, length)
        self.active[k] = column
        self.strained |= pivot < STRAINED * self.matrix.norm[column]
        self.size += 1
        # What cancellation leaves of the residual in the span would swamp small correlations,
        # whose rounding `ErrorGauge` takes to be relative to the residual.
        cdef double after = self.inner(self.residual, self.residual)
        cdef double before = after + self.gain[k] * self.gain[k]
        cdef double least = 0.1 * ROUNDING * self.matrix.y_norm
        if after > least * least and digits_lost(self, after) != digits_lost(self, before):
            self.orthogonalise(self.residual, self.fixed + self.size)

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Drop a column. The direction that the span loses stays just past the end of Q."""
        cdef Py_ssize_t i, j, last = self.size - 1, length = self.length()
        cdef double* cosine = self.overlap
        cdef double* sine = self.correction
        cdef double* column
        cdef double radius
        for j in range(position, last):
            column = self.r + j * self.capacity
            memcpy(column, column + self.capacity, (j + 2) * sizeof(double))
            for i in range(position, j):
                rotate_pair(column + i, cosine[i], sine[i])
            radius = sqrt(column[j] * column[j] + column[j + 1] * column[j + 1])
            cosine[j], sine[j] = column[j] / radius, column[j + 1] / radius
            column[j], column[j + 1] = radius, 0
            rotate_pair(self.gain + j, cosine[j], sine[j])
            rotate(self.direction(j), self.direction(j + 1), cosine[j], sine[j], length)
            self.active[j] = self.active[j + 1]
        add_multiple(self.residual, self.gain[last], self.direction(last), length)
        if self.matrix.has_ridge:
            close_gap(self.residual + self.matrix.stride, position, self.size)
            for j in range(last):
                close_gap(self.direction(j) + self.matrix.stride, position, self.size)
        self.size = last

    cdef void predict_held_out(self, const double* coef, double* errors) noexcept nogil:
        """Work out the held-out errors from the data, without the rounding that the passengers
        have picked up on the way.
        """
        cdef Py_ssize_t i, j
        cdef const double* column
        for i in range(self.n_held):
            errors[i] = self.matrix.y[self.held[i]]
        for j in range(self.size):
            column = self.matrix.columns + self.active[j] * self.matrix.stride
            for i in range(self.n_held):
                errors[i] -= coef[j] * column[self.held[i]]
        # With P the passengers' rows of the fixed columns, I + P P' refits the unpenalised part.
        for j in range(self.fixed):
            self.correction[j] = 0
            for i in range(self.n_held):
                self.correction[j] += self.q[j * self.stride + self.held[i]] * errors[i]
        for j in range(self.fixed):
            for i in range(self.n_held):
                errors[i] += self.q[j * self.stride + self.held[i]] * self.correction[j]

    def move_to(self, const signed char[::1] signs):
        """Make the columns with non-zero signs active. They must be independent."""
        cdef Py_ssize_t j
        cdef bytearray marks = bytearray(self.matrix.p)
        cdef char* present = marks
        cdef int[BLOCK] block
        cdef Py_ssize_t count = 0
        with nogil:
            for j in range(self.size - 1, -1, -1):
                present[self.active[j]] = 1
                if not signs[self.active[j]]:
                    self.remove(j)
            for j in range(self.matrix.p):
                block[count] = <int>j
                count += signs[j] != 0 and present[j] == 0
                if count == BLOCK or j == self.matrix.p - 1:
                    add_block(self, block, count)
                    count = 0

    def snapshot(self):
        """Copy out the active columns, R' and Q'y."""
        cdef Py_ssize_t j, k = self.size
        arrays = np.empty(k, np.intp), np.zeros((k, k))
        cdef Py_ssize_t[::1] active = arrays[0]
        cdef double[:, ::1] r = arrays[1]
        for j in range(k):
            active[j] = self.active[j]
            memcpy(&r[j, 0], self.r + j * self.capacity, (j + 1) * sizeof(double))
        return (*arrays, to_array(self.gain, k))


cdef int add_block(ActiveQR qr, const int* columns, Py_ssize_t count) except -1 nogil:
    """Add columns. If Q is large, they are orthogonalised against it together."""
    cdef Py_ssize_t c, j, old = qr.size, rows = qr.matrix.stride
    if count < 4 or old * rows < 20_000 or qr.matrix.has_ridge:
        for c in range(count):
            qr.commit(columns[c], qr.prepare(columns[c]))
        return 0
    while qr.capacity < old + count:
        qr.grow()
    cdef double* new = qr.direction(old)
    cdef double* vector
    cdef double before, after
    cdef double* shares = <double*>malloc(2 * old * count * sizeof(double))
    if not shares:
        no_memory()
    for c in range(count):
        memcpy(new + c * qr.stride, qr.matrix.columns + columns[c] * rows, rows * sizeof(double))
    for j in range(2):
        vector = shares + j * old * count
        multiply("TN", old, count, rows, 1, qr.q, qr.stride, new, qr.stride, 0, vector, old)
        multiply("NN", rows, count, old, -1, qr.q, qr.stride, vector, old, 1, new, qr.stride)
    for c in range(count):
        vector = new + c * qr.stride
        before = dot(vector, vector, rows)
        dots(new, qr.stride, NULL, c, vector, rows, qr.overlap + old)
        subtract_columns(vector, new, qr.stride, qr.overlap + old, c, rows)
        after = dot(vector, vector, rows)
        if not after > max(0.5 * before, STRAINED * qr.matrix.norm[columns[c]] ** 2):
            qr.commit(columns[c], qr.prepare(columns[c]))  # too much has cancelled
            continue
        for j in range(old):
            qr.overlap[j] = shares[c * old + j] + shares[(count + c) * old + j]
        qr.commit(columns[c], sqrt(after))
    free(shares)
    return 0


cdef inline int digits_lost(ActiveQR qr, double square) noexcept nogil:
    """How far a residual with this squared norm is below y, in steps of about a digit."""
    cdef int exponent
    frexp(square / (qr.matrix.y_norm * qr.matrix.y_norm), &exponent)
    return exponent // 6


cdef inline void rotate_pair(double* pair, double cosine, double sine) noexcept nogil:
    pair[0], pair[1] = cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]
