# Pivots on a swept Gram matrix. swept.py drives this, and checks what it predicts.
#
# T and v are those of docs/method.md, with a slot for each column of the working set. A pivot
# changes T by a term of rank one. The terms wait, and only the next pivot's column is corrected by
# them, until there are enough for a matrix product.
#
# build: per processor

cimport cython
from libc.math cimport INFINITY, copysign
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ..design.matrix cimport Matrix
from ..native.memory cimport new_columns
from ..native.products cimport FEW, combine, correlate, dots, subtract_columns, subtract_product
from ..native.simd cimport (
    LANES, lowest_bit, vabs, vdiv, vec, vfill, vfma, vless, vload, vmax, vmin, vmul, vstore, vsub,
    vsum, vwhere_less,
)
from ..native.tolerances cimport CLEARANCE, DELICATE, ROUNDING, SINGULAR, TIE
from ..native.vectors cimport add_multiple, blend, dot, padded, scale_into
from .knots cimport Knot

import numpy as np

cdef enum:
    SLAB = 64  # T's upper triangle is stored in slabs of this many columns, so it can grow in place
    MOST_PENDING = 48


cdef inline Py_ssize_t stride(Py_ssize_t slab) noexcept nogil:
    return SLAB * (slab + 1) + 8  # no power of 2, or a row would crowd into a few cache sets


cdef inline Py_ssize_t offset(Py_ssize_t slab) noexcept nogil:
    return SLAB * slab * (stride(0) + stride(slab - 1)) // 2


cdef inline Py_ssize_t stride_for(Py_ssize_t length) noexcept nogil:
    return padded(length) | 8  # an odd number of cache lines


@cython.final
cdef class SweptGram:
    """T for some active set, a point v, and the end of the segment that leaves it."""

    cdef Matrix matrix
    cdef Py_ssize_t slabs, pending
    cdef double[::1] triangle, value, end, signs, norms, ratios
    cdef double[:, ::1] terms, scaled
    cdef double[MOST_PENDING] inverse_pivots
    cdef double checked_inflation  # walks pause at variance inflation factors above this
    cdef object arrays
    cdef readonly Py_ssize_t width, rank
    cdef public double penalty, end_penalty

    def __init__(self, Matrix matrix, Py_ssize_t capacity, Py_ssize_t rank):
        self.matrix, self.rank, self.checked_inflation = matrix, rank, 1 / DELICATE
        self.triangle = new_columns(1, offset((capacity + SLAB - 1) // SLAB))[0]
        self.terms, self.scaled = np.split(new_columns(2 * MOST_PENDING, stride_for(capacity)), 2)
        self.arrays = new_columns(5, capacity)
        self.arrays[:] = 0
        self.value, self.end, self.signs, self.norms, self.ratios = self.arrays

    @property
    def state(self):
        """For each slot: v here, v at the end, the sign, and the column's norm."""
        return self.arrays[:4, : self.width]

    def widen(self, Py_ssize_t slots):
        """Make this many slots usable, and a few more for padding. A new one holds zeros."""
        cdef Py_ssize_t first = offset(self.slabs)
        with nogil:
            self.flush()
            self.width, self.slabs = padded(slots), (slots + SLAB - 1) // SLAB
            memset(&self.triangle[0] + first, 0, (offset(self.slabs) - first) * sizeof(double))

    def copy(self, SweptGram source):
        """Become like another of the same capacity, which has no terms pending."""
        self.width, self.slabs, self.arrays[:] = source.width, source.slabs, source.arrays
        with nogil:
            memcpy(&self.triangle[0], &source.triangle[0], offset(self.slabs) * sizeof(double))

    cdef inline Py_ssize_t height(self, Py_ssize_t slab) noexcept nogil:
        return min(SLAB * (slab + 1), self.width)

    cdef inline double* column(self, Py_ssize_t j) noexcept nogil:
        """T's column j, down to the end of its slab's square on the diagonal."""
        return &self.triangle[offset(j // SLAB) + j % SLAB * stride(j // SLAB)]

    cdef void flush(self) noexcept nogil:
        cdef Py_ssize_t i, s, apart = self.terms.shape[1]
        for i in range(self.pending):
            scale_into(&self.scaled[i, 0], self.inverse_pivots[i], &self.terms[i, 0], self.width)
        for s in range(self.slabs if self.pending else 0):
            subtract_product(
                self.column(s * SLAB), stride(s), self.height(s), self.height(s) - s * SLAB,
                &self.terms[0, 0], &self.scaled[0, s * SLAB], apart, self.pending,
            )
        self.pending = 0

    def times(self, const double[:, ::1] vectors):
        """Return T times each of some vectors."""
        cdef Py_ssize_t i, s, top, count = vectors.shape[0], width = self.width
        cdef double[MOST_PENDING] shares
        array = np.zeros((count, width))
        cdef double[:, ::1] out = array
        with nogil:
            if count > FEW:
                self.flush()
            for i in range(count):
                dots(
                    &self.terms[0, 0], self.terms.shape[1], NULL, self.pending, &vectors[i, 0],
                    width, shares,
                )
                self.subtract_terms(&out[i, 0], shares)
            for s in range(self.slabs):
                top = s * SLAB
                correlate(
                    self.column(top), stride(s), self.height(s) - top, top, &vectors[0, 0], count,
                    width, &out[0, top], width,
                )
                combine(
                    self.column(top), stride(s), self.height(s) - top, self.height(s),
                    &vectors[0, top], count, width, &out[0, 0], width,
                )
        return array

    cdef void subtract_terms(self, double* target, double* shares) noexcept nogil:
        """Apply the pending terms to T x, given their products with x, which this spoils."""
        cdef Py_ssize_t i
        for i in range(self.pending):
            shares[i] *= self.inverse_pivots[i]
        subtract_columns(
            target, &self.terms[0, 0], self.terms.shape[1], shares, self.pending, self.width
        )

    def add(self, const double[:, ::1] terms):
        """T += terms' terms."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(terms.shape[0]):
                if self.pending == MOST_PENDING:
                    self.flush()
                memcpy(&self.terms[self.pending, 0], &terms[i, 0], self.width * sizeof(double))
                self.inverse_pivots[self.pending] = -1
                self.pending += 1

    def put(self, const Py_ssize_t[::1] slots, const double[:, ::1] columns):
        """Set some columns of T, and the same rows."""
        cdef Py_ssize_t c, i, j
        cdef double* target
        with nogil:
            self.flush()
            for i in range(self.width):
                target = self.column(i)
                for c in range(slots.shape[0]):
                    if slots[c] < self.height(i // SLAB):
                        target[slots[c]] = columns[c, i]
            for c in range(slots.shape[0]):
                j = slots[c]
                memcpy(self.column(j), &columns[c, 0], self.height(j // SLAB) * sizeof(double))

    cdef double* stage(self, Py_ssize_t j) noexcept nogil:
        """Work out T's column j in the place of the next term."""
        cdef double[MOST_PENDING] shares
        cdef Py_ssize_t i, s
        cdef const double* row
        if self.pending == MOST_PENDING:
            self.flush()
        cdef double* column = &self.terms[self.pending, 0]
        memcpy(column, self.column(j), self.height(j // SLAB) * sizeof(double))
        for s in range(j // SLAB + 1, self.slabs):
            row = self.column(s * SLAB) + j
            for i in range(self.height(s) - s * SLAB):
                column[s * SLAB + i] = row[i * stride(s)]
        for i in range(self.pending):
            shares[i] = self.terms[i, j]
        self.subtract_terms(column, shares)
        return column

    cdef bint is_sound(self, Py_ssize_t j, const double* column) noexcept nogil:
        """Whether the pivot of an entering column stands clear of the terms that formed it."""
        cdef vec term, total = vfill(0)
        cdef Py_ssize_t i = 0
        while i < self.width:
            term = vmul(vmul(vload(column + i), vload(&self.norms[i])), vload(&self.signs[i]))
            total = vfma(term, term, total)
            i += LANES
        if dot(&self.signs[0], &self.signs[0], self.width) >= self.rank:
            return False
        return -column[j] > SINGULAR * (self.norms[j] * self.norms[j] + vsum(total))

    cdef void pivot(self, Py_ssize_t j, double sign, double* column) noexcept nogil:
        """Give the staged column a sign, or 0."""
        cdef double inverse = 1 / column[j], miss = self.end[j] - sign * self.end_penalty
        cdef Py_ssize_t i, s
        cdef double* row
        # With row and column j cleared, the term alone gives their new entries, uncancelled.
        memset(self.column(j), 0, self.height(j // SLAB) * sizeof(double))
        for s in range(j // SLAB, self.slabs):
            row = self.column(s * SLAB) + j
            for i in range(self.height(s) - s * SLAB):
                row[i * stride(s)] = 0
        for i in range(self.pending):
            self.terms[i, j] = 0
        column[j] = -1 if sign else 1
        self.value[j], self.end[j] = self.signs[j] * self.penalty, self.signs[j] * self.end_penalty
        add_multiple(&self.end[0], -miss * inverse, column, self.width)
        self.signs[j], self.inverse_pivots[self.pending] = sign, inverse
        self.pending += 1

    def set_signs(self, const Py_ssize_t[::1] slots, const double[::1] signs):
        """Pivot on each slot, which leaves v here to be set. Return whether all were sound."""
        cdef Py_ssize_t i
        cdef double* column
        cdef bint sound = True
        with nogil:
            for i in range(slots.shape[0]):
                column = self.stage(slots[i])
                sound = not signs[i] or self.is_sound(slots[i], column)
                if not sound:
                    break
                self.pivot(slots[i], signs[i], column)
        return sound

    cdef double ratio_test(self, Py_ssize_t* event, bint* tied) noexcept nogil:
        """Return step / keep of the move to the first constraint that the end point violates."""
        cdef vec zero = vfill(0), one = vfill(1), mirror = vfill(2.0 * self.matrix.positive - 1)
        cdef vec sign, active, inactive, side, norm, slack, excess, ratio, lowest = vfill(INFINITY)
        cdef vec rounding = vfill(ROUNDING * self.matrix.y_norm)
        cdef double least = INFINITY
        cdef double[LANES] lanes
        cdef uint64_t near
        cdef Py_ssize_t j = 0
        while j < self.width:
            sign, norm = vload(&self.signs[j]), vload(&self.norms[j])
            active = vabs(sign)
            inactive = vsub(one, active)
            side = vfma(inactive, vwhere_less(vload(&self.end[j]), zero, mirror, one), sign)
            excess = vsub(vmul(side, vload(&self.end[j])), vmul(inactive, vfill(self.end_penalty)))
            slack = vsub(vmul(inactive, vfill(self.penalty)), vmul(side, vload(&self.value[j])))
            ratio = vwhere_less(
                vmul(rounding, vfma(inactive, norm, active)),
                vmul(excess, vfma(active, norm, inactive)),
                vdiv(vmax(slack, zero), excess),
                vfill(INFINITY),
            )
            vstore(&self.ratios[j], ratio)
            lowest = vmin(lowest, ratio)
            j += LANES
        vstore(lanes, lowest)
        for j in range(LANES):
            least = min(least, lanes[j])
        event[0], tied[0], j = -1, least <= TIE, 0
        while j < self.width:
            near = vless(vload(&self.ratios[j]), vfill(least + CLEARANCE * (1 + least)))
            if near:
                tied[0] |= event[0] >= 0 or near & (near - 1) != 0
                event[0] = j + lowest_bit(near)
            j += LANES
        return least

    cdef inline double norm(self, const double* v) noexcept nogil:
        return -dot(&self.signs[0], v, self.width)

    cdef void log(self, double* coefs, double* correlations, signed char* signs) noexcept nogil:
        cdef const double* value = &self.value[0]
        cdef const double* sign = &self.signs[0]
        cdef double penalty = self.penalty
        cdef Py_ssize_t j, width = self.width
        for j in range(width):
            coefs[j] = -value[j] * sign[j] * sign[j]
            correlations[j] = value[j] + coefs[j] + penalty * sign[j]
        for j in range(width):
            signs[j] = <signed char><int>sign[j]

    def walk(self, double stop, bint by_norm, Py_ssize_t steps):
        """Take up to `steps` steps towards a position, but none that is tied or unsound.

        Returns the `Knot`, coefficients, correlations and signs of the start and of each step, and
        whether the walk arrived.
        """
        arrays = [np.empty((steps + 1, sizeof(Knot) // sizeof(double)))]
        arrays += np.split(new_columns(2 * steps + 2, self.width), 2)
        arrays += [np.empty((steps + 1, self.width), np.int8)]
        cdef double[:, ::1] knots = arrays[0], coefs = arrays[1], correlations = arrays[2]
        cdef signed char[:, ::1] all_signs = arrays[3]
        cdef Py_ssize_t j = -1, count = 0
        cdef double ratio, keep = 1, step = 0, sign = 0, here, there, inflation
        cdef double* value = &self.value[0]
        cdef double* signs = &self.signs[0]
        cdef double* column = NULL
        cdef bint tied, arrived = False
        with nogil:
            while True:
                here = self.norm(value)
                (<Knot*>&knots[count, 0])[0] = Knot(
                    self.penalty, here, keep, step, j, sign, 0, dot(signs, signs, self.width), 1,
                    step <= TIE,
                )
                self.log(&coefs[count, 0], &correlations[count, 0], &all_signs[count, 0])
                if arrived or count == steps:
                    break
                ratio = self.ratio_test(&j, &tied)
                keep, step, sign = 1 / (1 + ratio), ratio / (1 + ratio) if j >= 0 else 1, 0
                here = here if by_norm else -self.penalty
                there = self.norm(&self.end[0]) if by_norm else -self.end_penalty
                if stop <= here:
                    j, keep, step = -1, 1, 0
                elif keep * here + step * there > stop:
                    j, keep = -1, (there - stop) / (there - here)
                    step = (stop - here) / (there - here)
                if j >= 0:
                    column, sign = self.stage(j), 0 if signs[j] else copysign(1, self.end[j])
                    if tied or (sign and not self.is_sound(j, column)):
                        break
                    # Errors are magnified only while the active columns are nearly dependent.
                    # So pause for a check before they part, if they are nearer than ever.
                    inflation = column[j] * self.norms[j] * self.norms[j]
                    if count and inflation > self.checked_inflation:
                        self.checked_inflation = 4 * inflation
                        break
                elif count and keep == 0:
                    break  # the end point is taken only when it is freshly refined
                blend(value, keep, value, step, &self.end[0], self.width)
                self.penalty = keep * self.penalty + step * self.end_penalty
                if j >= 0:
                    self.pivot(j, sign, column)
                count, arrived = count + 1, j < 0
        return *[array[: count + 1] for array in arrays], arrived


def active_pairs(
    const Py_ssize_t[::1] columns, const double[:, ::1] coefs, const signed char[:, ::1] signs
):
    """List the (column, coefficient) of the active slots, knot after knot."""
    cdef Py_ssize_t knot, j, count = 0
    array = new_columns(1, 2 * coefs.shape[0] * columns.shape[0] + 2)[0]
    cdef double[::1] pairs = array
    with nogil:
        for knot in range(coefs.shape[0]):
            for j in range(columns.shape[0]):
                pairs[count], pairs[count + 1] = columns[j], coefs[knot, j]
                count += 2 * (signs[knot, j] != 0)
    return array[:count]


def sags(
    const double[::1] penalties, const double[:, ::1] coefs, const double[:, ::1] correlations,
    const Py_ssize_t[::1] posts,
):
    """Find how far the residual strays from the chords, linear in λ, on each side of each post.

    That distance is |X d| for a difference d of coefficients, and X'X d is that of the
    correlations. A tenth more covers their rounding.
    """
    cdef Py_ssize_t post, first, last, knot, width = coefs.shape[1]
    cdef double[:, ::1] work = new_columns(2, width)
    cdef double[::1] squares = np.zeros(posts.shape[0])
    cdef double share
    with nogil:
        for post in range(posts.shape[0] - 1):
            first, last = posts[post], posts[post + 1]
            for knot in range(first + 1, last):
                share = (penalties[first] - penalties[knot]) / (penalties[first] - penalties[last])
                blend(&work[0, 0], 1 - share, &coefs[first, 0], share, &coefs[last, 0], width)
                add_multiple(&work[0, 0], -1, &coefs[knot, 0], width)
                blend(
                    &work[1, 0], share - 1, &correlations[first, 0], -share,
                    &correlations[last, 0], width,
                )
                add_multiple(&work[1, 0], 1, &correlations[knot, 0], width)
                squares[post + 1] = max(squares[post + 1], dot(&work[0, 0], &work[1, 0], width))
            squares[post] = max(squares[post], squares[post + 1])
    return 1.1 * np.sqrt(squares)
