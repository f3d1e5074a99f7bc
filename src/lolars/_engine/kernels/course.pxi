# A point on a lasso path, the segment that leaves it, and which constraint binds next.
#
# Each segment runs straight from the present point towards least squares on the active columns,
# which it would reach at lambda = 0. So a constraint can bind only if that end point violates it,
# and rounding in the present point shrinks with lambda instead of building up.

cdef enum:
    BLOCKED = 2  # in `Course.signs`: inactive, and in the span of the active columns

cdef struct Move:
    # The new point is keep * (present point) + step * (end point).
    double keep
    double step
    int column  # -1 if no event ends the move
    int sign  # 0 if the column leaves
    Py_ssize_t position  # in the watch list or the active list


cdef class Course:
    cdef Matrix matrix
    cdef Factor factor
    cdef Arena arena
    cdef bint by_norm, aimed
    cdef double penalty, norm
    cdef signed char* signs
    cdef double* coef  # by position in the active list
    cdef double* coef_end
    cdef double* residual
    cdef double* trial  # room for another residual
    cdef Py_ssize_t room

    # The inactive columns whose correlations with the residual are followed.
    cdef int* watched
    cdef double* correlation
    cdef double* correlation_end
    cdef Py_ssize_t watching, watch_room

    cdef int make_room(self, Py_ssize_t size) except -1 nogil:
        if size >= self.room:
            self.coef = <double*>self.arena.enlarged(
                self.coef, self.room * sizeof(double), padded(2 * size + 16) * sizeof(double)
            )
            self.room = padded(2 * size + 16)
            self.coef_end = self.arena.doubles(self.room)
        return 0

    cdef inline int watch(self, int column, double correlation) except -1 nogil:
        cdef Py_ssize_t count = self.watching
        if count == self.watch_room:
            self.watch_room = padded(min(4 * count + 256, self.matrix.p + 1))
            self.watched = <int*>self.arena.enlarged(
                self.watched, count * sizeof(int), self.watch_room * sizeof(int)
            )
            self.correlation = <double*>self.arena.enlarged(
                self.correlation, count * sizeof(double), self.watch_room * sizeof(double)
            )
            self.correlation_end = self.arena.doubles(self.watch_room)
        self.watched[count] = column
        self.correlation[count] = correlation
        self.watching += 1
        return 0

    cdef void aim(self) noexcept nogil:
        """Find the end point after a change of the active set."""
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double* end = self.factor.residual
        self.factor.solve(self.factor.gain, self.coef_end)
        self.factor.hide(end)
        dots(
            self.matrix.columns, rows, self.watched, self.watching, end, rows, self.correlation_end
        )
        self.factor.reveal(end)
        self.aimed = True

    cdef void aim_afresh(self) noexcept nogil:
        """Find the correlations, here and at the end point, of a new watch list."""
        cdef Py_ssize_t rows = self.matrix.stride
        memcpy(self.trial, self.residual, rows * sizeof(double))
        self.factor.hide(self.trial)
        self.factor.hide(self.factor.residual)
        dot_pairs(
            self.matrix.columns, rows, self.watched, self.watching, self.trial,
            self.factor.residual, self.correlation, self.correlation_end,
        )
        self.factor.reveal(self.factor.residual)
        self.aimed = True

    cdef double signed_sum(self, const double* coef) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.factor.size):
            total += self.signs[self.factor.active[j]] * coef[j]
        return total

    cdef inline double entry_excess(self, Py_ssize_t position, double* slack) noexcept nogil:
        """By how much the end point violates a watched column's bound (0 if only by rounding)."""
        cdef int column = self.watched[position]
        cdef double end = self.correlation_end[position]
        cdef double excess = end if self.matrix.positive else fabs(end)
        slack[0] = max(self.penalty - copysign(1, end) * self.correlation[position], 0.0)
        if excess <= ROUNDING * self.matrix.y_norm * self.matrix.norm[column] or self.signs[column]:
            return 0
        return excess

    cdef inline double exit_excess(self, Py_ssize_t position, double* slack) noexcept nogil:
        """The same for an active column's sign."""
        cdef int column = self.factor.active[position]
        cdef double excess = -self.signs[column] * self.coef_end[position]
        slack[0] = max(self.signs[column] * self.coef[position], 0.0)
        if excess * self.matrix.norm[column] <= ROUNDING * self.matrix.y_norm:
            return 0
        return excess

    cdef inline Py_ssize_t next_near(self, Py_ssize_t j, double keep, double step) noexcept nogil:
        """From j on, skip the watched columns that such a move leaves clear of their bounds."""
        cdef Py_ssize_t start = j - j % LANES
        cdef vec clear = vfill(keep * (0.999 * self.penalty - ROUNDING * self.matrix.ceiling))
        cdef uint64_t near, skipped = (<uint64_t>1 << (j - start)) - 1
        cdef vec moved
        while start < self.watching:
            moved = vmul(vfill(keep), vload(self.correlation + start))
            moved = vfma(vfill(step), vload(self.correlation_end + start), moved)
            near = vless(clear, vabs(moved)) & ~skipped
            if near:
                return start + lowest_bit(near)
            start, skipped = start + LANES, 0
        return start

    cdef Move next_event(self) noexcept nogil:
        """Find the first constraint to bind; of several at once, the lowest column's."""
        cdef double slack, excess, margin, least_slack = 1, its_excess = 0
        cdef Py_ssize_t j
        cdef int column
        for j in range(self.factor.size):
            excess = self.exit_excess(j, &slack)
            if slack * its_excess < least_slack * excess:
                least_slack, its_excess = slack, excess
        j = self.next_near(0, its_excess, least_slack)
        while j < self.watching:
            excess = self.entry_excess(j, &slack)
            if slack * its_excess < least_slack * excess:
                least_slack, its_excess = slack, excess
            j = self.next_near(j + 1, its_excess, least_slack)
        excess = least_slack + its_excess
        cdef Move move = Move(its_excess / excess, least_slack / excess, -1, 0, 0)
        if its_excess == 0:
            return move

        move.column = INT_MAX
        margin = TIE * move.keep
        j = self.next_near(0, move.keep, move.step)
        while j < self.watching:
            column = self.watched[j]
            excess = self.entry_excess(j, &slack)
            if excess and column < move.column and move.keep * slack - move.step * excess <= (
                margin * (slack + self.penalty)
                + move.keep * DBL_EPSILON * self.matrix.y_norm * self.matrix.norm[column]
            ):
                move.column, move.position = column, j
                move.sign = 1 if self.correlation_end[j] > 0 else -1
            j = self.next_near(j + 1, move.keep, move.step)
        for j in range(self.factor.size):
            column = self.factor.active[j]
            excess = self.exit_excess(j, &slack)
            if excess and column < move.column and move.keep * slack - move.step * excess <= (
                margin * slack
                + move.keep * DBL_EPSILON * self.matrix.y_norm / self.matrix.norm[column]
            ):
                move.column, move.position, move.sign = column, j, 0
        return move

    cdef Move limited(self, Move move, double stop, bint* arrives) noexcept nogil:
        """Cut a move short at the position `stop`."""
        cdef double end, share
        arrives[0] = move.column < 0
        if self.by_norm:
            end = self.signed_sum(self.coef_end)
            if move.keep * self.norm + move.step * end > stop:
                share = (stop - self.norm) / (end - self.norm) if stop > self.norm else 0
                arrives[0] = True
                return Move(1 - share, share, -1, 0, 0)
        elif move.keep * self.penalty < -stop:
            share = min(-stop / self.penalty, 1.0)
            arrives[0] = True
            return Move(share, 1 - share, -1, 0, 0)
        return move
