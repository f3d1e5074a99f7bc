# One lasso path by homotopy on a QR factorisation: the stable route.
#
# Each segment runs straight from the present point towards least squares on the active columns,
# which it would reach at lambda = 0. So a constraint can bind only if that end point violates it,
# and rounding in the present point shrinks with lambda instead of building up.

cdef enum Progress:
    WALKING
    NEEDS_SCREEN
    ARRIVED
    EXHAUSTED  # precision ran out

cdef enum:
    BLOCKED = 2  # in `Walker.signs`: inactive, and in the span of the active columns

cdef struct Move:
    # The new point is keep * (present point) + step * (end point).
    double keep
    double step
    int column  # -1 if no event ends the move
    int sign  # 0 if the column leaves
    Py_ssize_t position  # in the watch list or the active list

cdef struct Knot:
    # One row of the log; `_engine/trace.py` names the same fields.
    double penalty
    double norm
    double keep
    double step
    double column
    double sign
    double gain
    double size
    double moved  # whether the position differs enough from the last to define a slope
    double tied  # whether this is the last knot again, but for rounding


@cython.final
cdef class Walker:
    """The path of the full data, or of the fold that leaves out the rows `held`."""

    cdef Matrix matrix
    cdef Factor factor
    cdef Arena arena
    cdef object start
    cdef const double[:, ::1] basis
    cdef bint by_norm, started, aimed, log_coefs, log_directions
    cdef Progress progress
    cdef double penalty, norm, last_position, stall_penalty
    cdef double exchanged  # sum |change in coef_j| |x_j| over the last move, if that was short
    cdef Py_ssize_t stalls, steps_left

    cdef signed char* signs
    cdef double* coef  # by position in the active list
    cdef double* coef_end
    cdef double* residual
    cdef Py_ssize_t room

    # The inactive columns whose correlations with the residual are followed.
    cdef int* watched
    cdef double* correlation
    cdef double* correlation_end
    cdef Py_ssize_t watching, watch_room
    cdef Tape blocked

    # No other column can bind while residual / penalty stays in a ball; see screen.pxi.
    cdef bint screened
    cdef double* centre
    cdef double* trial
    cdef double centre_penalty, radius, verified_keep
    cdef double margin  # how near its bound a column must be for a screen to have it watched

    cdef Tape knots, errors, coefs, directions

    def __init__(
        self, Matrix matrix, *, bint by_norm=False, bint screened=False, start=None, held=None,
        basis=None, bint log_coefs=False, bint log_directions=False,
    ):
        self.matrix, self.by_norm, self.screened, self.start = matrix, by_norm, screened, start
        self.log_coefs, self.log_directions = log_coefs, log_directions
        self.basis = basis
        self.factor = Factor(matrix, held, 0 if basis is None else self.basis.shape[0])
        self.arena = self.factor.arena
        self.signs = <signed char*>self.arena.take(matrix.p)
        self.residual = self.arena.doubles(matrix.stride)
        self.centre = self.arena.doubles(matrix.stride)
        self.trial = self.arena.doubles(matrix.stride)
        self.penalty = matrix.ceiling
        self.verified_keep = self.stall_penalty = INFINITY
        self.last_position = -INFINITY
        self.margin = 0.2

    def __dealloc__(self):
        free(self.blocked.items)
        free(self.knots.items)
        free(self.errors.items)
        free(self.coefs.items)
        free(self.directions.items)

    cdef int begin(self) except -1:
        """Set up at the empty model, or at a point that `save` gave."""
        cdef const double[::1] point = self.save() if self.start is None else self.start
        with nogil:
            if self.factor.fixed:
                self.factor.refit_unpenalised(&self.basis[0, 0])
            self.resume(&point[0], point.shape[0] // 3)
            self.log(Move(1, 0, -1, 0, 0), 0)
        self.started = True
        return 0

    cdef int resume(self, const double* point, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t i, j, rows = self.matrix.stride
        cdef int column
        self.penalty, self.margin = point[0], point[1]
        self.make_room(size)
        for j in range(size):
            column = <int>point[3 * j + 2]
            self.factor.commit(column, self.factor.prepare(column))
            self.signs[column] = <signed char>point[3 * j + 3]
            self.coef[j] = point[3 * j + 4]
        self.norm = self.signed_sum(self.coef)
        memcpy(self.coef_end, self.factor.gain, size * sizeof(double))
        for j in range(size):
            for i in range(j + 1):
                self.coef_end[i] -= self.factor.r[j * self.factor.capacity + i] * self.coef[j]
        memcpy(self.residual, self.factor.residual, rows * sizeof(double))
        for j in range(size):
            add_multiple(self.residual, self.coef_end[j], self.factor.direction(j), rows)
        self.factor.solve(self.factor.gain, self.coef_end)
        if self.screened:
            self.request_screen(1, 0)
        else:
            for j in range(self.matrix.p):
                if not self.signs[j]:
                    self.watch(<int>j, 0)
            self.aim_afresh()
        return 0

    def save(self):
        """Return the penalty and margin, then each active column's index, sign and coefficient."""
        cdef Py_ssize_t j
        array = np.empty(2 + 3 * self.factor.size)
        cdef double[::1] point = array
        point[0], point[1] = self.penalty, self.margin
        for j in range(self.factor.size):
            point[3 * j + 2] = self.factor.active[j]
            point[3 * j + 3] = self.signs[self.factor.active[j]]
            point[3 * j + 4] = self.coef[j]
        return array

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
        dots(self.matrix.columns, rows, self.watched, self.watching, end, rows, self.correlation_end)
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
        """From j on, skip the watched columns that a move in this ratio leaves clear of their bounds."""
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

    cdef void request_screen(self, double keep, double step) noexcept nogil:
        blend(self.centre, keep, self.residual, step, self.factor.residual, self.matrix.stride)
        self.factor.hide(self.centre)
        self.centre_penalty = keep * self.penalty
        self.verified_keep = keep
        self.progress = NEEDS_SCREEN

    cdef bint is_covered(self, Move move) noexcept nogil:
        """Whether the unwatched columns are known to stay within their bounds over a move."""
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double penalty = move.keep * self.penalty, reach = ROUNDING * self.matrix.y_norm
        if not self.screened or move.keep >= self.verified_keep:
            return True
        blend(self.trial, move.keep, self.residual, move.step, self.factor.residual, rows)
        self.factor.hide(self.trial)
        if self.centre_penalty > 0:
            add_multiple(self.trial, -penalty / self.centre_penalty, self.centre, rows)
            reach += self.radius * penalty / self.centre_penalty
        return dot(self.trial, self.trial, rows) <= reach * reach

    cdef bint is_resolvable(self, Move move) noexcept nogil:
        """Whether double precision can vouch for the point that a move reaches."""
        cdef double magnitude = 0
        cdef Py_ssize_t j
        for j in range(self.factor.size):
            magnitude += self.matrix.norm[self.factor.active[j]] * fabs(
                move.keep * self.coef[j] + move.step * self.coef_end[j]
            )
        return (
            magnitude <= LARGEST * self.matrix.y_norm
            and move.column != INT_MAX
            and self.stalls <= patience(self.matrix.p)
        )

    cdef int advance(self, double stop) except -1 nogil:
        """Walk until `stop`, the allowance of steps, or the need for a screen."""
        cdef Move move
        cdef bint arrives
        cdef double pivot = 0
        while self.progress == WALKING and self.steps_left > 0:
            if not self.aimed:
                self.aim()
            move = self.limited(self.next_event(), stop, &arrives)
            if not self.is_covered(move):
                self.request_screen(move.keep, move.step)
                break
            if move.sign:
                pivot = self.factor.prepare(move.column)
                if self.factor.is_dependent(move.column, pivot):
                    self.signs[move.column] = BLOCKED
                    extend(&self.blocked, 1)[0] = move.column
                    continue
            if not self.is_resolvable(move):
                self.progress = EXHAUSTED
                break
            self.travel(move)
            if arrives:
                self.progress = ARRIVED
                self.log(move, 0)
            elif move.sign:
                self.enter(move, pivot)
            else:
                self.leave(move)
        return 0

    cdef void travel(self, Move move) noexcept nogil:
        cdef double keep = move.keep, step = move.step
        cdef Py_ssize_t j
        self.exchanged = 0
        for j in range(self.factor.size if step <= TIE else 0):
            self.exchanged += (
                step * fabs(self.coef_end[j] - self.coef[j]) * self.matrix.norm[self.factor.active[j]]
            )
        blend(self.coef, keep, self.coef, step, self.coef_end, padded(self.factor.size))
        blend(self.residual, keep, self.residual, step, self.factor.residual, self.matrix.stride)
        blend(
            self.correlation, keep, self.correlation, step, self.correlation_end,
            padded(self.watching),
        )
        self.penalty *= keep
        self.norm = self.signed_sum(self.coef)
        self.verified_keep = INFINITY
        self.steps_left -= 1
        self.stalls += 1
        if self.penalty < (1 - CLEARANCE) * self.stall_penalty:
            self.stall_penalty, self.stalls = self.penalty, 0

    cdef int enter(self, Move move, double pivot) except -1 nogil:
        cdef Py_ssize_t size = self.factor.size
        self.make_room(size)
        self.factor.commit(move.column, pivot)
        self.signs[move.column] = move.sign
        self.coef[size] = 0
        self.watching -= 1
        self.watched[move.position] = self.watched[self.watching]
        self.correlation[move.position] = self.correlation[self.watching]
        self.aimed = False
        return self.log(move, size)

    cdef int leave(self, Move move) except -1 nogil:
        cdef Py_ssize_t j
        self.watch(move.column, self.signs[move.column] * self.penalty)
        self.signs[move.column] = 0
        close_gap(self.coef, move.position, self.factor.size)
        self.factor.remove(move.position)
        # The span has shrunk, so the columns that lay in it are candidates again.
        for j in range(self.blocked.size):
            self.signs[<int>self.blocked.items[j]] = 0
        self.blocked.size = 0
        self.aimed = False
        return self.log(move, self.factor.size)

    cdef int log(self, Move move, Py_ssize_t changed) except -1 nogil:
        """Record the present point. `changed` locates the direction the span gained or lost."""
        cdef Py_ssize_t j, size = self.factor.size
        cdef double position = self.norm if self.by_norm else -self.penalty
        cdef bint moved = has_moved(self.last_position, position)
        cdef double* record
        # A step of no length in lambda can still exchange columns that are nearly copies.
        cdef bint tied = move.step <= TIE and self.exchanged <= CLEARANCE * self.matrix.y_norm
        if moved:
            self.last_position = position
        if self.factor.passengers:
            if moved:
                record = extend(&self.errors, 1 + self.factor.passengers)
                record[0] = position
                for j in range(self.factor.passengers):
                    record[1 + j] = self.residual[self.factor.held[j]]
            return 0
        (<Knot*>extend(&self.knots, sizeof(Knot) // sizeof(double)))[0] = Knot(
            self.penalty, self.norm, move.keep, move.step, move.column, move.sign,
            self.factor.gain[changed] if move.column >= 0 else 0, size, moved, tied,
        )
        if self.log_coefs:
            record = extend(&self.coefs, 2 * size)
            for j in range(size):
                record[2 * j], record[2 * j + 1] = self.factor.active[j], self.coef[j]
        if self.log_directions:
            append(&self.directions, self.factor.direction(changed), self.matrix.stride)
        return 0

    @property
    def exhausted(self):
        return self.progress == EXHAUSTED

    @property
    def arrived(self):
        return self.progress == ARRIVED

    @property
    def position(self):
        return self.norm if self.by_norm else -self.penalty

    def take_errors(self):
        """Return and forget the records (position, held-out errors ...) of a fold."""
        return drain(&self.errors)

    def take_log(self):
        """Return and forget the knots, the (column, coefficient) pairs and the directions."""
        return drain(&self.knots), drain(&self.coefs), drain(&self.directions)
