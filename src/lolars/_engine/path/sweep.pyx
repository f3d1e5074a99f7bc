# Pivots on a swept Gram matrix. swept.py drives this, and checks what it predicts.
#
# T and v are those of docs/method.md, with a slot for each column of the working set.
#
# build: per processor

cimport cython
from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport uint64_t

from ..design.matrix cimport Matrix
from ..native.memory cimport new_columns
from ..native.simd cimport (
    LANES, lowest_bit, vabs, vdiv, vec, vfill, vfma, vless, vload, vmax, vmin, vmul, vstore, vsub,
    vsum, vwhere_less,
)
from ..native.tolerances cimport CLEARANCE, CLOUDED, DELICATE, ROUNDING, SINGULAR, TIE
from ..native.vectors cimport add_multiple, blend, dot
from .knots cimport Knot
from .swept_matrix cimport SweptMatrix

import numpy as np


@cython.final
cdef class SweptGram(SweptMatrix):
    """T for some active set, a point v, and the end of the segment that leaves it."""

    cdef Matrix matrix
    cdef double[::1] value, end, signs, norms, ratios
    cdef double checked_inflation  # walks pause at variance inflation factors above this
    cdef bint may_have_left  # whether one column can be on its bound by having just left
    cdef object arrays
    cdef readonly Py_ssize_t rank
    cdef public double penalty, end_penalty

    def __init__(self, Matrix matrix, Py_ssize_t capacity, Py_ssize_t rank):
        self.matrix, self.rank, self.checked_inflation = matrix, rank, 1 / DELICATE
        SweptMatrix.__init__(self, capacity)
        self.arrays = new_columns(5, capacity)
        self.arrays[:] = 0
        self.value, self.end, self.signs, self.norms, self.ratios = self.arrays

    @property
    def state(self):
        """For each slot: v here, v at the end, the sign, and the column's norm."""
        return self.arrays[:4, : self.width]

    def copy(self, SweptGram source):
        SweptMatrix.copy(self, source)
        self.state[:] = source.state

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
        self.sweep(j, 1 if sign else -1)
        self.value[j], self.end[j] = self.signs[j] * self.penalty, self.signs[j] * self.end_penalty
        add_multiple(&self.end[0], -miss * inverse, column, self.width)
        self.signs[j], self.may_have_left = sign, not sign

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
            self.may_have_left = dot(&self.signs[0], &self.signs[0], self.width) < self.rank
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

    @property
    def clouded(self):
        return self.is_clouded()

    cdef bint is_clouded(self) noexcept nogil:
        """At a tiny lambda, only QR can judge a column that is on its bound and has no event."""
        cdef double noise = ROUNDING * self.matrix.y_norm
        cdef Py_ssize_t j, count = 0
        if not 0 < CLOUDED * self.penalty < ROUNDING * self.matrix.ceiling:
            return False
        for j in range(self.width):
            count += not self.signs[j] and noise * self.norms[j] > max(
                CLOUDED * self.penalty, 20 * (self.penalty - fabs(self.value[j]))
            )
        return count > self.may_have_left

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
        arrays += list(new_columns(2 * steps + 2, self.width).reshape(2, steps + 1, -1))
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
                if arrived or count == steps or self.is_clouded():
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
