# A fold's equations on one anchor: setting them up, and bounding their rounding.

cdef class Equations:
    cdef Tableau tableau
    cdef Departure system
    cdef Line line
    cdef Matrix matrix
    cdef Arena arena
    cdef bint by_norm, any_flipped
    cdef double y_norm, spread  # y's norm and standard deviation
    cdef double r0, r1, diagonal  # the row's equation: r0 + lambda r1 + diagonal e + ... = 0
    cdef double[3] row_scales
    cdef double* row  # V_i
    cdef double row_reach  # the most that a unit of e moves any entry of v, for its norm
    cdef Py_ssize_t near  # how many columns are evaluated at every step; all departed ones are
    cdef int* blocked
    cdef Py_ssize_t n_blocked

    def __init__(self, Matrix matrix, Py_ssize_t rows, bint by_norm):
        cdef Py_ssize_t width = padded(matrix.p)
        self.matrix, self.by_norm, self.arena = matrix, by_norm, Arena()
        self.y_norm, self.spread = matrix.y_norm, matrix.y_spread / sqrt(rows)
        grow_system(&self.system, self.arena)
        self.row_scales = [1, 1, ROUNDING]
        self.row = self.arena.doubles(width)
        self.blocked = self.arena.ints(matrix.p)
        self.line = Line(
            0, self.arena.doubles(width), self.arena.doubles(width), self.arena.doubles(width),
            matrix.positive - 1.0, NULL, NULL,
            <Event*>self.arena.take((matrix.p + 1) * sizeof(Event)),
        )

    cdef void use(self, const Tableau* tableau) noexcept nogil:
        self.tableau = tableau[0]
        self.line.entry_noise, self.line.exit_noise = tableau.entry_noise, tableau.exit_noise
        memcpy(self.line.inactive, tableau.inactive, tableau.width * sizeof(double))

    cdef inline int depart(self, int column, Role role, double sign) except -1 nogil:
        """Append an unknown for a column, pinned at 0."""
        cdef const double* entries = tableau_column(&self.tableau, column)
        cdef Py_ssize_t place = self.system.size
        if place == self.system.capacity:
            grow_system(&self.system, self.arena)
        self.system.unknowns[place] = Unknown(
            entries, entries + self.tableau.width, sign, column, role
        )
        self.system.lines[WEIGHT][place] = sign - self.tableau.v1[column]
        self.system.size += 1
        self.line.inactive[column] = NAN
        self.near = max(self.near, min(column - column % CHUNK + CHUNK, self.tableau.width))
        self.assign(place, role)
        return 0

    cdef inline void assign(self, Py_ssize_t place, Role role) noexcept nogil:
        cdef double removed = role == REMOVED
        self.system.unknowns[place].role = role
        self.system.lines[SIDE][place] = removed - self.system.unknowns[place].sign
        self.system.lines[FLOOR][place] = 0.5 * removed * self.line.mirror
        self.any_flipped |= role == FLIPPED

    cdef inline double error(self) noexcept nogil:
        return self.system.lines[VALUE][0]

    cdef bint solve(self) noexcept nogil:
        """Solve from nothing. In this order every intermediate model has full rank."""
        cdef Py_ssize_t place, size = self.system.size
        cdef Unknown* unknowns = self.system.unknowns
        for place in range(size if self.any_flipped else 0):
            if unknowns[place].role == FLIPPED:
                self.system.lines[VALUE][place] = -2 * self.line.penalty
                self.system.lines[SLOPE][place] = -2
        for place in range(1, size):
            if unknowns[place].role == REMOVED and not self.release_column(place):
                return False
        cdef double slope, value = self.gather_row(&slope)
        if not release(&self.system, 0, 1, value, slope):
            return False
        for place in range(1, size):
            if unknowns[place].role == ADDED and not self.release_column(place):
                return False
        if self.system.delicate:
            self.refine()
        return True

    cdef void refine(self) noexcept nogil:
        """Correct u by what its equations still fail by: one step of iterative refinement."""
        cdef Py_ssize_t place, size = self.system.size
        cdef double* values = self.system.lines[IMAGE]
        cdef double* slopes = self.system.lines[SPARE]
        cdef const double* row
        values[0] = self.gather_row(slopes)
        for place in range(1, size):
            values[place] = self.gather(place, slopes + place)
        for place in range(size):
            row = self.system.inverse + place * self.system.capacity
            add_multiple(self.system.lines[VALUE], -values[place], row, size)
            add_multiple(self.system.lines[SLOPE], -slopes[place], row, size)

    cdef inline double gather_row(self, double* rate) noexcept nogil:
        """Put the row's own equation in BORDER. Return by how much it fails, and the slope."""
        cdef double* border = self.system.lines[BORDER]
        cdef double value = self.r0 + self.line.penalty * self.r1, slope = self.r1
        cdef Py_ssize_t place
        for place in range(self.system.size):
            border[place] = self.row[self.system.unknowns[place].index] if place else self.diagonal
            value += border[place] * self.system.lines[VALUE][place]
            slope += border[place] * self.system.lines[SLOPE][place]
        rate[0] = slope
        return value

    cdef inline double gather(self, Py_ssize_t place, double* rate) noexcept nogil:
        """Put a departed column's row of the matrix in BORDER. Return its v less its target."""
        cdef const Unknown* unknowns = self.system.unknowns
        cdef const double* values = self.system.lines[VALUE]
        cdef const double* slopes = self.system.lines[SLOPE]
        cdef double* border = self.system.lines[BORDER]
        cdef Py_ssize_t i, column = unknowns[place].index
        cdef double entry, slope = -self.system.lines[WEIGHT][place]
        cdef double value = self.tableau.v0[column] + self.line.penalty * slope
        for i in range(self.system.size):
            entry = unknowns[i].column[column]
            border[i] = entry
            value += entry * values[i]
            slope += entry * slopes[i]
        rate[0] = slope
        return value

    cdef inline bint release_column(self, Py_ssize_t place) noexcept nogil:
        cdef double slope, value = self.gather(place, &slope)
        # A column in the anchor's span has a diagonal entry that is all rounding.
        cdef double magnitude = self.system.unknowns[place].scales[MAGNITUDE]
        cdef double scale = fabs(self.system.lines[BORDER][place])
        scale += CANCELLED * magnitude * magnitude
        return release(&self.system, place, scale, value, slope)

    cdef inline double norm(self, double* rate) noexcept nogil:
        """Return the fold's t at the present lambda, and its slope."""
        cdef Py_ssize_t place, size = padded(self.system.size)
        cdef const double* weights = self.system.lines[WEIGHT]
        cdef double slope, t = self.tableau.t0 + self.line.penalty * self.tableau.t1
        t += dot(weights, self.system.lines[VALUE], size)
        rate[0] = self.tableau.t1 + dot(weights, self.system.lines[SLOPE], size)
        for place in range(self.system.size if self.any_flipped else 0):
            if self.system.unknowns[place].role == FLIPPED:
                t += 2 * self.gather(place, &slope)
                rate[0] += 2 * slope
        return t

    cdef inline double departure(self, double penalty) noexcept nogil:
        """Bound how far an inactive entry of v is from the anchor's at a lambda, for its norm."""
        cdef const Unknown* unknowns = self.system.unknowns
        cdef const double* values = self.system.lines[VALUE]
        cdef const double* slopes = self.system.lines[SLOPE]
        cdef double gap, square = 0, travel = penalty - self.line.penalty
        cdef double error = values[0] + travel * slopes[0]
        cdef Py_ssize_t place, column
        if self.any_flipped or self.system.delicate:
            return INFINITY
        # The squared move of the residual is u'|T|u, and the equations give T u.
        for place in range(1, self.system.size):
            column = unknowns[place].index
            gap = penalty * self.system.lines[WEIGHT][place] - self.tableau.v0[column]
            gap = (gap - error * self.row[column]) * (values[place] + travel * slopes[place])
            square += (1 - 2 * fabs(unknowns[place].sign)) * gap
        return 1.01 * (fabs(error) * self.row_reach + sqrt(fabs(square))) + 1e-6 * self.y_norm

    cdef bint is_accurate(self, double travel, double t_slope) noexcept nogil:
        """Check the fold's equations a step ahead, and their effect on the held-out error."""
        cdef const Unknown* unknown
        cdef const double* influence = self.system.inverse
        cdef const double* values = self.system.lines[VALUE]
        cdef const double* slopes = self.system.lines[SLOPE]
        cdef double u, penalty = self.line.penalty + travel, error = values[0] + travel * slopes[0]
        cdef double row_residual = self.r0 + penalty * self.r1 + self.diagonal * error
        cdef const double* noise
        cdef double residual, drift = 0, sensitivity = fabs(influence[0])
        cdef double magnitude = self.y_norm + fabs(error), reach = magnitude
        cdef double t_terms = fabs(self.tableau.t0) + fabs(penalty * self.tableau.t1)
        cdef Py_ssize_t place
        for place in range(1, self.system.size):
            unknown = self.system.unknowns + place
            u = values[place] + travel * slopes[place]
            row_residual += u * self.row[unknown.index]
            residual = self.line.value[unknown.index] + travel * self.line.slope[unknown.index]
            residual -= unknown.sign * penalty
            noise = self.line.entry_noise if unknown.role == ADDED else self.line.exit_noise
            if fabs(residual) * ROUNDING > ACCURACY * noise[unknown.index]:
                if unknown.role != FLIPPED:
                    return False
            drift += influence[place] * residual
            sensitivity += fabs(influence[place]) * unknown.scales[OWN_NORM]
            reach += fabs(u) * unknown.scales[OWN_NORM]
            magnitude += fabs(u) * unknown.scales[MAGNITUDE]
            t_terms += fabs(u * self.system.lines[WEIGHT][place])
        drift = fabs(drift + influence[0] * row_residual)
        # What rounding in the anchor itself can do, which no residual shows.
        cdef double inherited = DBL_EPSILON * (
            sensitivity * reach * self.tableau.row_conditioning
            + min(4 * sensitivity, 100.0) * (self.tableau.conditioning * self.y_norm + magnitude)
        )
        if t_slope:
            t_terms *= fabs(slopes[0] / t_slope)
            inherited += DBL_EPSILON * self.tableau.conditioning * t_terms
        # The row's leverage is rounded too, which moves an outlier's error in proportion to it.
        cdef double blur = leverage_rounding(&self.tableau, 1 + self.diagonal)
        return (
            drift <= 0.1 * ACCURACY * self.spread
            and inherited <= ACCURACY * self.matrix.y_spread
            and blur * fabs(influence[0] * error) <= ACCURACY * self.spread
        )
