# A point on a lasso path, the segment that leaves it, and which constraint binds next.
#
# Each segment runs straight from the present point towards least squares on the active columns,
# which it would reach at lambda = 0. So a constraint can bind only if that end point violates it,
# and rounding in the present point shrinks with lambda instead of building up.
#
# build: per processor

from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport copysign, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..native.products cimport dot_pairs, dots
from ..native.simd cimport LANES, lowest_bit, vabs, vadd, vec, vfill, vfma, vless, vload, vmul, vsum
from ..native.tolerances cimport CLEARANCE, ROUNDING, TIE
from ..native.vectors cimport padded


cdef class Segment:
    cdef int make_room(self, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t j, room = padded(2 * size + 16)
        cdef double* arrays
        if size >= self.room:
            arrays = self.arena.doubles(4 * room)
            for j in range(4 if self.room else 0):
                memcpy(arrays + j * room, self.coef + j * self.room, self.room * sizeof(double))
            self.room, self.coef, self.coef_end = room, arrays, arrays + room
            self.coef_signs, self.coef_weights = arrays + 2 * room, arrays + 3 * room
        return 0

    cdef void activate(self, Py_ssize_t position, int sign, double coef) noexcept nogil:
        """Take note of a column that the factorisation has gained."""
        cdef int column = self.qr.active[position]
        self.signs[column], self.coef[position], self.coef_signs[position] = sign, coef, sign
        self.coef_weights[position] = sign * self.matrix.norm[column]

    cdef int watch(self, int column, double correlation) except -1 nogil:
        cdef Py_ssize_t count = self.watching
        if count == self.watch_room:
            self.watch_room = padded(min(4 * count + 256, self.matrix.p + 1))
            self.watched = <int*>self.arena.enlarged(
                self.watched, count * sizeof(int), self.watch_room * sizeof(int)
            )
            self.correlation = <double*>self.arena.enlarged(
                self.correlation, count * sizeof(double), self.watch_room * sizeof(double)
            )
            self.correlation_end = <double*>self.arena.enlarged(
                self.correlation_end, count * sizeof(double), self.watch_room * sizeof(double)
            )
        self.watched[count] = column
        self.correlation[count] = correlation
        self.watching += 1
        return 0

    cdef void aim(self) noexcept nogil:
        """Find the end point after a change of the active set."""
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double* end = self.qr.residual
        self.qr.solve(self.qr.gain, self.coef_end)
        self.qr.hide(end)
        dots(
            self.matrix.columns, rows, self.watched, self.watching, end, rows, self.correlation_end
        )
        self.qr.reveal(end)
        self.aimed = True

    cdef void aim_afresh(self, Py_ssize_t first) noexcept nogil:
        """Find the correlations, here and at the end point, of the watched from `first` on."""
        cdef Py_ssize_t rows = self.matrix.stride
        memcpy(self.trial, self.residual, rows * sizeof(double))
        self.qr.hide(self.trial)
        self.qr.hide(self.qr.residual)
        dot_pairs(
            self.matrix.columns, rows, self.watched + first, self.watching - first, self.trial,
            self.qr.residual, self.correlation + first, self.correlation_end + first,
        )
        self.qr.reveal(self.qr.residual)

    cdef double norm_after(self, double keep, double step) noexcept nogil:
        cdef vec total = vfill(0)
        cdef Py_ssize_t j = 0
        while j < self.qr.size:
            total = vfma(vload(self.coef_signs + j), coefs_after(self, j, keep, step), total)
            j += LANES
        return vsum(total)

    cdef double magnitude_after(self, double keep, double step) noexcept nogil:
        """Return the sum of |coef_j| |x_j| at the point that a move reaches."""
        cdef vec terms, total = vfill(0)
        cdef Py_ssize_t j = 0
        while j < self.qr.size:
            terms = vmul(vload(self.coef_weights + j), coefs_after(self, j, keep, step))
            total = vadd(total, vabs(terms))
            j += LANES
        return vsum(total)

    cdef Move next_event(self) noexcept nogil:
        """Find the first constraint to bind; of several at once, the lowest column's.

        Each slack is granted its rounding, as in Harris's ratio test, so that of tied columns
        the one that meets its bound most squarely sets the length of the move.
        """
        cdef double slack, excess, margin, least_slack = 1, its_excess = 0, granted = 1
        cdef double rounding = DBL_EPSILON * self.y_norm
        cdef Py_ssize_t j
        cdef int column
        j = next_near(self, 0, its_excess, granted)
        while j < self.watching:
            excess = entry_excess(self, j, &slack)
            margin = min(rounding * self.matrix.norm[self.watched[j]], TIE * self.penalty)
            if (slack + margin) * its_excess < granted * excess:
                least_slack, granted, its_excess = slack, slack + margin, excess
            j = next_near(self, j + 1, its_excess, granted)
        j = next_small(self, 0, its_excess, granted)
        while j < self.qr.size:
            excess = exit_excess(self, j, &slack)
            if slack * its_excess < granted * excess:
                least_slack, granted, its_excess = slack, slack, excess
            j = next_small(self, j + 1, its_excess, granted)
        excess = least_slack + its_excess
        cdef Move move = Move(its_excess / excess, least_slack / excess, -1, 0, 0)
        if its_excess == 0:
            return move

        move.column = INT_MAX
        margin = TIE * move.keep
        j = next_near(self, 0, move.keep, move.step)
        while j < self.watching:
            column = self.watched[j]
            excess = entry_excess(self, j, &slack)
            if excess and column < move.column and move.keep * slack - move.step * excess <= (
                margin * (slack + self.penalty)
                + move.keep * rounding * self.matrix.norm[column]
            ):
                move.column, move.position = column, j
                move.sign = 1 if self.correlation_end[j] > 0 else -1
            j = next_near(self, j + 1, move.keep, move.step)
        j = next_small(self, 0, move.keep, move.step)
        while j < self.qr.size:
            column = self.qr.active[j]
            excess = exit_excess(self, j, &slack)
            if excess and column < move.column and move.keep * slack - move.step * excess <= (
                margin * slack
                + move.keep * rounding / self.matrix.norm[column]
            ):
                move.column, move.position, move.sign = column, j, 0
            j = next_small(self, j + 1, move.keep, move.step)
        return move

    cdef Move limited(self, Move move, double stop, bint* arrives) noexcept nogil:
        """Cut a move short at the position `stop`."""
        cdef double end, share
        arrives[0] = move.column < 0
        if self.by_norm:
            end = self.norm_after(0, 1)
            if move.keep * self.norm + move.step * end > stop:
                share = (stop - self.norm) / (end - self.norm) if stop > self.norm else 0
                arrives[0] = True
                return Move(1 - share, share, -1, 0, 0)
        elif move.keep * self.penalty < -stop:
            share = min(-stop / self.penalty, 1.0)
            arrives[0] = True
            return Move(share, 1 - share, -1, 0, 0)
        return move


cdef inline double entry_excess(Segment segment, Py_ssize_t position, double* slack) noexcept nogil:
    """By how much the end point violates a watched column's bound (0 if only by rounding)."""
    cdef int column = segment.watched[position]
    cdef double end = segment.correlation_end[position]
    cdef double excess = end if segment.matrix.positive else fabs(end)
    slack[0] = max(segment.penalty - copysign(1, end) * segment.correlation[position], 0.0)
    if excess <= ROUNDING * segment.y_norm * segment.matrix.norm[column]:
        return 0
    # An active column, which only ridge.pyx watches, has the one bound.
    return 0 if segment.signs[column] == BLOCKED or segment.signs[column] * end < 0 else excess


cdef inline double exit_excess(Segment segment, Py_ssize_t position, double* slack) noexcept nogil:
    """The same for an active column's sign."""
    cdef int column = segment.qr.active[position]
    cdef double excess = -segment.signs[column] * segment.coef_end[position]
    slack[0] = max(segment.signs[column] * segment.coef[position], 0.0)
    if excess * segment.matrix.norm[column] <= ROUNDING * segment.y_norm:
        return 0
    return excess


cdef inline vec coefs_after(Segment segment, Py_ssize_t j, double keep, double step) noexcept nogil:
    cdef vec end = vmul(vfill(step), vload(segment.coef_end + j))
    return vfma(vfill(keep), vload(segment.coef + j), end)


cdef inline Py_ssize_t next_small(
    Segment segment, Py_ssize_t j, double keep, double step
) noexcept nogil:
    """From j on, skip the active columns that such a move leaves clear of 0."""
    cdef Py_ssize_t start = j - j % LANES
    cdef vec moved, clear = vfill(keep * ROUNDING * segment.y_norm)
    cdef uint64_t near, skipped = (<uint64_t>1 << (j - start)) - 1
    while start < segment.qr.size:
        moved = coefs_after(segment, start, 0.999 * keep, step)
        near = vless(vmul(vload(segment.coef_weights + start), moved), clear) & ~skipped
        if near:
            return start + lowest_bit(near)
        start, skipped = start + LANES, 0
    return start


cdef inline Py_ssize_t next_near(
    Segment segment, Py_ssize_t j, double keep, double step
) noexcept nogil:
    """From j on, skip the watched columns that such a move leaves clear of their bounds."""
    cdef Py_ssize_t start = j - j % LANES
    cdef double bound = (1 - CLEARANCE) * segment.penalty - ROUNDING * segment.matrix.ceiling
    cdef vec clear = vfill(keep * bound)
    cdef uint64_t near, skipped = (<uint64_t>1 << (j - start)) - 1
    cdef vec moved
    while start < segment.watching:
        moved = vmul(vfill(keep), vload(segment.correlation + start))
        moved = vfma(vfill(step), vload(segment.correlation_end + start), moved)
        near = vless(clear, vabs(moved)) & ~skipped
        if near:
            return start + lowest_bit(near)
        start, skipped = start + LANES, 0
    return start
