# An anchor: one active set of the full path, from which the folds depart.
#
# With A the active columns, G = X_A'X_A, B = inverse(G) X_A'X_N and Z = X_N - X_A B:
#
#     T = [ inverse(G)   B   ]    v0 = [ -b  ]    v1 = [ inverse(G) s ]
#         [ B'         -Z'Z  ]         [ Z'y ]         [ B's          ]
#
# G is never formed: its inverse comes of X_A = Q R. Where it loses few digits, Q'X is found from
# X_A'X, and Z'Z by subtraction. docs/method.md has the derivation.

cimport cython
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport NAN, fabs, sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from ..native.blas cimport invert_triangle, multiply
from ..native.memory cimport Arena, no_memory
from ..native.products cimport dots, subtract_columns
from ..native.simd cimport load_acquire, store_release
from ..native.tolerances cimport BY_GRAM_CONDITIONING, NEAR_SPAN, ROUNDING
from ..native.vectors cimport dot, largest_product, padded, scale_into, sum_of_squares
from ..path.qr cimport ActiveQR
from .ordering cimport FEWEST_TO_ORDER, anchor_slack, permute, put_near_columns_first
from .schedule cimport fill_schedule
from .tableau cimport BUNDLE, MAGNITUDE, NOISE, OWN_NORM, PEAKS, TABLEAU_LINES, Boundary, Tableau

cdef enum:
    # A fold is expected to move a constraint by fewer standard deviations than this. Columns
    # further from their bounds are computed only if some fold does ask for them.
    REACH = 7
    COLUMNS_AT_ONCE = 96
    WORTH_A_CHECK = 100_000_000  # multiplications


@cython.final
cdef class Anchor:
    def __cinit__(self):
        # Cython 3.1's own mutex cannot be declared in a .pxd that other modules read.
        self.lock = PyThread_allocate_lock()
        if not self.lock:
            no_memory()

    def __dealloc__(self):
        if self.lock:
            PyThread_free_lock(self.lock)

    def __init__(self, ActiveQR qr, window, check):
        """Move a factorisation to the window's anchor and copy it. `lay_out` comes next.

        `check` is called before columns of T are computed, so that Ctrl-C need not wait for all.
        """
        cdef const signed char[::1] signs = window.signs
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j, k
        qr.move_to(signs)
        self.matrix, self.arena, self.check = qr.matrix, Arena(), check
        self.length, self.events = qr.length(), len(window.events)
        self.penalties[0], self.penalties[1] = window.penalties
        self.event_columns = self.arena.ints(2 * self.events)
        self.event_signs = self.event_columns + self.events
        for j, (column, sign) in enumerate(window.events):
            self.event_columns[j], self.event_signs[j] = column, sign
        t.anchor, t.fetch = <void*>self, fetch_column
        t.signs = <signed char*>self.arena.copied(&signs[0], self.matrix.p)
        t.window.opening = self.boundary(window.opening)
        t.window.closing = self.boundary(window.closing)
        t.window.penalty, t.window.anchor_penalty = self.penalties[0], window.anchor_penalty
        t.window.start, t.window.stop, t.window.weight = window.start, window.stop, window.weight
        t.window.foresight = 3 * (self.penalties[0] - self.penalties[1]) / (self.events + 1)
        t.p, t.width, t.size = self.matrix.p, padded(self.matrix.p), qr.size
        k = t.size
        t.rows.active = <int*>self.arena.copied(qr.active, k * sizeof(int))
        t.rows.r_inverse = self.arena.doubles(k * k)
        self.gain = <double*>self.arena.copied(qr.gain, k * sizeof(double))
        self.residual = <double*>self.arena.copied(qr.residual, self.length * sizeof(double))
        self.q = self.arena.doubles(k * self.length)
        for j in range(k):
            memcpy(self.q + j * self.length, qr.direction(j), self.length * sizeof(double))
            memcpy(t.rows.r_inverse + j * k, qr.r + j * qr.capacity, (j + 1) * sizeof(double))

    cdef Boundary boundary(self, const signed char[::1] signs) except *:
        cdef Py_ssize_t p = self.matrix.p
        return Boundary(<signed char*>self.arena.copied(&signs[0], p), self.arena.ints(p), 0)

    def lay_out(self, Py_ssize_t rows, bint compressed, gram):
        """Compute all but T. `GramRows` with the active columns' make that quicker, or are None."""
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j
        cdef double stray
        self.gram, self.places = gram or (None, None)
        with nogil:
            t.columns = <const double**>self.arena.take(t.p * sizeof(double*))
            t.ordering.order = self.arena.ints(3 * t.p)
            t.ordering.number, self.likely = t.ordering.order + t.p, t.ordering.order + 2 * t.p
            for j in range(t.p):
                t.ordering.order[j] = t.ordering.number[j] = <int>j
            self.fill_row_map()
            self.fill_lines()
            t.row_conditioning = max(t.conditioning, 1.0) if compressed or self.by_gram else 1
            t.rows.scores, t.rows.scores_stride = NULL if compressed else self.q, self.length
            if t.p >= FEWEST_TO_ORDER:
                # In t, a fold's lambda strays a little from the full path's.
                stray = 0.15 * (self.penalties[0] - self.penalties[1]) + 0.02 * self.penalties[0]
                t.ordering.low = max(self.penalties[1] - stray, 0.0)
                t.ordering.high = self.penalties[0] + stray
                put_near_columns_first(t, self.arena, self.matrix.positive)
            list_changes(&t.window.opening, t)
            list_changes(&t.window.closing, t)
            for j in range(self.events):
                self.event_columns[j] = t.ordering.number[self.event_columns[j]]
            self.n_likely = self.list_likely(rows, self.likely)

    def wanted(self):
        """List the columns whose `GramRows` would make `finish` quicker."""
        cdef Py_ssize_t j, count = self.n_likely * self.by_gram
        return [self.tableau.ordering.order[self.likely[j]] for j in range(count)]

    def finish(self, bint in_step, gram):
        """Compute the columns of T that the folds are likely to use."""
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j, first = 0, count = self.n_likely
        cdef const double* block
        self.gram, self.places = gram or (None, None)
        with nogil:
            while first < count:
                if count * t.p * self.matrix.stride > WORTH_A_CHECK:
                    with gil:
                        self.check()
                block = self.compute_columns(
                    self.likely + first, min(count - first, COLUMNS_AT_ONCE)
                )
                for j in range(first, min(count, first + COLUMNS_AT_ONCE)):
                    t.columns[self.likely[j]] = block + (j - first) * column_stride(t)
                first += COLUMNS_AT_ONCE
            if in_step and not t.window.weight:
                fill_schedule(t, self.arena, self.event_columns, self.event_signs, self.events)

    cdef inline const double* gram_row(self, Py_ssize_t column) noexcept nogil:
        """The products of one of the design's columns with all, or NULL."""
        return &self.gram[self.places[column], 0] if self.places[column] >= 0 else NULL

    cdef int fill_row_map(self) except -1 nogil:
        """Columns: Q'x_j if j is inactive, else its signed row of inverse(R); -Q'y; their sum."""
        cdef Tableau* t = &self.tableau
        cdef int k = <int>t.size
        cdef Py_ssize_t a, i, stride = self.matrix.stride
        cdef double weight
        cdef double* share
        t.rows.matrix = self.arena.doubles(k * (t.p + 2))
        if k:
            invert_triangle("U", t.rows.r_inverse, k)
        for a in range(k):
            weight = 0
            for i in range(a + 1):
                weight += fabs(t.rows.r_inverse[a * k + i]) * self.matrix.norm[t.rows.active[i]]
            t.conditioning = max(t.conditioning, weight)
        self.by_gram = self.gram is not None and self.project_by_gram()
        if not self.by_gram:
            multiply(
                "TN", k, t.p, stride, 1, self.q, self.length, self.matrix.columns, stride, 0,
                t.rows.matrix, k,
            )
        for a in range(k):
            share = t.rows.matrix + t.rows.active[a] * <Py_ssize_t>k
            for i in range(k):
                share[i] = t.signs[t.rows.active[a]] * t.rows.r_inverse[i * k + a]
                t.rows.matrix[(t.p + 1) * k + i] += share[i]
            t.rows.matrix[t.p * k + a] = -self.gain[a]
        return 0

    cdef bint project_by_gram(self) except -1 nogil:
        """Find Q'X from X_A'X. Return whether that, and Z'Z by subtraction, keep their digits."""
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j, k = t.size
        cdef double inside
        if t.conditioning > BY_GRAM_CONDITIONING:
            return False
        cdef double* products = <double*>malloc((k * t.p + 1) * sizeof(double))
        if not products:
            no_memory()
        for j in range(k):
            memcpy(products + j * t.p, self.gram_row(t.rows.active[j]), t.p * sizeof(double))
        for j in range(0, k, 64):  # by panels, since inverse(R) is triangular
            multiply(
                "TT", min(64, k - j), t.p, min(j + 64, k), 1, t.rows.r_inverse + j * k, k, products,
                t.p, 0, t.rows.matrix + j, k,
            )
        free(products)
        for j in range(t.p):
            inside = sum_of_squares(t.rows.matrix + j * k, k) / self.matrix.norm[j] ** 2
            if not t.signs[j] and inside > 1 - NEAR_SPAN:
                return False
        return True

    cdef int fill_lines(self) except -1 nogil:
        cdef Tableau* t = &self.tableau
        cdef Py_ssize_t j, k = t.size, stride = self.matrix.stride
        cdef double norm
        t.v0 = self.arena.doubles(TABLEAU_LINES * t.width)
        t.entry_noise, t.exit_noise = t.v0 + 3 * t.width, t.v0 + 4 * t.width
        t.per_norm = t.v0 + 5 * t.width
        t.v1, t.inactive = t.v0 + t.width, t.v0 + 2 * t.width
        multiply("TN", t.p, 2, k, 1, t.rows.matrix, k, t.rows.matrix + t.p * k, k, 0, t.v0, t.width)
        dots(self.matrix.columns, stride, NULL, t.p, self.residual, stride, t.inactive)
        for j in range(t.p):
            norm = self.matrix.norm[j]
            t.entry_noise[j] = ROUNDING * self.matrix.y_norm * norm
            t.exit_noise[j] = ROUNDING * self.matrix.y_norm / norm
            if t.signs[j]:
                norm = sqrt(sum_of_squares(t.rows.matrix + j * k, k))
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
            if slack <= reach:
                # The share of an inactive column that lies outside the active span.
                square = sum_of_squares(t.rows.matrix + j * k, k) * t.per_norm[j] * t.per_norm[j]
                which[count] = <int>j
                count += slack <= reach * (1 if t.signs[j] else sqrt(fabs(1 - square)))
        return min(count, rows + rows // 2)  # which keeps T about as small as X

    cdef const double* compute_columns(self, const int* which, Py_ssize_t count) except NULL nogil:
        """Return columns of T, each followed by its scales and peaks."""
        cdef const Tableau* t = &self.tableau
        cdef Py_ssize_t c, j, direct = 0, k = t.size, apart = column_stride(t)
        cdef double* block = self.arena.doubles(count * apart)
        cdef double* shares = <double*>malloc((count * k + 1) * sizeof(double))
        cdef double* column
        cdef const double* products
        if not shares:
            no_memory()
        for c in range(count):
            memcpy(shares + c * k, t.rows.matrix + which[c] * k, k * sizeof(double))
        # An active column moves the residual within the span of Q, so X is not needed.
        while direct < count and (
            t.signs[which[direct]]
            or (self.by_gram and self.gram_row(t.ordering.order[which[direct]]))
        ):
            direct += 1
        multiply("TN", t.p, direct, k, 1, t.rows.matrix, k, shares, k, 0, block, apart)
        for c in range(direct):
            column = block + c * apart
            if not t.signs[which[c]]:
                products = self.gram_row(t.ordering.order[which[c]])
                for j in range(t.p):
                    column[j] -= t.inactive[j] * products[t.ordering.order[j]]
            self.finish_column(which[c], column, fabs(column[which[c]]))
        try:
            if direct < count:
                column = block + direct * apart
                self.compute_from_data(which + direct, count - direct, shares + direct * k, column)
        finally:
            free(shares)
        return block

    cdef int compute_from_data(
        self, const int* which, Py_ssize_t count, const double* shares, double* block
    ) except -1 nogil:
        """Fill in columns of T from their z_j, given their `shares` Q'x_j."""
        cdef const Tableau* t = &self.tableau
        cdef Py_ssize_t c, a, k = t.size, length = self.length, apart = column_stride(t)
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double* moves = <double*>calloc(count * (length + k) + k + t.p, sizeof(double))
        if not moves:
            no_memory()
        cdef double* on_active = moves + count * length
        cdef double* spare = on_active + count * k
        cdef double* column
        cdef double norm
        for c in range(count):
            column = <double*>self.matrix.columns + t.ordering.order[which[c]] * rows
            scale_into(moves + c * length, -t.inactive[which[c]], column, rows)
        multiply("NN", k, count, k, 1, t.rows.r_inverse, k, shares, k, 0, on_active, k)
        multiply("NN", length, count, k, 1, self.q, length, shares, k, 1, moves, length)
        for c in range(count):
            # Projecting again keeps Z'Z accurate for a column that is close to the active span.
            column, norm = moves + c * length, self.matrix.norm[t.ordering.order[which[c]]]
            if not t.signs[which[c]] and dot(column, column, length) < NEAR_SPAN * norm * norm:
                dots(self.q, length, NULL, k, column, length, spare)
                subtract_columns(column, self.q, length, spare, k, length)
        multiply(
            "TN", t.p, count, rows, 1, self.matrix.columns, rows, moves, length, 0, block, apart
        )
        for c in range(count):
            column = block + c * apart
            if t.ordering.clearances:
                permute(column, sizeof(double), t, <char*>spare)
            for a in range(k):
                column[t.ordering.number[t.rows.active[a]]] = (
                    t.signs[t.ordering.number[t.rows.active[a]]] * on_active[c * k + a]
                )
            self.finish_column(
                which[c], column, dot(moves + c * length, moves + c * length, length)
            )
        free(moves)
        return 0

    cdef const double* fetch(self, int index) except NULL nogil:
        """Compute a column that was not foreseen. Any thread may ask."""
        if 500 * self.tableau.p * self.length > WORTH_A_CHECK:
            with gil:
                self.check()
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        try:
            if not load_acquire(self.tableau.columns + index):
                store_release(self.tableau.columns + index, self.compute_columns(&index, 1))
        finally:
            PyThread_release_lock(self.lock)
        return load_acquire(self.tableau.columns + index)

    cdef void finish_column(self, int index, double* column, double square) noexcept nogil:
        cdef const Tableau* t = &self.tableau
        cdef double* scales = column + t.width
        cdef double inactive = t.inactive[index]
        cdef double ridge_root = self.matrix.ridge_root[t.ordering.order[index]]
        cdef Py_ssize_t a, j
        square += inactive * ridge_root * ridge_root
        scales[OWN_NORM] = sqrt(square)
        scales[MAGNITUDE] = inactive * self.matrix.norm[t.ordering.order[index]]
        scales[NOISE] = inactive * self.matrix.noise[t.ordering.order[index]]
        for a in range(t.size):
            j = t.rows.active[a]
            scales[MAGNITUDE] += fabs(column[t.ordering.number[j]]) * self.matrix.norm[j]
            scales[NOISE] += fabs(column[t.ordering.number[j]]) * self.matrix.noise[j]
        column[index] = 0
        for j in range(t.width // BUNDLE):
            scales[PEAKS + j] = largest_product(
                column + j * BUNDLE, t.per_norm + j * BUNDLE, BUNDLE
            )
        column[index] = -square if inactive else square


cdef inline Py_ssize_t column_stride(const Tableau* t) noexcept nogil:
    return t.width + PEAKS + padded(t.width // BUNDLE)


cdef void list_changes(Boundary* boundary, const Tableau* t) noexcept nogil:
    cdef int j
    for j in range(t.p):
        boundary.changed[boundary.changes] = j
        boundary.changes += t.signs[j] != boundary.signs[j]


cdef const double* fetch_column(void* owner, int index) except NULL nogil:
    return (<Anchor>owner).fetch(index)
