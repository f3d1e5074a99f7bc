# An anchor: one active set of the full path, from which the folds depart.
#
# With A the active columns, G = X_A'X_A, B = inverse(G) X_A'X_N and Z = X_N - X_A B:
#
#     T = [ inverse(G)   B   ]    v0 = [ -b  ]    v1 = [ inverse(G) s ]
#         [ B'         -Z'Z  ]         [ Z'y ]         [ B's          ]
#
# All of it comes from X_A = Q R, never from G. docs/method.md has the derivation.

cdef enum:
    # A fold is expected to move a constraint by fewer standard deviations than this. Columns
    # further from their bounds are computed only if some fold does ask for them.
    REACH = 7
    COLUMNS_AT_ONCE = 96
    WORTH_A_CHECK = 100_000_000  # multiplications


@cython.final
cdef class Anchor:
    cdef Tableau tableau
    cdef Matrix matrix
    cdef Arena arena
    cdef object check
    cdef double[2] penalties
    cdef Py_ssize_t length, events  # of Q's columns; in the window
    cdef int* event_columns
    cdef int* event_signs
    cdef double* q
    cdef double* gain
    cdef double* residual

    def __init__(self, Factor factor, window, check):
        """Move a factorisation to the window's anchor and copy it. `build` does the rest.

        `check` is called before columns of T are computed, so that Ctrl-C need not wait for all.
        """
        cdef const signed char[::1] signs = window.signs, next_signs = window.next_signs
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j, k
        factor.move_to(signs)
        self.matrix, self.arena, self.check = factor.matrix, Arena(), check
        self.length, self.events = factor.length(), len(window.events)
        self.penalties[0], self.penalties[1] = window.penalties
        self.event_columns = self.arena.ints(2 * self.events)
        self.event_signs = self.event_columns + self.events
        for j, (column, sign) in enumerate(window.events):
            self.event_columns[j], self.event_signs[j] = column, sign
        t.owner = <void*>self
        t.signs = <signed char*>self.arena.copied(&signs[0], self.matrix.p)
        t.next_signs = <signed char*>self.arena.copied(&next_signs[0], self.matrix.p)
        t.start, t.stop, t.weight = window.start, window.stop, window.weight
        t.foresight = 3 * (self.penalties[0] - self.penalties[1]) / (self.events + 1)
        t.p, t.width, t.size = self.matrix.p, padded(self.matrix.p), factor.size
        k = t.size
        t.active = <int*>self.arena.copied(factor.active, k * sizeof(int))
        t.r_inverse = self.arena.doubles(k * k)
        self.gain = <double*>self.arena.copied(factor.gain, k * sizeof(double))
        self.residual = <double*>self.arena.copied(factor.residual, self.length * sizeof(double))
        self.q = self.arena.doubles(k * self.length)
        for j in range(k):
            memcpy(self.q + j * self.length, factor.direction(j), self.length * sizeof(double))
            memcpy(t.r_inverse + j * k, factor.r + j * factor.capacity, (j + 1) * sizeof(double))

    def build(self, Py_ssize_t rows, bint compressed, bint in_step, bint abreast):
        """Compute the tableau, with the columns of T that the folds are likely to use."""
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j, count, first = 0
        cdef const double* block
        cdef int* which
        cdef double stray
        with nogil:
            t.columns = <const double**>self.arena.take(t.p * sizeof(double*))
            t.order = self.arena.ints(4 * t.p)
            t.number, t.changed, which = t.order + t.p, t.order + 2 * t.p, t.order + 3 * t.p
            for j in range(t.p):
                t.order[j] = t.number[j] = <int>j
            self.fill_row_map()
            self.fill_lines()
            t.row_conditioning = max(t.conditioning, 1.0) if compressed else 1
            t.scores, t.scores_stride = NULL if compressed else self.q, self.length
            if t.p >= FEWEST_TO_ORDER:
                # In t, a fold's lambda strays a little from the full path's.
                stray = 0.15 * (self.penalties[0] - self.penalties[1]) + 0.02 * self.penalties[0]
                t.low, t.high = max(self.penalties[1] - stray, 0.0), self.penalties[0] + stray
                put_near_columns_first(t, self.arena, self.matrix.positive)
            for j in range(t.p):
                t.changed[t.changes] = <int>j
                t.changes += t.signs[j] != t.next_signs[j]
            for j in range(self.events):
                self.event_columns[j] = t.number[self.event_columns[j]]
            t.abreast = abreast
            count = self.list_likely(rows, which)
            while first < count:
                if count * t.p * self.matrix.stride > WORTH_A_CHECK:
                    with gil:
                        self.check()
                block = self.compute_columns(which + first, min(count - first, COLUMNS_AT_ONCE))
                for j in range(first, min(count, first + COLUMNS_AT_ONCE)):
                    t.columns[which[j]] = block + (j - first) * (t.width + 8)
                first += COLUMNS_AT_ONCE
            if in_step and not t.weight:
                fill_schedule(t, self.arena, self.event_columns, self.event_signs, self.events)

    cdef int fill_row_map(self) except -1 nogil:
        """Columns: Q'x_j if j is inactive, else its signed row of inverse(R); -Q'y; their sum."""
        cdef Tableau* t = &self.tableau
        cdef int info, k = <int>t.size
        cdef Py_ssize_t a, i, stride = self.matrix.stride
        cdef double weight
        cdef double* share
        t.row_map = self.arena.doubles(k * (t.p + 2))
        if k == 0:
            return 0
        dtrtri("U", "N", &k, t.r_inverse, &k, &info)
        multiply(
            "TN", k, t.p, stride, 1, self.q, self.length, self.matrix.columns, stride, 0,
            t.row_map, k,
        )
        for a in range(k):
            share, weight = t.row_map + t.active[a] * <Py_ssize_t>k, 0
            for i in range(k):
                share[i] = t.signs[t.active[a]] * t.r_inverse[i * k + a]
                t.row_map[(t.p + 1) * k + i] += share[i]
                weight += fabs(t.r_inverse[a * k + i]) * self.matrix.norm[t.active[i]]
            t.row_map[t.p * k + a] = -self.gain[a]
            t.conditioning = max(t.conditioning, weight)
        return 0

    cdef int fill_lines(self) except -1 nogil:
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j, k = t.size, stride = self.matrix.stride
        cdef double norm
        t.v0 = self.arena.doubles(TABLEAU_LINES * t.width)
        t.entry_noise, t.exit_noise = t.v0 + 3 * t.width, t.v0 + 4 * t.width
        t.per_norm = t.v0 + 5 * t.width
        t.v1, t.inactive = t.v0 + t.width, t.v0 + 2 * t.width
        multiply("TN", t.p, 2, k, 1, t.row_map, k, t.row_map + t.p * k, k, 0, t.v0, t.width)
        dots(self.matrix.columns, stride, NULL, t.p, self.residual, stride, t.inactive)
        for j in range(t.p):
            norm = self.matrix.norm[j]
            t.entry_noise[j] = ROUNDING * self.matrix.y_norm * norm
            t.exit_noise[j] = ROUNDING * self.matrix.y_norm / norm
            if t.signs[j]:
                norm = sqrt(sum_of_squares(t.row_map + j * k, k))
                t.t0 -= t.v0[j]
                t.t1 -= t.v1[j]
            else:
                t.v0[j] = t.inactive[j]
            t.inactive[j], t.per_norm[j] = not t.signs[j], 1 / norm
        for j in range(t.p, t.width):
            t.inactive[j] = NAN
        return 0

    cdef Py_ssize_t list_likely(self, Py_ssize_t rows, int* which) noexcept nogil:
        """Guess which columns some fold will use. A wrong guess costs only time."""
        cdef const Tableau* t = &self.tableau
        cdef Py_ssize_t j, count = 0, k = t.size
        cdef double slack, square, low = self.penalties[1]
        cdef double reach = dot(self.residual, self.residual, self.length) - low * low * t.t1
        reach = REACH * sqrt(reach) / max(rows - k, 1)
        for j in range(t.p):
            slack = t.per_norm[j] * min(
                anchor_slack(t, j, self.penalties[0], self.matrix.positive),
                anchor_slack(t, j, low, self.matrix.positive),
            )
            if t.abreast:
                which[count] = <int>j
                count += 1
            elif slack <= reach:
                # The share of an inactive column that lies outside the active span.
                square = sum_of_squares(t.row_map + j * k, k) * t.per_norm[j] * t.per_norm[j]
                which[count] = <int>j
                count += slack <= reach * (1 if t.signs[j] else sqrt(fabs(1 - square)))
        return min(count, rows + rows // 2)  # which keeps T about as small as X

    cdef const double* compute_columns(self, const int* which, Py_ssize_t count) except NULL nogil:
        """Return columns of T, `width` + 8 apart, each followed by its scales."""
        cdef const Tableau* t = &self.tableau
        cdef Py_ssize_t c, k = t.size, length = self.length, rows = self.matrix.stride
        cdef double* block = self.arena.doubles(count * (t.width + 8))
        cdef double* moves = <double*>calloc(count * (length + 2 * k) + t.p, sizeof(double))
        if not moves:
            no_memory()
        cdef double* shares = moves + count * length
        cdef double* on_active = shares + count * k
        cdef char* spare = <char*>(on_active + count * k)
        cdef const double* data
        cdef double* move
        cdef double norm
        for c in range(count):
            memcpy(shares + c * k, t.row_map + which[c] * k, k * sizeof(double))
            if not t.signs[which[c]]:
                data = self.matrix.columns + t.order[which[c]] * rows
                scale_into(moves + c * length, -1, data, rows)
        multiply("NN", k, count, k, 1, t.r_inverse, k, shares, k, 0, on_active, k)
        multiply("NN", length, count, k, 1, self.q, length, shares, k, 1, moves, length)
        for c in range(count):
            # Projecting again keeps Z'Z accurate for a column that is close to the active span.
            move, norm = moves + c * length, self.matrix.norm[t.order[which[c]]]
            if not t.signs[which[c]] and dot(move, move, length) < 1e-2 * norm * norm:
                dots(self.q, length, NULL, k, move, length, shares)
                subtract_columns(move, self.q, length, shares, k, length)
        multiply(
            "TN", t.p, count, rows, 1, self.matrix.columns, rows, moves, length, 0, block,
            t.width + 8,
        )
        for c in range(count):
            if t.clearances:
                permute(block + c * (t.width + 8), sizeof(double), t, spare)
            self.finish_column(
                which[c], block + c * (t.width + 8), on_active + c * k,
                dot(moves + c * length, moves + c * length, length),
            )
        free(moves)
        return block

    cdef void finish_column(
        self, int index, double* column, const double* on_active, double square
    ) noexcept nogil:
        cdef const Tableau* t = &self.tableau
        cdef double* scales = column + t.width
        cdef double inactive = t.inactive[index]
        cdef double ridge_root = self.matrix.ridge_root[t.order[index]]
        cdef Py_ssize_t a, j
        square += inactive * ridge_root * ridge_root
        scales[OWN_NORM] = sqrt(square)
        scales[MAGNITUDE] = inactive * self.matrix.norm[t.order[index]]
        scales[GRAIN] = inactive * self.matrix.noise[t.order[index]]
        for a in range(t.size):
            j = t.active[a]
            column[t.number[j]] = t.signs[t.number[j]] * on_active[a]
            scales[MAGNITUDE] += fabs(on_active[a]) * self.matrix.norm[j]
            scales[GRAIN] += fabs(on_active[a]) * self.matrix.noise[j]
        column[index] = -square if inactive else square

    cdef int fetch(self, int index) except -1 nogil:
        """Compute a column that was not foreseen. Any thread may ask, and the GIL is the lock."""
        cdef const double* column
        with gil:
            self.check()
            column = self.compute_columns(&index, 1)
        # Taking the GIL again makes the column visible to other threads before its address is.
        with gil:
            self.tableau.columns[index] = column
        return 0
