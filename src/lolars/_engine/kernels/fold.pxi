# One leave-one-out fold through one window, as a departure from the window's anchor.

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
cdef class Fold(Equations):
    cdef int cross_window(self, RowState* state, double* coef) except -1 nogil:
        """Take a fold to the window's end, or mark it as failed. `row` and r0 ... must be set."""
        cdef Py_ssize_t recorded = state.records.size
        cdef bint delicate = self.tableau.conditioning > 1 / DELICATE
        if self.tableau.clearances:
            self.row_reach = largest_product(self.row, self.tableau.per_norm, self.tableau.width)
        self.attempt(state, coef, delicate)
        if state.failed and not delicate:
            state.records.size = recorded
            self.attempt(state, coef, True)
        return 0

    cdef int attempt(self, RowState* state, double* coef, bint delicate) except -1 nogil:
        """Accuracy is checked at the window's end, and once things are delicate, at every step."""
        cdef Py_ssize_t place
        cdef int column
        self.any_flipped, self.system.delicate = False, delicate
        self.near = self.tableau.width
        if self.tableau.clearances:
            self.near = min(self.near, self.tableau.size - self.tableau.size % CHUNK + CHUNK)
        state.failed = not (self.restore(state) and self.walk(state))
        self.unblock()
        if not state.failed:
            self.save(state)
            if self.tableau.weight:
                self.add_coefficients(coef)
        for place in range(1, self.system.size):
            column = self.system.unknowns[place].index
            self.line.inactive[column] = self.tableau.inactive[column]
        clear(&self.system, LINES)
        self.system.size = 0
        return 0

    cdef int restore(self, RowState* state) except -1 nogil:
        """Rebuild the fold on this anchor, and check that it joins what the last one gave."""
        cdef Py_ssize_t i
        cdef int column
        cdef double sign, t, t_slope, error, tolerance
        self.line.penalty = state.penalty
        self.system.unknowns[0] = Unknown(self.row, &self.row_scales[0], 0, -1, ROW)
        self.system.lines[WEIGHT][0], self.system.size = -self.r1, 1
        for i in range(0, state.signs.size, 2):
            column, sign = self.tableau.number[<int>state.signs.items[i]], state.signs.items[i + 1]
            if not self.tableau.signs[column]:
                self.depart(column, ADDED, sign)
            else:
                self.depart(column, FLIPPED if sign else REMOVED, 0)
        if not self.solve():
            return False
        error, tolerance = self.error(), ACCURACY * self.spread
        if fabs(error - state.error) > tolerance:
            return False
        if self.by_norm and state.penalty > 0:
            t = self.norm(&t_slope) - self.tableau.start
            if fabs(t * self.system.lines[SLOPE][0]) > tolerance * fabs(t_slope):
                return False
        if state.records.size == 0:
            record(state, self.tableau.start, error)
        return True

    cdef int walk(self, RowState* state) except -1 nogil:
        cdef Line* line = &self.line
        cdef double end, error, travel, t = 0, t_slope = 0, stall_penalty = line.penalty
        cdef bint fresh = True
        cdef Py_ssize_t stalls = 0, most_stalls = patience(self.tableau.p)
        cdef Event event
        while stalls < most_stalls:
            stalls += 1
            end = -self.tableau.stop
            if self.by_norm:
                t = self.norm(&t_slope)
                end = line.penalty + (self.tableau.stop - t) / t_slope if t_slope < 0 else 0
            event = self.next_event(min(max(end, 0.0), line.penalty))
            travel = event.penalty - line.penalty
            # Pivots that are each sound can together take the row's leverage close to 1.
            self.system.delicate |= fabs(self.system.inverse[0]) > 0.1 / DELICATE
            if (self.system.delicate or event.column < 0) and not self.is_accurate(travel, t_slope):
                # Updates let rounding into the inverse; a new one may be all that is needed.
                error = self.error()
                clear(&self.system, SLOPE + 1)
                if fresh or not self.system.delicate or not self.solve():
                    return False
                if fabs(self.error() - error) > ACCURACY * self.spread:
                    return False  # steps that were not checked had drifted already
                fresh = True
                continue

            t += travel * t_slope
            add_multiple(
                self.system.lines[VALUE], travel, self.system.lines[SLOPE], self.system.size
            )
            line.penalty, error = event.penalty, self.error()
            if event.column < 0:
                if t_slope and line.penalty > 0 and not self.is_at_stop(t):
                    return False
                state.penalty, state.error = line.penalty, error
                if self.by_norm and line.penalty == 0:
                    record(state, min(t, self.tableau.stop), error)
                return True
            if not self.pivot(event):
                if not self.block(event):
                    return False
                continue
            if fabs(self.error() - error) > ACCURACY * self.spread:
                return False
            record(state, t if self.by_norm else -line.penalty, error)
            fresh = False
            if line.penalty < (1 - CLEARANCE) * stall_penalty:
                stall_penalty, stalls = line.penalty, 0
        return False

    cdef inline bint is_at_stop(self, double t) noexcept nogil:
        """Between near copies, t can pass the window's end within the last digit of lambda."""
        cdef double least = ROUNDING * self.y_norm * self.y_norm / self.matrix.ceiling
        return fabs(t - self.tableau.stop) <= ACCURACY * t + least

    cdef inline Event next_event(self, double end) noexcept nogil:
        """Look a short way ahead first, since every constraint that is broken there costs time."""
        cdef double penalty = self.line.penalty
        cdef double horizon = max(end, min(penalty - self.tableau.foresight, 0.999 * penalty))
        cdef Event event
        while True:
            event = self.event_before(horizon)
            if event.column >= 0 or not horizon > end:
                return event
            horizon = end

    cdef inline Event event_before(self, double end) noexcept nogil:
        cdef Line line = self.line
        cdef const Tableau* tableau = &self.tableau
        cdef Listing listing = Listing(0, 0, -INFINITY, -INFINITY)
        cdef Py_ssize_t done = 0, needed = self.near
        cdef Event event
        while True:
            list_anchor_events(&line, tableau, &self.system, done, needed, end, &listing)
            if done == 0:
                list_departed_events(&line, &self.system, end, self.any_flipped, &listing)
            event = first_event(&line, tableau.order, listing, end)
            # More columns can only bring the event forward, and the rest stay clear up to it.
            if done or needed == tableau.width:
                return event
            done = needed
            needed = unproven(tableau, done, event.penalty, self.departure(event.penalty))
            if needed == done:
                return event

    cdef inline int pivot(self, Event event) except -1 nogil:
        """Change the status of the event's column. Return False if the pivot is unusable."""
        cdef Py_ssize_t place = event.place
        cdef bint enters = self.is_entry(event)
        if not place:
            place = self.system.size
            self.depart(event.column, ADDED if enters else REMOVED, enters * event.sign)
            if not self.release_column(place):
                return False
        elif self.system.unknowns[place].role == FLIPPED:
            if not self.release_column(place):
                return False
            self.assign(place, REMOVED)
        elif enters and event.sign < 0:
            if not pin(&self.system, place, -2 * self.line.penalty, -2):
                return False
            erase(&self.system, place)
            self.assign(place, FLIPPED)
        else:
            if not pin(&self.system, place, 0, 0):
                return False
            drop(&self.system, place)
            self.line.inactive[event.column] = self.tableau.inactive[event.column]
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
        if not is_noise(&self.system, event.excess, self.line.penalty, self.y_norm):
            return False
        if event.place:
            self.system.lines[SIDE][event.place] = self.system.lines[FLOOR][event.place] = 0
        else:
            drop(&self.system, self.system.size - 1)
        self.blocked[self.n_blocked] = event.column
        self.n_blocked += 1
        return True

    cdef inline void unblock(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_blocked):
            if not self.tableau.signs[self.blocked[i]]:
                self.line.inactive[self.blocked[i]] = 1
        for i in range(1, self.system.size if self.n_blocked else 0):
            self.assign(i, self.system.unknowns[i].role)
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
                note_sign(state, self.tableau.order[unknown.index], sign)
        for i in range(self.tableau.changes):
            column = self.tableau.changed[i]
            if not isnan(self.line.inactive[column]):
                note_sign(state, self.tableau.order[column], self.tableau.signs[column])
        return 0

    cdef void add_coefficients(self, double* coef) noexcept nogil:
        """Add the window's weight times the fold's coefficients."""
        cdef Py_ssize_t j
        cdef const Unknown* unknown
        cdef double* own = self.line.value
        cdef double* sign = self.line.slope
        cdef bint binds = self.by_norm and self.line.penalty > 0 and self.tableau.stop > 0
        cdef double share_of_t = TIE * self.tableau.stop if binds else INFINITY
        for j in range(0, self.tableau.width, 64):
            evaluate(&self.line, &self.tableau, &self.system, j, min(j + 64, self.tableau.width), 0)
        for j in range(self.tableau.p):
            sign[j] = self.tableau.signs[j]
            own[j] *= -sign[j]
        for j in range(1, self.system.size):
            unknown = self.system.unknowns + j
            sign[unknown.index] = -sign[unknown.index] if unknown.role == FLIPPED else unknown.sign
            if unknown.role == ADDED:
                own[unknown.index] = self.system.lines[VALUE][j]
        # Leave out what is only rounding: in the fit, and if t binds, in that too.
        for j in range(self.tableau.p):
            if sign[j] * own[j] > min(self.line.exit_noise[j], share_of_t):
                coef[self.tableau.order[j]] += self.tableau.weight * own[j]
