# The swept Gram matrix T: a stored triangle, and the pivots that are pending.
#
# A pivot changes all of T, but the next needs only one column. So the triangle waits, and just the
# columns W that have changed their status are kept up to date. With w = 1 for an entry and -1 for
# an exit, any other column is the stored one c, less sum w_l c_l W_l. A column that changes back
# is no longer pending, so near the end of a square problem's path the triangle is seldom touched.
#
# build: per processor

from libc.string cimport memcpy, memmove, memset

from ..native.memory cimport new_columns
from ..native.products cimport FEW, add_product, combine, correlate, subtract_columns
from ..native.vectors cimport add_multiple, padded, scale_into

import numpy as np

cdef enum:
    SLAB = 64  # the upper triangle is stored in slabs of this many columns, so it can grow in place
    PARTS = 4  # of a flush that threads share

cdef double WORTH_SHARING = 2.5e-4  # seconds


cdef inline Py_ssize_t stride(Py_ssize_t slab) noexcept nogil:
    return SLAB * (slab + 1) + 8  # no power of 2, or a row would crowd into a few cache sets


cdef inline Py_ssize_t offset(Py_ssize_t slab) noexcept nogil:
    return SLAB * slab * (stride(0) + stride(slab - 1)) // 2


cdef inline Py_ssize_t height(SweptMatrix t, Py_ssize_t slab) noexcept nogil:
    return min(SLAB * (slab + 1), t.width)


cdef inline double* column(SweptMatrix t, Py_ssize_t j) noexcept nogil:
    """The stored column j, down to the end of its slab's square on the diagonal."""
    return &t.triangle[offset(j // SLAB) + j % SLAB * stride(j // SLAB)]


cdef class SweptMatrix:
    def __init__(self, Py_ssize_t capacity):
        self.triangle = new_columns(1, offset((capacity + SLAB - 1) // SLAB))[0]
        self.apart = padded(capacity) | 8
        self.lines = new_columns(2 * MOST_PENDING + 1, self.apart)
        cdef double[:, ::1] lines = self.lines
        self.present, self.stored = &lines[0, 0], &lines[MOST_PENDING, 0]
        self.staged = &lines[2 * MOST_PENDING, 0]

    def widen(self, Py_ssize_t slots):
        """Make this many slots usable, and a few more for padding. A new one holds zeros."""
        cdef Py_ssize_t first = offset(self.slabs)
        with nogil:
            self.flush()
            self.width, self.slabs = padded(slots), (slots + SLAB - 1) // SLAB
            memset(&self.triangle[0] + first, 0, (offset(self.slabs) - first) * sizeof(double))

    def copy(self, SweptMatrix source):
        """Become like another of the same capacity, which has no pivots pending."""
        self.width, self.slabs = source.width, source.slabs
        with nogil:
            memcpy(&self.triangle[0], &source.triangle[0], offset(self.slabs) * sizeof(double))

    def fill(self, const double[:, ::1] gram, const double[::1] ridge_roots):
        """Become T for no active columns, with a slot for each ridge term."""
        cdef Py_ssize_t i, j, slots = ridge_roots.shape[0]
        cdef double* target
        self.widen(slots)
        with nogil:
            for j in range(slots):
                target = column(self, j)
                for i in range(min(height(self, j // SLAB), slots)):
                    target[i] = -gram[j, i]
                target[j] -= ridge_roots[j] * ridge_roots[j]

    def times(self, const double[:, ::1] vectors):
        """Return T times each of some vectors."""
        cdef Py_ssize_t i, k, s, top, count = vectors.shape[0], width = self.width
        array = np.zeros((count, width))
        cdef double[:, ::1] out = array, others = np.array(vectors)
        with nogil:
            if count > FEW:
                self.flush()
            for i in range(count):
                for k in range(self.pending):
                    others[i, self.slots[k]] = 0
            for s in range(self.slabs):
                top = s * SLAB
                correlate(
                    column(self, top), stride(s), height(self, s) - top, top, &others[0, 0], count,
                    width, &out[0, top], width,
                )
                combine(
                    column(self, top), stride(s), height(self, s) - top, height(self, s),
                    &others[0, top], count, width, &out[0, 0], width,
                )
            for i in range(count):
                self.correct(&out[i, 0], &vectors[i, 0])
        return array

    def add(self, const double[:, ::1] terms):
        """T += terms' terms."""
        cdef Py_ssize_t i, count, first = 0
        with nogil:
            self.flush()
            while first < terms.shape[0]:
                count = min(terms.shape[0] - first, <Py_ssize_t>MOST_PENDING)
                for i in range(count):
                    scale_into(self.present + i * self.apart, 1, &terms[first + i, 0], self.width)
                    scale_into(self.stored + i * self.apart, -1, &terms[first + i, 0], self.width)
                self.subtract(count)
                first += count

    def put(self, const Py_ssize_t[::1] slots, const double[:, ::1] columns):
        """Set some columns of T, and the same rows."""
        with nogil:
            self.flush()
            self.store(&slots[0], slots.shape[0], &columns[0, 0], columns.shape[1])

    cdef int flush(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef double* stored
        for k in range(self.pending):
            stored = self.stored + k * self.apart
            scale_into(stored, self.ways[k], stored, self.width)
        if self.pending:
            self.subtract(self.pending)
            self.store(self.slots, self.pending, self.present, self.apart)
        self.pending = 0
        return 0

    cdef int subtract(self, Py_ssize_t count) except -1 nogil:
        """Take the products of this many `present` and `stored` lines from the triangle."""
        cdef Py_ssize_t s
        cdef double seconds = 2.5e-11 * count * self.width * self.width
        if self.share is not None and seconds > WORTH_SHARING:
            with gil:
                self.share(self._subtract_slabs, [(s, count) for s in range(PARTS)], seconds)
        else:
            for s in range(self.slabs):
                self.subtract_slab(s, count)
        return 0

    def _subtract_slabs(self, task):
        cdef Py_ssize_t s = self.slabs - 1 - task[0], count = task[1]
        with nogil:
            while s >= 0:
                self.subtract_slab(s, count)
                s -= PARTS

    cdef void subtract_slab(self, Py_ssize_t s, Py_ssize_t count) noexcept nogil:
        add_product(
            column(self, s * SLAB), stride(s), height(self, s), height(self, s) - s * SLAB, -1,
            self.present, self.apart, count, self.stored + s * SLAB, self.apart, 1,
        )

    cdef void store(
        self, const Py_ssize_t* slots, Py_ssize_t count, const double* columns, Py_ssize_t apart
    ) noexcept nogil:
        cdef Py_ssize_t c, i, rows
        cdef double* target
        for i in range(self.width):
            target, rows = column(self, i), height(self, i // SLAB)
            for c in range(count):
                if slots[c] < rows:
                    target[slots[c]] = columns[c * apart + i]
        for c in range(count):
            rows = height(self, slots[c] // SLAB)
            memcpy(column(self, slots[c]), columns + c * apart, rows * sizeof(double))

    cdef void correct(self, double* product, const double* vector) noexcept nogil:
        """Turn the triangle's product with a vector's other entries into T's with all of them.

        NULL stands for a vector whose pending entries are 0.
        """
        cdef double[MOST_PENDING] shares
        cdef Py_ssize_t j, k
        for k in range(self.pending):
            j = self.slots[k]
            shares[k], product[j] = self.ways[k] * product[j] - (vector[j] if vector else 0), 0
        subtract_columns(product, self.present, self.apart, shares, self.pending, self.width)

    cdef Py_ssize_t find(self, Py_ssize_t j) noexcept nogil:
        """Return a slot's place among the pending, or else the next place."""
        cdef Py_ssize_t k = 0
        while k < self.pending and self.slots[k] != j:
            k += 1
        return k

    cdef double* stage(self, Py_ssize_t j) except NULL nogil:
        """Work out T's column j, for `sweep`."""
        cdef Py_ssize_t i, s, place = self.find(j)
        cdef const double* row
        if place < self.pending:
            memcpy(self.staged, self.present + place * self.apart, self.width * sizeof(double))
            return self.staged
        if self.pending == MOST_PENDING:
            self.flush()
        cdef double* stored = self.stored + self.pending * self.apart
        memcpy(stored, column(self, j), height(self, j // SLAB) * sizeof(double))
        for s in range(j // SLAB + 1, self.slabs):
            row = column(self, s * SLAB) + j
            for i in range(height(self, s) - s * SLAB):
                stored[s * SLAB + i] = row[i * stride(s)]
        memcpy(self.staged, stored, self.width * sizeof(double))
        self.correct(self.staged, NULL)
        return self.staged

    cdef void sweep(self, Py_ssize_t j, double way) noexcept nogil:
        """Pivot on the staged column c. Its own entry becomes -way, as in T - c c' / d."""
        cdef Py_ssize_t k, place = self.find(j), size = self.width * sizeof(double)
        cdef double* staged = self.staged
        cdef double* line
        cdef double inverse = 1 / staged[j]
        cdef bint returns = place < self.pending
        if returns:
            self.pending = k = self.pending - 1
            self.slots[place], self.ways[place] = self.slots[k], self.ways[k]
            memmove(self.present + place * self.apart, self.present + k * self.apart, size)
            memmove(self.stored + place * self.apart, self.stored + k * self.apart, size)
        staged[j] = -way
        for k in range(self.pending):
            line = self.present + k * self.apart
            line[j] = 0  # so that the term alone gives the new entry, uncancelled
            add_multiple(line, -inverse * staged[self.slots[k]], staged, self.width)
        if not returns:
            scale_into(self.present + place * self.apart, way * inverse, staged, self.width)
            self.slots[place], self.ways[place] = j, way
            self.pending += 1
