# Folds abreast: one in each lane of a vector, each with a whole tableau of its own.
#
# With few columns, sweeping all of T costs less than keeping track of a departure from it, and has
# no branches. So the folds go from the empty anchor to the path's end in one window. That works on
# the Gram matrix, so a fold that is ill-conditioned, or comes near to a tie, is left to `Fold`.
#
# A fold's matrix is symmetric: T for unit columns, bordered by v0, v1 and V_i. Where the borders
# cross, it holds the lines of the held-out error and of -t, and one sweep updates everything.

cdef enum:
    CONSTANT = 0  # the borders come first
    RATE = 1
    HELD = 2
    BORDERS = 3
    BAND = 4  # rows of the lower triangle that are stored, and updated, together
    STEPS_A_LINE = 4  # room in the log

cdef struct Outlook:
    vec penalty  # the largest lambda at which a constraint binds, or 0
    vec line  # that constraint's
    vec least_pivot
    vec inflation  # the trace of inverse(G)
    vec magnitude  # the sum of the coefficients' sizes at lambda = 0
    vec weight  # the sum of the active columns' weights


@cython.final
cdef class Abreast:
    cdef Arena arena
    cdef bint by_norm, positive
    cdef double y_norm, spread, blur
    cdef Py_ssize_t size
    cdef int* places  # of each entry in `matrix`
    cdef double* shared  # the anchor's matrix
    cdef double* weights  # for each line 1 / |x_j|, the penalty factor of a unit column
    # These hold a vector where the above hold a number.
    cdef double* matrix
    cdef double* signs
    cdef double* pivot_line
    cdef double* log  # position and held-out error, step after step

    def __init__(self, Matrix matrix, Anchor anchor, bint by_norm, double spread):
        cdef const Tableau* tableau = &anchor.tableau
        cdef Py_ssize_t i, k, entry = 0, size = matrix.p + BORDERS, end = (size - 1) % BAND + 1
        cdef const double* column
        self.arena, self.by_norm, self.positive = Arena(), by_norm, matrix.positive
        self.y_norm, self.spread, self.size = matrix.y_norm, spread, size
        self.blur = leverage_rounding(tableau, 1)
        self.places = self.arena.ints(size * size)
        # The first band is the short one. It starts among lines of zeros before the pivot line.
        while end <= size:
            for i in range(max(end - BAND, 0), end):
                for k in range(i + 1):
                    self.places[i * size + k] = (entry + k * BAND + i + BAND - end) * LANES
                    self.places[k * size + i] = self.places[i * size + k]
            entry, end = entry + end * BAND, end + BAND
        self.shared, self.matrix = self.arena.doubles(entry), self.arena.doubles(entry * LANES)
        self.weights, self.signs = self.arena.doubles(size), self.arena.doubles(size * LANES)
        self.pivot_line = self.arena.doubles((BAND + size) * LANES) + BAND * LANES
        self.log = self.arena.doubles(2 * STEPS_A_LINE * size * LANES)
        memcpy(self.weights + BORDERS, tableau.per_norm, matrix.p * sizeof(double))
        for i in range(BORDERS, size):
            column = tableau_column(tableau, i - BORDERS)
            self.shared[self.places[i * size] // LANES] = tableau.v0[i - BORDERS] * self.weights[i]
            for k in range(BORDERS, i + 1):
                self.shared[self.places[i * size + k] // LANES] = (
                    column[k - BORDERS] * self.weights[i] * self.weights[k]
                )

    cdef inline double* at(self, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
        return self.matrix + self.places[i * self.size + k]

    cdef inline void sweep(self, vec scale, const double* start) noexcept nogil:
        """Add `scale` times the pivot line's outer product to the matrix, or to `start`."""
        cdef const double* line = self.pivot_line
        cdef double* entries = self.matrix
        cdef vec[BAND] factors
        cdef vec other, old
        cdef Py_ssize_t k, row, size = self.size, end = (size - 1) % BAND + 1
        while end <= size:
            for row in range(BAND):
                factors[row] = vmul(scale, vload(line + (end - BAND + row) * LANES))
            for k in range(end):
                other = vload(line + k * LANES)
                for row in range(BAND):
                    old = vfill(start[row]) if start else vload(entries + row * LANES)
                    vstore(entries + row * LANES, vfma(factors[row], other, old))
                entries += BAND * LANES
                start = start + BAND if start else NULL
            end += BAND

    cdef vec leave_out(self, const double* tile, Py_ssize_t stride) noexcept nogil:
        """Take each lane's row out of the anchor. Return how far coefficients move its error."""
        cdef Py_ssize_t i, p = self.size - BORDERS
        cdef vec entry, reach = vfill(0), scale = vdiv(vfill(1), vload(tile + (p + 2) * stride))
        vstore(self.pivot_line + CONSTANT * LANES, vload(tile + p * stride))
        vstore(self.pivot_line + RATE * LANES, vfill(0))
        vstore(self.pivot_line + HELD * LANES, vfill(1))
        for i in range(BORDERS, self.size):
            entry = vmul(vload(tile + (i - BORDERS) * stride), vfill(self.weights[i]))
            vstore(self.pivot_line + i * LANES, entry)
            vstore(self.signs + i * LANES, vfill(0))
            reach = vadd(reach, vabs(entry))
        self.sweep(scale, self.shared)
        return vmul(reach, scale)

    cdef inline Outlook look_ahead(self) noexcept nogil:
        cdef vec zero = vfill(0), one = vfill(1), down = vfill(1 if self.positive else -1)
        cdef Outlook outlook = Outlook(zero, zero, one, zero, zero, zero)
        cdef vec constant, sign, active, weight, excess, room, pivot, own, leader
        cdef vec its_excess = zero, its_room = one
        cdef const double* line
        cdef Py_ssize_t i
        for i in range(BORDERS, self.size):
            line, weight = self.at(i, CONSTANT), vfill(self.weights[i])
            constant, sign = vload(line), vload(self.signs + i * LANES)
            active = vmul(sign, sign)
            sign = vwhere_less(zero, active, sign, vwhere_less(constant, zero, down, one))
            # The constraint binds at lambda = excess / room.
            excess = vmul(sign, constant)
            room = vwhere_less(zero, active, zero, weight)
            room = vmax(vsub(room, vmul(sign, vload(line + BAND * LANES))), zero)
            leader, own = vmul(its_excess, room), vmul(excess, its_room)
            outlook.line = vwhere_less(leader, own, vfill(i), outlook.line)
            its_excess = vwhere_less(leader, own, excess, its_excess)
            its_room = vwhere_less(leader, own, room, its_room)
            pivot = vabs(vload(self.at(i, i)))
            outlook.least_pivot = vmin(outlook.least_pivot, pivot)
            outlook.inflation = vfma(active, pivot, outlook.inflation)
            outlook.magnitude = vfma(active, vabs(constant), outlook.magnitude)
            outlook.weight = vfma(active, weight, outlook.weight)
        outlook.penalty = vdiv(its_excess, its_room)
        return outlook

    cdef inline void pivot(self, vec lines, uint64_t lanes) noexcept nogil:
        """In these lanes, make a column each enter or leave."""
        cdef vec zero = vfill(0), one = vfill(1), diagonal = zero
        cdef vec own, old, new, side, weight, entry
        cdef double* line = self.pivot_line
        cdef double* matrix = self.matrix
        cdef const int* places
        cdef double[LANES] numbers
        cdef Py_ssize_t i, j, size = self.size
        vstore(numbers, lines)
        for i in range(size):
            vstore(line + i * LANES, zero)
        while lanes:  # once for each column that some lane wants
            j = <Py_ssize_t>numbers[lowest_bit(lanes)]
            own = vwhere_less(vabs(vsub(lines, vfill(numbers[lowest_bit(lanes)]))), one, one, zero)
            lanes &= ~vless(zero, own)
            places = self.places + j * size
            for i in range(size):  # move the column's line out of the matrix
                entry, old = vload(matrix + places[i]), vload(line + i * LANES)
                vstore(line + i * LANES, vwhere_less(zero, own, entry, old))
                vstore(matrix + places[i], vwhere_less(zero, own, zero, entry))
            old, weight = vload(self.signs + j * LANES), vmul(own, vfill(self.weights[j]))
            new = vwhere_less(vload(line + CONSTANT * LANES), zero, vfill(-1), one)
            new = vmul(new, vsub(one, vmul(old, old)))
            side = vmul(own, vsub(vmul(new, new), vmul(old, old)))  # 1 to enter, -1 to leave
            entry = vload(line + j * LANES)
            diagonal = vwhere_less(zero, own, entry, diagonal)
            vstore(self.signs + j * LANES, vfma(own, vsub(new, old), old))
            # With these entries the outer product writes the line's new values, and none cancels.
            vstore(matrix + places[RATE], vfma(weight, old, vload(matrix + places[RATE])))
            vstore(line + j * LANES, vwhere_less(zero, own, vsub(zero, side), entry))
            vstore(line + RATE * LANES, vsub(vload(line + RATE * LANES), vmul(weight, new)))
        self.sweep(vwhere_less(zero, vabs(diagonal), vdiv(vfill(-1), diagonal), zero), NULL)

    cdef inline uint64_t is_accurate(
        self, vec error, vec rounding, vec reach, vec weight
    ) noexcept nogil:
        """Whether rounding in the leverage, and this much in each coefficient, is harmless."""
        cdef vec blur = vmul(vfill(self.blur), vabs(vmul(error, vload(self.at(HELD, HELD)))))
        cdef vec allowed = vsub(vfill(ACCURACY * self.spread), vfma(rounding, reach, blur))
        cdef vec through_t = vmul(vmul(rounding, weight), vabs(vload(self.at(HELD, RATE))))
        cdef uint64_t good = vless(vfill(0), allowed)
        if self.by_norm:
            good &= ~vless(vmul(allowed, vload(self.at(RATE, RATE))), through_t)
        return good

    cdef inline vec line_at(self, Py_ssize_t border, vec penalty) noexcept nogil:
        return vfma(penalty, vload(self.at(border, RATE)), vload(self.at(border, CONSTANT)))

    cdef int walk(
        self, const double* tile, Py_ssize_t stride, double start, RowState* states, uint64_t lanes
    ) except -1 nogil:
        """Take the folds in these lanes to the end of the path. Return which got there."""
        cdef vec zero = vfill(0), reach = self.leave_out(tile, stride), penalty = vfill(INFINITY)
        cdef vec inflation = vfill(1), magnitude = zero, before = vfill(-INFINITY)
        cdef vec position, error, rounding
        cdef uint64_t done = 0, ending
        cdef Py_ssize_t steps = 0
        cdef Outlook ahead
        while lanes and steps < STEPS_A_LINE * self.size:
            ahead = self.look_ahead()
            inflation = vmax(inflation, ahead.inflation)
            magnitude = vmax(magnitude, vadd(ahead.magnitude, vfill(self.y_norm)))
            rounding = vmul(vmul(vfill(DBL_EPSILON), inflation), magnitude)
            position = self.line_at(RATE, ahead.penalty) if self.by_norm else ahead.penalty
            position, error = vsub(zero, position), self.line_at(HELD, ahead.penalty)
            lanes &= (
                self.is_accurate(error, rounding, reach, ahead.weight)
                & vless(vfill(DELICATE), ahead.least_pivot)
                & vless(ahead.penalty, vmul(vfill(1 - CLEARANCE), penalty))
                & vless(vmul(vfill(TIE), vabs(position)), vsub(position, before))
            )
            penalty, before = ahead.penalty, position
            vstore(self.log + 2 * steps * LANES, position)
            vstore(self.log + (2 * steps + 1) * LANES, error)
            steps += 1
            ending = lanes & ~vless(zero, penalty)
            done, lanes = done | ending, lanes ^ ending
            while ending:
                self.report(lowest_bit(ending), steps, start, states + lowest_bit(ending))
                ending &= ending - 1
            if lanes:
                self.pivot(ahead.line, lanes)
                # An event that rounding could have made is for `Fold` to judge.
                lanes &= vless(vfill(CLEARANCE * self.y_norm), vabs(vload(self.pivot_line)))
        return <int>done

    cdef inline int report(
        self, Py_ssize_t lane, Py_ssize_t steps, double start, RowState* state
    ) except -1 nogil:
        cdef const double* log = self.log + lane
        cdef Py_ssize_t i
        cdef double* records
        if has_moved(start, log[0]):
            record(state, start, log[LANES])
        records = extend(&state.records, 2 * steps)
        for i in range(2 * steps):
            records[i] = log[i * LANES]
        state.penalty, state.error = 0, records[2 * steps - 1]
        return 0
