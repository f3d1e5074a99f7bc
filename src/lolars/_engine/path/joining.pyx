# A fold that joins its own path midway, from the full fit's solution.
#
# That solution has the right signs for the fold, but is not optimal for it. So the primal
# active-set method descends from there at a fixed lambda. It moves towards the stationary point of
# the present signs, drops each column that reaches 0 on the way, and on arrival adds a few of the
# columns that are past their bounds.
#
# build: per processor

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from ..design.matrix cimport Matrix
from ..native.tolerances cimport AMBIGUOUS, CLEARANCE, LEAST_FREE, ROUNDING
from ..native.vectors cimport add_multiple, blend, dot, padded
from .homotopy cimport DOUBTFUL, NEEDS_SCREEN, WALKING, QRHomotopy
from .qr cimport ActiveQR
from .segment cimport Move

cdef enum:
    AT_ONCE = 8  # columns that are added before a descent
    MOST_ROUNDS = 60


@cython.final
cdef class JoiningHomotopy(QRHomotopy):
    """It needs a screen. It is `doubtful`, and has logged nothing, if the join has failed."""

    cdef ActiveQR full
    cdef double latest
    cdef readonly bint joined
    cdef Py_ssize_t rounds

    def take_over(self, ActiveQR full, double latest):
        """Be given the starting point's `full_factor`, and the last position at which to begin."""
        self.full, self.latest = full, latest

    cdef int factorise(self, const int* columns, Py_ssize_t size) except -1 nogil:
        return downdate(self.qr, self.full) or self.qr.add(columns, size)

    cdef int start_watching(self) except -1 nogil:
        self.descend()
        self.ask_for_screen()
        return 0

    cdef void ask_for_screen(self) noexcept nogil:
        self.place_cone(1, 0)
        self.progress = NEEDS_SCREEN

    cdef int advance(self, double stop) except -1 nogil:
        while self.progress == WALKING and self.steps_left > 0 and not self.joined:
            self.rounds, self.steps_left = self.rounds + 1, self.steps_left - AT_ONCE
            if self.rounds > MOST_ROUNDS or self.qr.strained:
                self.progress = DOUBTFUL
            elif self.add_columns() or self.shrink():
                self.descend()
                self.regroup()
            elif not self.is_screened():
                self.ask_for_screen()
            elif self.is_unique():
                self.joined = True
                self.log(Move(1, 0, -1, 0, 0), 0, self.qr.direction(0))
            else:
                self.progress = DOUBTFUL
        return QRHomotopy.advance(self, stop)

    cdef int log(self, Move move, double gain, const double* direction) except -1 nogil:
        return QRHomotopy.log(self, move, gain, direction) if self.joined else 0

    cdef inline double excess(self, Py_ssize_t position) noexcept nogil:
        cdef double correlation = self.correlation[position]
        return (correlation if self.matrix.positive else fabs(correlation)) - self.penalty

    cdef bint add_columns(self) except -1 nogil:
        """Add the watched columns that are furthest past their bounds. Say if there were any."""
        cdef Py_ssize_t count, j
        cdef double excess, worst
        cdef Move move
        for count in range(AT_ONCE):
            move, worst = Move(1, 0, -1, 0, 0), 0
            for j in range(self.watching):
                excess = self.excess(j) / self.matrix.norm[self.watched[j]]
                if excess > worst and self.excess(j) > AMBIGUOUS * self.penalty:
                    worst, move.column, move.position = excess, self.watched[j], j
                    move.sign = 1 if self.correlation[j] > 0 else -1
            if move.column < 0:
                return count > 0
            if not self.stage(move):
                self.progress = DOUBTFUL
                break
            self.pivot(move)
        return True

    cdef bint shrink(self) noexcept nogil:
        """Raise lambda if t is beyond the latest position, and say so."""
        if not self.by_norm or self.norm <= self.latest:
            return False
        self.find_shrinkage()
        self.penalty *= 1 + (self.norm - 0.99 * self.latest) * self.penalty / dot(
            self.coef_end, self.coef_end, padded(self.qr.size)
        )
        return True

    cdef int descend(self) except -1 nogil:
        """Go to a stationary point of these signs, or of as many of them as hold on the way."""
        cdef Py_ssize_t j
        cdef double slack, excess
        cdef double* goal
        cdef Move move
        while True:
            self.find_shrinkage()
            add_multiple(self.coef_end, 1, self.qr.gain, self.qr.size)
            goal = self.qr.correction
            self.qr.solve(self.coef_end, goal)
            move = Move(0, 1, -1, 0, 0)
            for j in range(self.qr.size):
                slack = max(self.coef_signs[j] * self.coef[j], 0.0)
                excess = -self.coef_signs[j] * goal[j]
                if slack < move.step * (slack + excess):
                    move = Move(0, slack / (slack + excess), self.qr.active[j], 0, j)
            blend(self.coef, 1 - move.step, self.coef, move.step, goal, self.qr.size)
            if move.column < 0:
                break
            self.pivot(move)
        self.verified_keep = INFINITY
        self.find_residual()
        return 0

    cdef bint is_screened(self) noexcept nogil:
        """Whether the last screen shows that the far columns are within their bounds here."""
        memcpy(self.trial, self.residual, self.matrix.stride * sizeof(double))
        self.qr.hide(self.trial)
        return self.verified_keep == 1 or self.is_in_ball(self.penalty)

    cdef bint is_unique(self) noexcept nogil:
        """At a tie, the path from the empty model may reach another solution."""
        cdef Py_ssize_t j
        cdef double noise
        for j in range(self.watching):
            noise = ROUNDING * self.y_norm * self.matrix.norm[self.watched[j]]
            if self.excess(j) > -AMBIGUOUS * self.penalty - noise:
                return False
        for j in range(self.qr.size):
            if not self.coef_weights[j] * self.coef[j] > CLEARANCE * self.y_norm:
                return False
        return True


def full_factor(Matrix matrix, const int[::1] columns, const double[:, ::1] basis):
    """Factorise the unpenalised `basis` and some columns, on all rows."""
    cdef ActiveQR qr = ActiveQR(matrix, None, basis.shape[0], columns.shape[0])
    with nogil:
        if qr.fixed:
            qr.refit_unpenalised(&basis[0, 0])
        if columns.shape[0]:
            qr.add(&columns[0], columns.shape[0])
    return qr


cdef bint downdate(ActiveQR qr, ActiveQR full) except -1 nogil:
    """Fill an empty factorisation, which has one passenger, from that of all rows, if that is safe.

    With q the passenger's row of Q, the other rows have the Gram matrix I - q q' = U'U. So Q
    becomes Q inverse(U), and R becomes U R. Above its diagonal, U_ij is -weight_i q_j.
    """
    cdef Py_ssize_t i, j, rows = qr.stride, fixed = qr.fixed, count = fixed + full.size
    cdef double* earlier = qr.arena.doubles(rows + 3 * count)  # the sum of q_i Q_i so far
    cdef double* q = earlier + rows
    cdef double* diagonal = q + count
    cdef double* weight = diagonal + count
    cdef const double* old
    cdef double later, free = 1
    for j in range(count):
        q[j] = full.q[j * rows + qr.held[0]]
        if not free - q[j] * q[j] > LEAST_FREE:
            return False
        diagonal[j] = sqrt(1 - q[j] * q[j] / free)
        weight[j], free = q[j] / (diagonal[j] * free), free - q[j] * q[j]
    while qr.capacity < full.size:
        qr.grow()
    for j in range(count):
        blend(qr.q + j * rows, 1 / diagonal[j], full.q + j * rows, weight[j], earlier, rows)
        add_multiple(earlier, q[j], full.q + j * rows, rows)
    q, diagonal, weight = q + fixed, diagonal + fixed, weight + fixed
    for j in range(full.size):
        old, later, qr.active[j] = full.r + j * full.capacity, 0, full.active[j]
        for i in range(j, -1, -1):
            qr.r[j * qr.capacity + i] = diagonal[i] * old[i] - weight[i] * later
            later += q[i] * old[i]
    qr.size, qr.strained = full.size, full.strained
    memcpy(qr.sample, full.sample, rows * sizeof(double))
    memcpy(qr.residual, qr.matrix.y, rows * sizeof(double))
    qr.orthogonalise(qr.residual, count)
    memcpy(qr.gain, qr.overlap + fixed, qr.size * sizeof(double))
    return True
