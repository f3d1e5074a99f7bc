# The QR factorisation of the active columns, updated one column at a time.
#
# build: per processor

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, frexp, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from ..design.matrix cimport Matrix
from ..native.blas cimport multiply
from ..native.memory cimport Arena, new_columns, no_memory, to_array
from ..native.products cimport Aside, back_substitute, take_out_columns
from ..native.simd cimport LANES, vec, vfill, vfma, vload, vmul, vsum
from ..native.tolerances cimport LARGEST, ROUNDING, STRAINED
from ..native.vectors cimport add_multiple, close_gap, padded, rotate, scale_into

import numpy as np

cdef enum:
    BLOCK = 16  # columns that are added together
    SAMPLED_FROM = 32  # columns; with fewer, a second pass costs next to nothing


@cython.final
cdef class ActiveQR:
    """X_A = Q R by Gram-Schmidt with reorthogonalisation; columns leave by Givens rotations.

    Held-out rows ride along as passengers: inner products skip them and every update includes
    them, so a residual's passenger entries are held-out errors. Q then begins with `fixed` columns
    that refit the unpenalised part. A ridge term is one more row for each active column.
    Room is made at once for the `expected` number of columns.
    """

    def __init__(
        self, Matrix matrix, const Py_ssize_t[::1] held=None, Py_ssize_t fixed=0,
        Py_ssize_t expected=0,
    ):
        cdef Py_ssize_t i, capacity = padded(min(max(expected, 16), likely_rank(matrix) + 1))
        self.matrix = matrix
        self.arena = Arena()
        self.fixed = fixed
        self.n_held = 0 if held is None else held.shape[0]
        self.held = self.arena.ints(self.n_held)
        self.saved = self.arena.doubles(self.n_held)
        for i in range(self.n_held):
            self.held[i] = <int>held[i]
        cdef double[:, ::1] memory = new_columns(1, factors_size(self, capacity))
        self.reserved = memory
        memset(&memory[0, 0], 0, memory.shape[1] * sizeof(double))
        self.move_into(&memory[0, 0], capacity)
        memcpy(self.residual, matrix.y, matrix.stride * sizeof(double))

    cdef int grow(self) except -1 nogil:
        cdef Py_ssize_t capacity = padded(self.capacity + self.capacity // 2)
        cdef Py_ssize_t rank = padded(likely_rank(self.matrix))
        if self.capacity < rank < capacity + capacity // 4:
            capacity = rank
        return self.move_into(self.arena.doubles(factors_size(self, capacity)), capacity)

    cdef int move_into(self, double* memory, Py_ssize_t capacity) except -1 nogil:
        """Keep Q and R in this memory, which must be zeroed."""
        cdef Py_ssize_t j, stride = self.matrix.stride + self.matrix.has_ridge * capacity
        cdef size_t width = sizeof(double)
        cdef double* r = memory + (self.fixed + capacity) * stride
        cdef double* vectors = self.arena.doubles(3 * stride + 3 * padded(self.fixed + capacity))
        if self.capacity:
            for j in range(self.fixed + self.size):
                memcpy(memory + j * stride, self.q + j * self.stride, self.stride * width)
            for j in range(self.size):
                memcpy(r + j * capacity, self.r + j * self.capacity, (j + 1) * width)
            memcpy(vectors, self.residual, self.stride * width)
            memcpy(vectors + stride, self.sample, self.stride * width)
            memcpy(vectors + 3 * stride, self.gain, self.size * width)
        self.active = <int*>self.arena.enlarged(
            self.active, self.size * sizeof(int), capacity * sizeof(int)
        )
        self.residual, self.sample = vectors, vectors + stride
        self.kept, self.gain = vectors + 2 * stride, vectors + 3 * stride
        self.overlap = self.gain + padded(self.fixed + capacity)
        self.correction = self.overlap + padded(self.fixed + capacity)
        self.q, self.r, self.capacity, self.stride = memory, r, capacity, stride
        for j in range(stride):
            self.kept[j] = 1
        self.hide(self.kept)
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

    cdef inline double inner(self, const double* a, const double* b) noexcept nogil:
        cdef vec total = vfill(0)
        cdef Py_ssize_t i = 0, length = self.length()
        while i < length:
            total = vfma(vmul(vload(self.kept + i), vload(a + i)), vload(b + i), total)
            i += LANES
        return vsum(total)

    cdef double orthogonalise(self, double* vector, Py_ssize_t count) noexcept nogil:
        """Take out Q's first `count` columns, note their shares in `overlap`, return the norm."""
        memset(self.overlap, 0, count * sizeof(double))
        return finish(self, vector, 0, count, self.inner(vector, vector))

    cdef void refit_unpenalised(self, const double* basis) noexcept nogil:
        cdef Py_ssize_t j, length = self.matrix.stride
        cdef double* column
        for j in range(self.fixed):
            column = self.q + j * self.stride
            memcpy(column, basis + j * length, length * sizeof(double))
            memset(column + length, 0, (self.stride - length) * sizeof(double))
            scale_into(column, 1 / self.orthogonalise(column, j), column, length)
            add_multiple(self.sample, arbitrary(j), column, length)
        self.orthogonalise(self.residual, self.fixed)

    cdef void solve(self, const double* right, double* out) noexcept nogil:
        """out = inverse(R) right. `out` has room for `capacity` entries."""
        memcpy(out, right, self.size * sizeof(double))
        back_substitute(self.r, self.capacity, self.size, out)

    cdef double prepare(self, int column) except -1 nogil:
        """Stage a column for `commit`, and return the norm of its part outside the active span."""
        if self.size == self.capacity:
            self.grow()
        return self.orthogonalise(load(self, column, self.size), self.fixed + self.size)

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
        add_multiple(self.sample, arbitrary(self.fixed + k), vector, length)
        memset(self.r + k * self.capacity + (k & ~7), 0, 8 * sizeof(double))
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

    cdef int add(self, const int* columns, Py_ssize_t count) except -1 nogil:
        """Add independent columns. Once Q is large, a block of them meets it in matrix products."""
        cdef Py_ssize_t size
        while count:
            size = min(count, <Py_ssize_t>BLOCK)
            if size < 4 or self.size * self.matrix.stride < 2000:
                size = 1
                self.commit(columns[0], self.prepare(columns[0]))
            else:
                add_block(self, columns, size)
            columns, count = columns + size, count - size
        return 0

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Drop a column. The direction that the span loses stays just past the end of Q."""
        cdef Py_ssize_t i, j, done = position, last = self.size - 1, length = self.length()
        cdef double* cosine = self.overlap
        cdef double* sine = self.correction
        cdef double* column
        cdef double radius
        for j in range(position, last):
            column = self.r + j * self.capacity
            if (last - j) % 4 == 0:
                rotate_four(column + self.capacity, self.capacity, cosine, sine, position, j)
                done = j
            memcpy(column, column + self.capacity, (j + 2) * sizeof(double))
            for i in range(done, j):
                rotate_pair(column + i, cosine[i], sine[i])
            radius = sqrt(column[j] * column[j] + column[j + 1] * column[j + 1])
            cosine[j], sine[j] = column[j] / radius, column[j + 1] / radius
            column[j], column[j + 1] = radius, 0
            rotate_pair(self.gain + j, cosine[j], sine[j])
            rotate(self.direction(j), self.direction(j + 1), cosine[j], sine[j], length)
            self.active[j] = self.active[j + 1]
        column = self.direction(last)
        add_multiple(self.residual, self.gain[last], column, length)
        add_multiple(self.sample, -self.inner(self.sample, column), column, length)
        if self.matrix.has_ridge:
            close_gap(self.residual + self.matrix.stride, position, self.size)
            close_gap(self.sample + self.matrix.stride, position, self.size)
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
                    self.add(block, count)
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


cdef inline Py_ssize_t likely_rank(Matrix matrix) noexcept nogil:
    return matrix.p if matrix.has_ridge else min(matrix.stride, matrix.p)


cdef inline Py_ssize_t factors_size(ActiveQR qr, Py_ssize_t capacity) noexcept nogil:
    cdef Py_ssize_t stride = qr.matrix.stride + qr.matrix.has_ridge * capacity
    return (qr.fixed + capacity) * stride + capacity * capacity


cdef inline double arbitrary(Py_ssize_t position) noexcept nogil:
    """A number of size 1 to 2 that follows no pattern which data could share."""
    cdef unsigned int bits = <unsigned int>(position * (position + 1) + 1) * 2654435761u
    return (1 + (bits >> 8 & 0xffff) / 65536.0) * (1 if bits >> 31 else -1)


cdef double* load(ActiveQR qr, int column, Py_ssize_t position) noexcept nogil:
    cdef Py_ssize_t rows = qr.matrix.stride
    cdef double* vector = qr.direction(position)
    memcpy(vector, qr.matrix.columns + column * rows, rows * sizeof(double))
    if qr.matrix.has_ridge:
        memset(vector + rows, 0, qr.capacity * sizeof(double))
        vector[rows + position] = qr.matrix.ridge_root[column]
    return vector


cdef bint is_orthogonal(
    ActiveQR qr, const double* vector, double before, double after
) noexcept nogil:
    """Whether a pass that took a vector's squared norm from `before` to `after` is enough.

    It is if little has cancelled. If a few bits have, Q's own loss of orthogonality is magnified,
    and the product with `sample` shows whether that is still only rounding.
    """
    if after >= 0.5 * before:
        return True
    if qr.size < SAMPLED_FROM or not 64 * after > before:
        return False
    return qr.inner(vector, qr.sample) ** 2 <= 8 * DBL_EPSILON**2 * qr.size * after


cdef double finish(
    ActiveQR qr, double* vector, Py_ssize_t first, Py_ssize_t count, double before
) noexcept nogil:
    """Go on with a pass of Gram-Schmidt from Q's column `first`, and add passes as needed."""
    cdef Py_ssize_t i, length = qr.length()
    cdef double after = 0
    for _ in range(3):
        take_out_columns(
            vector, qr.q + first * qr.stride, qr.stride, count - first, length,
            qr.correction + first, Aside(qr.held, qr.saved, qr.n_held),
        )
        for i in range(first, count):
            qr.overlap[i] += qr.correction[i]
        after = qr.inner(vector, vector)
        if is_orthogonal(qr, vector, before, after):
            break
        first, before = 0, after
    return sqrt(after)


cdef int add_block(ActiveQR qr, const int* columns, Py_ssize_t count) except -1 nogil:
    while qr.capacity < qr.size + count:
        qr.grow()
    cdef Py_ssize_t c, i, doubts, old = qr.fixed + qr.size, rows = qr.length(), stride = qr.stride
    cdef double* new = qr.direction(qr.size)
    cdef double[BLOCK] before, after
    cdef double* shares = <double*>calloc((2 * old + qr.n_held + 1) * count, sizeof(double))
    if not shares:
        no_memory()
    cdef double* products = shares
    cdef double* passengers = shares + 2 * old * count
    for c in range(count):
        load(qr, columns[c], qr.size + c)
        after[c] = qr.matrix.norm[columns[c]] ** 2
    for _ in range(2):
        for c in range(count):
            qr.hide(new + c * stride)
            memcpy(passengers + c * qr.n_held, qr.saved, qr.n_held * sizeof(double))
        multiply("TN", old, count, rows, 1, qr.q, stride, new, stride, 0, products, old)
        for c in range(count):
            memcpy(qr.saved, passengers + c * qr.n_held, qr.n_held * sizeof(double))
            qr.reveal(new + c * stride)
        multiply("NN", rows, count, old, -1, qr.q, stride, products, old, 1, new, stride)
        doubts, products = 0, products + old * count
        for c in range(count):
            before[c], after[c] = after[c], qr.inner(new + c * stride, new + c * stride)
            doubts += not is_orthogonal(qr, new + c * stride, before[c], after[c])
        if 4 * doubts < count:
            break
    for c in range(count):
        for i in range(old):
            qr.overlap[i] = shares[c * old + i] + shares[(count + c) * old + i]
        memset(qr.overlap + old, 0, c * sizeof(double))
        qr.commit(columns[c], finish(qr, new + c * stride, old, old + c, before[c]))
    free(shares)
    return 0


cdef inline int digits_lost(ActiveQR qr, double square) noexcept nogil:
    """How far a residual with this squared norm is below y, in steps of about a digit."""
    cdef int exponent
    frexp(square / (qr.matrix.y_norm * qr.matrix.y_norm), &exponent)
    return exponent // 6


cdef inline void rotate_four(
    double* columns, Py_ssize_t stride, const double* cosine, const double* sine,
    Py_ssize_t first, Py_ssize_t last,
) noexcept nogil:
    """Rotate four columns abreast, since in one each rotation must wait for the last."""
    cdef double[4] carried
    cdef double below, c, s
    cdef Py_ssize_t i, j
    for j in range(4):
        carried[j] = columns[j * stride + first]
    for i in range(first, last):
        c, s = cosine[i], sine[i]
        for j in range(4):
            below = columns[j * stride + i + 1]
            columns[j * stride + i] = c * carried[j] + s * below
            carried[j] = c * below - s * carried[j]
    for j in range(4):
        columns[j * stride + last] = carried[j]


cdef inline void rotate_pair(double* pair, double cosine, double sine) noexcept nogil:
    pair[0], pair[1] = cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]
