# Proving that the columns which a path does not watch stay within their bounds.
#
# A column's slack is its distance from its bound, over its norm. That is concave in (r, lambda),
# and by Cauchy-Schwarz it falls by no more than r moves. A screen sorts the columns into far and
# near. The far ones are all clear within one cone. Each near one has a bound on its slack, which is
# measured again when it has run down; and if it really is small, the column is watched.
#
# build: per processor

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..design.panels cimport Panels
from ..native.simd cimport LANES, lowest_bit, vec, vfill, vfma, vless, vload, vstore
from ..native.tolerances cimport CLEARANCE, ROUNDING, TIE
from ..native.vectors cimport add_multiple, blend, dot, padded, scale_into
from .segment cimport Move, Segment

cdef enum:
    WATCHED = 16  # columns, after a regrouping


cdef class CoveredSegment(Segment):
    cdef int prepare_cover(self, Panels panels) except -1:
        cdef Py_ssize_t rows = self.matrix.stride
        self.panels, self.verified_keep, self.lead = panels, INFINITY, 2.5
        if panels is not None:
            self.centre = self.arena.doubles(3 * rows)
            self.rounded = <short*>self.arena.take(panels.stride * sizeof(short))
            self.apex, self.axis = self.centre + rows, self.centre + 2 * rows
        return 0

    cdef inline double length_of(self, double* vector) noexcept nogil:
        """Return the norm on the rows of X that count, without those of a ridge term."""
        self.qr.hide(vector)
        cdef double square = dot(vector, vector, self.matrix.stride)
        self.qr.reveal(vector)
        return sqrt(square)

    cdef int make_near_room(self, Py_ssize_t count) except -1 nogil:
        """Allow for this many more near columns."""
        cdef Py_ssize_t room = padded(min(2 * (self.n_near + count) + 512, self.matrix.p + count))
        if self.n_near + count > self.near_room:
            self.near = <int*>self.arena.enlarged(
                self.near, self.n_near * sizeof(int), 3 * room * sizeof(int)
            )
            self.slack = <double*>self.arena.enlarged(
                self.slack, self.n_near * sizeof(double), 3 * room * sizeof(double)
            )
            self.near_room, self.due = room, self.near + room
            self.due_columns = self.due + room
            self.probed_slack, self.measured = self.slack + room, self.slack + 2 * room
        return 0

    cdef int regroup(self) except -1 nogil:
        """Choose afresh which of the near and watched columns to watch."""
        cdef Py_ssize_t j, rows = self.matrix.stride
        cdef double length, high = 0
        self.make_near_room(self.watching)
        for j in range(self.watching):
            self.near[self.n_near + j] = self.watched[j]
        self.n_near, self.watching = self.n_near + self.watching, 0
        memcpy(self.trial, self.residual, rows * sizeof(double))
        length = self.measure(self.near, self.n_near, self.penalty)
        for j in range(self.n_near):
            self.slack[j] = self.probed_slack[j] = self.measured[j]
            high = max(high, self.measured[j])
        high = find_threshold(self.slack, self.n_near, self.panels.rounding * length, high, WATCHED)
        self.close = high / length if length else 0
        self.aim()
        self.promote(high + ROUNDING * self.y_norm)
        self.most_watched = 2 * max(self.watching, <Py_ssize_t>WATCHED)
        self.probed_keep = INFINITY
        return 0

    cdef double measure(self, const int* columns, Py_ssize_t count, double penalty) noexcept nogil:
        """Bound some slacks at the residual `trial`, in `measured`. Return that residual's norm."""
        cdef Py_ssize_t j
        cdef double product, bound, length, rounding
        self.qr.hide(self.trial)
        length = self.panels.multiply(columns, count, self.trial, self.rounded, self.measured)
        rounding = self.panels.rounding * length
        for j in range(count):
            product, bound = self.measured[j], penalty / self.matrix.norm[columns[j]]
            if self.sides and self.sides[columns[j]]:
                self.measured[j] = self.sides[columns[j]] * product - bound - rounding
            else:
                product = product if self.matrix.positive else fabs(product)
                self.measured[j] = bound - product - rounding
        return length

    cdef bint promote(self, double limit) except -1 nogil:
        """Watch the near columns whose probed slack is under a limit. Say if there were any."""
        cdef Py_ssize_t j, first = self.watching, start = padded(self.n_near) - LANES
        while start >= 0:
            if vless(vload(self.probed_slack + start), vfill(limit)):
                for j in range(min(start + LANES, self.n_near) - 1, start - 1, -1):
                    if self.probed_slack[j] < limit:
                        self.watch(self.near[j], 0)
                        self.n_near -= 1
                        self.near[j] = self.near[self.n_near]
                        self.slack[j] = self.slack[self.n_near]
                        self.probed_slack[j] = self.probed_slack[self.n_near]
            start -= LANES
        if self.watching > first:
            self.aim_afresh(first)
        return self.watching > first

    cdef bint probe(self, Move move) except -1 nogil:
        """Check the near columns over a move. Return whether that has added to those watched.

        Beyond its first event a line passes many bounds, so a long move is probed in stages.
        """
        cdef Py_ssize_t j, under, count, rows = self.matrix.stride
        cdef double keep, step, length, limit
        while self.panels is not None and move.keep < self.probed_keep:
            if self.probed_keep == INFINITY:
                self.speed = self.length_of(self.qr.residual)
                length = self.length_of(self.residual)
                self.probed_step = self.close * sqrt(rows) * length / self.speed
            else:
                self.probed_step *= 2
            keep, step = move.keep, move.step
            if TIE < self.probed_step < 0.7 * step:
                keep, step = 1 - self.probed_step, self.probed_step
            self.probed_keep, self.probed_step = keep, step
            blend(self.trial, keep, self.residual, step, self.qr.residual, rows)
            length = self.length_of(self.trial)
            limit = self.close * length + ROUNDING * self.y_norm
            under, count = 0, list_due(self, keep, step * self.speed, limit)
            self.measure(self.due_columns, count, keep * self.penalty)
            for j in range(count):
                self.probed_slack[self.due[j]] = self.measured[j]
            for j in range(count):
                under += self.measured[j] < limit
            if under > WATCHED:
                limit = find_threshold(
                    self.measured, count, self.panels.rounding * length, limit, WATCHED
                )
                self.close = limit / length if length else 0
                limit += ROUNDING * self.y_norm
            if under and self.promote(limit):
                return True
        return False

    cdef void follow(self, Move move) noexcept nogil:
        """Carry the near columns' slacks along a move that has been probed."""
        cdef double short_by = 0
        if self.panels is not None:
            if move.keep > self.probed_keep:
                short_by = min((move.keep - self.probed_keep) / self.probed_step, 1.0)
            blend(self.slack, short_by, self.slack, 1 - short_by, self.probed_slack, self.n_near)
        self.probed_keep = self.verified_keep = INFINITY

    cdef void look_ahead(self, Move move, bint is_empty) noexcept nogil:
        """Place the next screen on the line of a move.

        A cone that is too long is narrow, and the path leaves by its side. And too far along, most
        columns would be past their bounds.
        """
        cdef double keep = move.keep, furthest = 0.5 * min(self.verified_keep, 1.0)
        cdef double speed = self.length_of(self.qr.residual)
        cdef double ahead = self.margin * self.length_of(self.residual)
        if self.centre_penalty < self.apex_penalty and self.verified_keep == INFINITY:
            self.lead *= 1.15 if keep * self.penalty < self.centre_penalty else 0.75
            self.lead = min(max(self.lead, 0.5), 100.0)
        if move.column >= 0 and not is_empty and speed > 0:
            keep = min(keep, max(speed / (speed + self.lead * ahead), 0.5))
        if furthest > 0.03 and (not is_empty or move.column < 0):
            keep = max(keep, furthest)
        self.place_cone(keep, move.step if keep == move.keep else 1 - keep)

    cdef void place_cone(self, double keep, double step) noexcept nogil:
        cdef Py_ssize_t rows = self.matrix.stride
        memcpy(self.apex, self.residual, rows * sizeof(double))
        scale_into(self.axis, step, self.qr.residual, rows)
        self.qr.hide(self.apex)
        self.qr.hide(self.axis)
        blend(self.centre, keep, self.apex, 1, self.axis, rows)
        self.apex_penalty, self.centre_penalty = self.penalty, keep * self.penalty
        self.axis_square, self.verified_keep = dot(self.axis, self.axis, rows), keep

    cdef bint is_covered(self, Move move) noexcept nogil:
        """Whether the far columns are known to stay within their bounds over a move.

        Their slacks are at least 0 at the apex and `radius` at the centre. So for any a, b >= 0,
        at b apex + a centre + (d, m) they are at least a radius - |d| - |m| / |x_j|.
        """
        cdef double penalty = move.keep * self.penalty
        if self.panels is None or move.keep >= self.verified_keep:
            return True
        blend(self.trial, move.keep, self.residual, move.step, self.qr.residual, self.matrix.stride)
        self.qr.hide(self.trial)
        return self.is_in_ball(penalty) or self.is_in_cone(penalty)

    cdef bint is_in_ball(self, double penalty) noexcept nogil:
        """Try b = 0, with the a that makes |d| least."""
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double square = dot(self.trial, self.trial, rows), reach = ROUNDING * self.y_norm
        cdef double along = dot(self.trial, self.centre, rows), a
        if square <= reach * reach and not penalty:
            return True
        if not along > 0:
            return False
        a = along / dot(self.centre, self.centre, rows)
        reach += a * self.radius - fabs(penalty - a * self.centre_penalty) / self.panels.least_norm
        return reach > 0 and (1 + TIE) * square - a * along <= reach * reach

    cdef bint is_in_cone(self, double penalty) noexcept nogil:
        """Try m = 0, with the best a. This spoils `trial`."""
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double a = penalty / self.centre_penalty if self.centre_penalty else INFINITY
        cdef double square, along, reach, spare = self.axis_square - self.radius * self.radius
        cdef double noise = ROUNDING * self.y_norm
        if not self.apex_penalty:
            return False
        add_multiple(self.trial, -penalty / self.apex_penalty, self.apex, rows)
        if spare > 0:
            square, along = dot(self.trial, self.trial, rows), dot(self.trial, self.axis, rows)
            along += self.radius * sqrt(max(square * self.axis_square - along * along, 0.0) / spare)
            if along < a * self.axis_square:
                # Near the apex, a column that is tied there may be tied still.
                a = along / self.axis_square
                noise = -noise - CLEARANCE * penalty / self.panels.least_norm
        if not 0 <= a < INFINITY:
            return False
        add_multiple(self.trial, -a, self.axis, rows)
        reach = a * self.radius + noise
        return reach > 0 and dot(self.trial, self.trial, rows) <= reach * reach


cdef inline Py_ssize_t list_due(
    CoveredSegment path, double keep, double fall, double limit
) noexcept nogil:
    """Bound the near columns' slacks after a move, and list those that may be under a limit."""
    cdef const double* slack = path.slack
    cdef double* probed = path.probed_slack
    cdef Py_ssize_t j, start, count = 0, size = path.n_near
    cdef uint64_t low
    cdef vec bound
    for start in range(0, size, 64):
        j, low = start, 0
        while j < min(start + 64, size):
            bound = vfma(vfill(keep), vload(slack + j), vfill(-fall))
            vstore(probed + j, bound)
            low |= vless(bound, vfill(limit)) << (j - start)
            j += LANES
        while low:
            j, low = start + lowest_bit(low), low & (low - 1)
            path.due[count], path.due_columns[count] = <int>j, path.near[j]
            count += j < size
    return count


cdef double find_threshold(
    const double* slacks, Py_ssize_t count, double low, double high, Py_ssize_t wanted
) noexcept nogil:
    """Find a number from `low` to `high` that about `wanted` of the slacks are under."""
    cdef Py_ssize_t j, under = count
    cdef double middle
    while under > 1.25 * wanted and 0 < 1.01 * low < high:
        middle, under = sqrt(low) * sqrt(high), 0
        for j in range(count):
            under += slacks[j] < middle
        if under > 0.8 * wanted:
            high = middle
        else:
            low, under = middle, count
    return max(low, high)
