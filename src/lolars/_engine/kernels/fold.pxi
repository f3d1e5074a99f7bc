# One leave-one-out fold through one window, as a departure from the window's anchor.

cdef struct Event:
    double penalty
    double excess  # the violation that the present line would reach at lambda = 0
    double sign  # of the bound that is met
    int column
    int place  # among the unknowns, or 0 if the column is as the anchor has it

cdef struct RowState:
    double penalty
    double error
    Tape signs  # pairs (column, sign) where the fold differs from the anchor
    Tape records  # pairs (position, held-out error)
    bint failed


cdef inline int record(RowState* row, double position, double error) except -1 nogil:
    cdef double* pair
    if row.records.size == 0 or has_moved(row.records.items[row.records.size - 2], position):
        pair = extend(&row.records, 2)
        pair[0], pair[1] = position, error
    return 0


cdef inline int note_sign(RowState* row, int column, double sign) except -1 nogil:
    cdef double* pair = extend(&row.signs, 2)
    pair[0], pair[1] = column, sign
    return 0


@cython.final
cdef class Fold:
    cdef Matrix matrix
    cdef Tableau tableau
    cdef Departure system
    cdef Arena arena
    cdef bint by_norm
    cdef double spread  # y's root mean square
    cdef double penalty
    cdef double r0, r1, diagonal  # the row's equation: r0 + lambda r1 + diagonal e + ... = 0
    cdef double[3] row_scales
    cdef double* row  # V_i
    cdef double* value  # v at the present lambda
    cdef double* slope
    cdef double* inactive  # the tableau's, with NaN for departed and blocked columns
    cdef Event* events
    cdef int* blocked
    cdef Py_ssize_t n_blocked

    def __init__(self, Matrix matrix, Py_ssize_t rows, bint by_norm):
        cdef Py_ssize_t width = padded(matrix.p)
        self.matrix, self.by_norm = matrix, by_norm
        self.spread = matrix.y_norm / sqrt(rows)
        self.system = Departure()
        self.arena = self.system.arena
        self.row_scales = [1, 1, ROUNDING]
        self.row = self.arena.doubles(width)
        self.value = self.arena.doubles(width)
        self.slope = self.arena.doubles(width)
        self.inactive = self.arena.doubles(width)
        self.events = <Event*>self.arena.take((matrix.p + 1) * sizeof(Event))
        self.blocked = self.arena.ints(matrix.p)

    cdef void use(self, const Tableau* tableau) noexcept nogil:
        self.tableau = tableau[0]
        memcpy(self.inactive, tableau.inactive, tableau.width * sizeof(double))

    cdef int cross_window(self, RowState* state, double* coef) except -1 nogil:
        """Take a fold to the window's end, or mark it as failed. `row` and r0 ... must be set."""
        cdef Py_ssize_t place
        cdef int column
        state.failed = not (self.restore(state) and self.walk(state))
        self.unblock()
        if not state.failed:
            self.save(state)
            if self.tableau.weight:
                self.add_coefficients(coef)
        for place in range(1, self.system.size):
            column = self.system.unknowns[place].index
            self.inactive[column] = self.tableau.inactive[column]
        self.system.pin_all()
        self.system.size = 0
        return 0

    cdef inline int depart(self, int column, Role role, double sign) except -1 nogil:
        cdef const double* entries = tableau_column(&self.tableau, column)
        self.inactive[column] = NAN
        return self.system.push(
            Unknown(
                entries, entries + self.tableau.width, sign, self.tableau.v1[column], column, role
            )
        )

    cdef int restore(self, RowState* state) except -1 nogil:
        """Rebuild the fold on this anchor, and check that it joins what the last one gave."""
        cdef Py_ssize_t i
        cdef int column
        cdef double sign, t, t_slope, tolerance
        self.penalty = state.penalty
        self.system.push(Unknown(self.row, &self.row_scales[0], 0, self.r1, -1, ROW))
        for i in range(0, state.signs.size, 2):
            column, sign = <int>state.signs.items[i], state.signs.items[i + 1]
            if not self.tableau.signs[column]:
                self.depart(column, ADDED, sign)
            else:
                self.depart(column, FLIPPED if sign else REMOVED, 0)
        if not self.solve():
            return False
        tolerance = ACCURACY * (self.spread + fabs(state.error))
        if fabs(self.system.value[0] - state.error) > tolerance:
            return False
        if self.by_norm and self.penalty > 0:
            t = self.norm(&t_slope)
            if fabs((t - self.tableau.start) * self.system.slope[0]) > tolerance * fabs(t_slope):
                return False
        record(state, self.tableau.start, self.system.value[0])
        return True

    cdef bint solve(self) noexcept nogil:
        """Solve from nothing. In this order every intermediate model has full rank."""
        cdef Py_ssize_t place, size = self.system.size
        cdef Unknown* unknowns = self.system.unknowns
        for place in range(1, size):
            if unknowns[place].role == FLIPPED:
                self.system.value[place], self.system.slope[place] = -2 * self.penalty, -2
        for place in range(1, size):
            if unknowns[place].role == REMOVED and not self.release(place):
                return False
        for place in range(1, size):
            self.system.border[place] = self.row[unknowns[place].index]
        self.system.border[0] = self.diagonal
        if not self.system.release(0, 1, self.r0 + self.penalty * self.r1, self.r1):
            return False
        for place in range(1, size):
            if unknowns[place].role == ADDED and not self.release(place):
                return False
        return True

    cdef inline bint release(self, Py_ssize_t place) noexcept nogil:
        cdef Unknown* unknowns = self.system.unknowns
        cdef double* border = self.system.border
        cdef Py_ssize_t i, column = unknowns[place].index
        cdef double slope = unknowns[place].v1 - unknowns[place].sign
        for i in range(self.system.size):
            border[i] = unknowns[i].column[column]
        # A column in the anchor's span has a diagonal entry that is all rounding.
        cdef double magnitude = unknowns[place].scales[MAGNITUDE]
        return self.system.release(
            place, fabs(border[place]) + CANCELLED * magnitude * magnitude,
            self.tableau.v0[column] + self.penalty * slope, slope,
        )

    cdef inline double norm(self, double* slope) noexcept nogil:
        """Return the fold's t at the present lambda, and its slope."""
        cdef Unknown* unknowns = self.system.unknowns
        cdef double weight, rate = self.tableau.t1
        cdef double t = self.tableau.t0 + self.penalty * rate
        cdef Py_ssize_t i, place, column
        for place in range(self.system.size):
            weight = unknowns[place].sign - unknowns[place].v1
            t += weight * self.system.value[place]
            rate += weight * self.system.slope[place]
            if unknowns[place].role == FLIPPED:
                column = unknowns[place].index
                t += 2 * (self.tableau.v0[column] + self.penalty * unknowns[place].v1)
                rate += 2 * unknowns[place].v1
                for i in range(self.system.size):
                    t += 2 * self.system.value[i] * unknowns[i].column[column]
                    rate += 2 * self.system.slope[i] * unknowns[i].column[column]
        slope[0] = rate
        return t

    cdef int walk(self, RowState* state) except -1 nogil:
        cdef double end, error, t = 0, t_slope = 0, stall_penalty = self.penalty
        cdef bint fresh = True
        cdef Py_ssize_t stalls = 0
        cdef Event event
        while stalls < patience(self.matrix.p):
            stalls += 1
            end = -self.tableau.stop
            if self.by_norm:
                t = self.norm(&t_slope)
                end = self.penalty + (self.tableau.stop - t) / t_slope if t_slope < 0 else 0
            end = min(max(end, 0.0), self.penalty)
            event = self.next_event(end)
            if not self.is_accurate(event.penalty - self.penalty):
                # Updates let rounding into the inverse; a new one may be all that is needed.
                self.system.pin_all()
                if fresh or not self.solve():
                    return False
                fresh = True
                continue

            t += (event.penalty - self.penalty) * t_slope
            self.travel(event.penalty)
            error = self.system.value[0]
            if event.column < 0:
                state.penalty, state.error = self.penalty, error
                if self.by_norm and self.penalty == 0:
                    record(state, min(t, self.tableau.stop), error)
                return True
            if not self.pivot(event):
                if not self.block(event):
                    return False
                continue
            if fabs(self.system.value[0] - error) > ACCURACY * (self.spread + fabs(error)):
                return False
            record(state, t if self.by_norm else -self.penalty, error)
            fresh = False
            if self.penalty < (1 - CLEARANCE) * stall_penalty:
                stall_penalty, stalls = self.penalty, 0
        return False

    cdef inline void travel(self, double penalty) noexcept nogil:
        add_multiple(
            self.system.value, penalty - self.penalty, self.system.slope, padded(self.system.size)
        )
        self.penalty = penalty

    cdef inline uint64_t evaluate(self, Py_ssize_t start, Py_ssize_t stop, double end) noexcept nogil:
        """Compute up to 64 entries of v. Return a bit for each one out of bounds at `end`."""
        cdef const Unknown* unknowns = self.system.unknowns
        cdef const double* values = self.system.value
        cdef const double* slopes = self.system.slope
        cdef const double* column
        cdef vec[4] value, slope
        cdef vec u, du, entry
        cdef uint64_t bits = 0
        cdef Py_ssize_t place, k, size = self.system.size, j = start
        while j + 4 * LANES <= stop:
            for k in range(4):
                slope[k] = vload(self.tableau.v1 + j + k * LANES)
                value[k] = vfma(vfill(self.penalty), slope[k], vload(self.tableau.v0 + j + k * LANES))
            for place in range(size):
                column, u, du = unknowns[place].column + j, vfill(values[place]), vfill(slopes[place])
                for k in range(4):
                    entry = vload(column + k * LANES)
                    value[k] = vfma(u, entry, value[k])
                    slope[k] = vfma(du, entry, slope[k])
            for k in range(4):
                bits |= self.compare(j, value[k], slope[k], end) << (j - start)
                j += LANES
        while j < stop:
            du = vload(self.tableau.v1 + j)
            u = vfma(vfill(self.penalty), du, vload(self.tableau.v0 + j))
            for place in range(size):
                entry = vload(unknowns[place].column + j)
                u = vfma(vfill(values[place]), entry, u)
                du = vfma(vfill(slopes[place]), entry, du)
            bits |= self.compare(j, u, du, end) << (j - start)
            j += LANES
        return bits

    cdef inline uint64_t compare(
        self, Py_ssize_t j, vec value, vec slope, double end
    ) noexcept nogil:
        cdef vec inactive = vload(self.inactive + j)
        cdef vec last = vfma(vfill(end - self.penalty), slope, value)
        cdef vec mirror = vmul(vmul(inactive, vfill(self.matrix.positive - 1.0)), last)
        vstore(self.value + j, value)
        vstore(self.slope + j, slope)
        return vless(vmul(inactive, vfill(end)), vmax(last, mirror))

    cdef inline bint describe(
        self, Event* event, int column, double value, double slope, double inactive
    ) noexcept nogil:
        """Fill in when value <= inactive * lambda fails, unless it fails by rounding alone."""
        cdef double norm = self.matrix.norm[column], rate = inactive - slope
        event.column = column
        event.excess = value - self.penalty * slope
        event.penalty = event.excess / rate if event.excess < self.penalty * rate else self.penalty
        if inactive:
            return event.excess > ROUNDING * self.matrix.y_norm * norm
        return event.excess * norm > ROUNDING * self.matrix.y_norm

    cdef inline Py_ssize_t list_events(self, double end) noexcept nogil:
        """List the constraints that the present line breaks before lambda falls to `end`."""
        cdef Event* event = self.events
        cdef Py_ssize_t start, place, width = self.tableau.width
        cdef double sign, value, slope, inactive, travel = end - self.penalty
        cdef uint64_t bits
        cdef int column
        for start in range(0, width, 64):
            bits = self.evaluate(start, min(start + 64, width), end)
            while bits:
                column = <int>start + lowest_bit(bits)
                bits &= bits - 1
                value, slope = self.value[column], self.slope[column]
                sign = copysign(1, value + travel * slope)
                event.sign, event.place = sign, 0
                event += self.describe(
                    event, column, sign * value, sign * slope, self.inactive[column]
                )
        for place in range(1, self.system.size):
            column = self.system.unknowns[place].index
            value, slope = self.system.value[place], self.system.slope[place]
            sign, inactive = -self.system.unknowns[place].sign, 0
            if self.system.unknowns[place].role == REMOVED:
                value, slope, inactive = value + self.penalty, slope + 1, 1
                sign = 1 if self.matrix.positive else copysign(1, value + travel * slope)
            elif self.system.unknowns[place].role == FLIPPED:
                value, slope, sign = self.value[column], self.slope[column], -1
            if sign * (value + travel * slope) > inactive * end and not self.is_blocked(column):
                event.sign, event.place = sign, <int>place
                event += self.describe(event, column, sign * value, sign * slope, inactive)
        return event - self.events

    cdef inline Event next_event(self, double end) noexcept nogil:
        """Find the first event; of several at once, the lowest column's."""
        cdef Py_ssize_t i, chosen = 0, count = self.list_events(end)
        cdef double first = end
        cdef int column, lowest = INT_MAX
        if count == 0:
            return Event(end, 0, 0, -1, 0)
        for i in range(count):
            first = max(first, self.events[i].penalty)
        for i in range(count):
            column = self.events[i].column
            column = column if max(end, self.events[i].penalty) >= (1 - TIE) * first else INT_MAX
            chosen = i if column < lowest else chosen
            lowest = min(column, lowest)
        self.events[chosen].penalty = first
        return self.events[chosen]

    cdef inline bint is_accurate(self, double travel) noexcept nogil:
        """Check the fold's equations a step ahead, by their effect on the held-out error."""
        cdef const Unknown* unknown
        cdef const double* influence = self.system.inverse
        cdef double u, penalty = self.penalty + travel
        cdef double error = self.system.value[0] + travel * self.system.slope[0]
        cdef double row_residual = self.r0 + penalty * self.r1 + self.diagonal * error
        cdef double drift = 0, sensitivity = fabs(influence[0])
        cdef double magnitude = self.matrix.y_norm + fabs(error), reach = magnitude
        cdef Py_ssize_t place
        for place in range(1, self.system.size):
            unknown = self.system.unknowns + place
            u = self.system.value[place] + travel * self.system.slope[place]
            row_residual += u * self.row[unknown.index]
            drift += influence[place] * (
                self.value[unknown.index] + travel * self.slope[unknown.index]
                - unknown.sign * penalty
            )
            sensitivity += fabs(influence[place]) * unknown.scales[OWN_NORM]
            reach += fabs(u) * unknown.scales[OWN_NORM]
            magnitude += fabs(u) * unknown.scales[MAGNITUDE]
        drift = fabs(drift + influence[0] * row_residual)
        # What rounding in the anchor itself can do, which no residual shows.
        cdef double inherited = DBL_EPSILON * (
            sensitivity * reach + magnitude + self.tableau.conditioning * self.matrix.y_norm
        )
        return (
            drift <= 0.1 * ACCURACY * (self.spread + fabs(error))
            and inherited <= ACCURACY * (self.matrix.y_norm + fabs(error))
        )

    cdef int pivot(self, Event event) except -1 nogil:
        """Change the status of the event's column. Return False if the pivot is unusable."""
        cdef Py_ssize_t place = event.place
        cdef bint enters = self.is_entry(event)
        if not place:
            place = self.system.size
            self.depart(event.column, ADDED if enters else REMOVED, event.sign if enters else 0)
            if not self.release(place):
                return False
        elif self.system.unknowns[place].role == FLIPPED:
            if not self.release(place):
                return False
            self.system.unknowns[place].role = REMOVED
        elif enters and event.sign < 0:
            if not self.system.pin(place, -2 * self.penalty, -2):
                return False
            self.system.unknowns[place].role = FLIPPED
        else:
            if not self.system.pin(place, 0, 0):
                return False
            self.system.drop(place)
            self.inactive[event.column] = self.tableau.inactive[event.column]
        if self.n_blocked and not enters:
            self.unblock()
        return True

    cdef inline bint is_entry(self, Event event) noexcept nogil:
        if event.place:
            return self.system.unknowns[event.place].role == REMOVED
        return not self.tableau.signs[event.column]

    cdef bint block(self, Event event) noexcept nogil:
        """Set aside a column that lies in the fold's span, until another column leaves."""
        if not self.is_entry(event):
            return False
        if not self.system.is_noise(event.excess, self.penalty, self.matrix.y_norm):
            return False
        if not event.place:
            self.system.drop(self.system.size - 1)
        self.blocked[self.n_blocked] = event.column
        self.n_blocked += 1
        return True

    cdef inline bint is_blocked(self, int column) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_blocked):
            if self.blocked[i] == column:
                return True
        return False

    cdef inline void unblock(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_blocked):
            if not self.tableau.signs[self.blocked[i]]:
                self.inactive[self.blocked[i]] = 1
        self.n_blocked = 0

    cdef inline int save(self, RowState* state) except -1 nogil:
        """Note how the fold differs from the next anchor."""
        cdef const Unknown* unknown
        cdef Py_ssize_t i
        cdef int column
        cdef double sign
        state.signs.size = 0
        for i in range(1, self.system.size):
            unknown = self.system.unknowns + i
            sign = -self.tableau.signs[unknown.index] if unknown.role == FLIPPED else unknown.sign
            if sign != self.tableau.next_signs[unknown.index]:
                note_sign(state, unknown.index, sign)
        for i in range(self.tableau.changes):
            column = self.tableau.changed[i]
            if not isnan(self.inactive[column]):
                note_sign(state, column, self.tableau.signs[column])
        return 0

    cdef void add_coefficients(self, double* coef) noexcept nogil:
        """Add the window's weight times the fold's coefficients."""
        cdef Py_ssize_t j
        for j in range(0, self.tableau.width, 64):
            self.evaluate(j, min(j + 64, self.tableau.width), self.penalty)
        for j in range(self.matrix.p):
            self.value[j] *= -self.tableau.signs[j]
        for j in range(1, self.system.size):
            if self.system.unknowns[j].role == ADDED:
                self.value[self.system.unknowns[j].index] = self.system.value[j]
            elif self.system.unknowns[j].role == REMOVED:
                self.value[self.system.unknowns[j].index] = 0
        for j in range(self.matrix.p):
            if fabs(self.value[j]) * self.matrix.norm[j] > ROUNDING * self.matrix.y_norm:
                coef[j] += self.tableau.weight * self.value[j]
