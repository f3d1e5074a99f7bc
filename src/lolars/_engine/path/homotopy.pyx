# One lasso path by homotopy on a QR factorisation.
#
# build: per processor

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..design.matrix cimport Matrix
from ..design.panels cimport Panels
from ..native.memory cimport append, drain, extend
from ..native.products cimport subtract_columns
from ..native.tolerances cimport CLEARANCE, LARGEST, TIE, has_moved, patience
from ..native.vectors cimport blend, close_gap, dot, padded
from .cover cimport CoveredSegment
from .knots cimport Knot
from .precision cimport ErrorGauge
from .qr cimport ActiveQR
from .segment cimport BLOCKED, Move

import numpy as np


cdef class QRHomotopy(CoveredSegment):
    """The path of the full data, or of the fold that leaves out the rows `held`."""

    def __init__(
        self, Matrix matrix, *, bint by_norm=False, Panels panels=None, start=None, held=None,
        basis=None, bint log_coefs=False, bint log_directions=False, ErrorGauge gauge=None,
        Py_ssize_t expected=0,
    ):
        self.matrix, self.by_norm, self.start = matrix, by_norm, start
        self.log_coefs, self.log_directions = log_coefs, log_directions
        self.basis, self.gauge = basis, gauge
        self.qr = ActiveQR(matrix, held, 0 if basis is None else self.basis.shape[0], expected)
        self.arena = self.qr.arena
        self.signs = <signed char*>self.arena.take(matrix.p)
        self.residual = self.arena.doubles(2 * matrix.stride)
        self.trial = self.residual + matrix.stride
        self.prepare_cover(panels)
        self.penalty, self.y_norm = matrix.ceiling, matrix.y_norm
        self.stall_penalty = INFINITY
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
            if self.qr.fixed:
                self.qr.refit_unpenalised(&self.basis[0, 0])
            self.resume(&point[0], point.shape[0] // 3)
            self.log(Move(1, 0, -1, 0, 0), 0, self.qr.direction(0))
        self.started = True
        return 0

    cdef int resume(self, const double* point, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t j
        cdef int* columns = self.arena.ints(size)
        self.penalty, self.margin = point[0], point[1]
        self.make_room(size)
        for j in range(size):
            columns[j] = <int>point[3 * j + 2]
        self.factorise(columns, size)
        for j in range(size):
            self.activate(j, <int>point[3 * j + 3], point[3 * j + 4])
        self.find_residual()
        return self.start_watching()

    cdef int factorise(self, const int* columns, Py_ssize_t size) except -1 nogil:
        return self.qr.add(columns, size)

    cdef void find_shrinkage(self) noexcept nogil:
        """Put -lambda inverse(R') signs in `coef_end`: how far the fit falls short, along Q."""
        cdef Py_ssize_t j
        cdef const double* entries
        cdef double share
        memset(self.coef_end, 0, padded(self.qr.size) * sizeof(double))
        for j in range(self.qr.size):
            entries = self.qr.r + j * self.qr.capacity
            share = -self.coef_signs[j] * self.penalty - dot(entries, self.coef_end, padded(j))
            self.coef_end[j] = share / entries[j]

    cdef void find_residual(self) noexcept nogil:
        """Taking it from the coefficients would bring their rounding into every correlation."""
        cdef Py_ssize_t rows = self.matrix.stride
        self.find_shrinkage()
        memcpy(self.residual, self.qr.residual, rows * sizeof(double))
        subtract_columns(
            self.residual, self.qr.direction(0), self.qr.stride, self.coef_end, self.qr.size, rows
        )
        self.qr.solve(self.qr.gain, self.coef_end)
        self.norm = self.norm_after(1, 0)

    cdef int start_watching(self) except -1 nogil:
        cdef Py_ssize_t j
        if self.panels is None:
            for j in range(self.matrix.p):
                if self.sides or not self.signs[j]:
                    self.watch(<int>j, 0)
            self.aim_afresh(0)
            self.aimed = True
            return 0
        if self.n_active() and self.penalty > 0:
            self.look_ahead(Move(1, 0, 0, 0, 0), False)
        else:
            self.place_cone(1, 0)
        self.progress = NEEDS_SCREEN
        return 0

    def save(self):
        """Return the penalty and margin, then each active column's index, sign and coefficient."""
        if not self.started and self.start is not None:
            return self.start
        cdef Py_ssize_t j
        cdef const int* active = self.list_active()
        array = np.empty(2 + 3 * self.n_active())
        cdef double[::1] point = array
        point[0], point[1] = self.penalty, self.margin
        for j in range(self.n_active()):
            point[3 * j + 2], point[3 * j + 3] = active[j], self.signs[active[j]]
            point[3 * j + 4] = self.coef[j]
        return array

    cdef bint is_resolvable(self, Move move) noexcept nogil:
        """Whether double precision can vouch for the point that a move reaches."""
        return (
            self.magnitude_after(move.keep, move.step) <= LARGEST * self.matrix.y_norm
            and move.column != INT_MAX
            and self.stalls <= patience(self.matrix.p)
        )

    cdef int advance(self, double stop) except -1 nogil:
        """Walk until `stop`, the allowance of steps, or the need for a screen."""
        cdef Move move
        cdef bint arrives
        while self.progress == WALKING and self.steps_left > 0:
            if not self.aimed:
                if self.panels is not None and self.watching > self.most_watched:
                    self.regroup()
                else:
                    self.aim()
            move = self.limited(self.next_event(), stop, &arrives)
            if self.probe(move):
                continue
            if not self.is_covered(move):
                self.look_ahead(move, not self.n_active())
                self.progress = NEEDS_SCREEN
                break
            if self.gauge is not None and not self.gauge.accepts(self, move):
                self.stop_within(move)
                break
            if move.sign and not self.stage(move):
                continue
            if not self.is_resolvable(move):
                self.progress = EXHAUSTED
                break
            self.travel(move)
            if arrives:
                self.progress = ARRIVED
                self.log(move, 0, self.qr.direction(0))
            else:
                self.aimed = False
                self.pivot(move)
        return 0

    cdef int stop_within(self, Move move) except -1 nogil:
        """End the path on the part of a move that can be trusted."""
        cdef double keep = self.gauge.least_keep(self, move)
        move, self.progress = Move(keep, 1 - keep, -1, 0, 0), EXHAUSTED
        if move.step and self.is_resolvable(move):
            self.travel(move)
            self.log(move, 0, self.qr.direction(0))
        return 0

    cdef void travel(self, Move move) noexcept nogil:
        cdef double keep = move.keep, step = move.step
        cdef Py_ssize_t j
        self.exchanged = 0
        for j in range(self.qr.size if step <= TIE else 0):
            self.exchanged += self.matrix.norm[self.qr.active[j]] * (
                step * fabs(self.coef_end[j] - self.coef[j])
            )
        self.norm = self.norm_after(keep, step)
        blend(self.coef, keep, self.coef, step, self.coef_end, padded(self.qr.size))
        blend(self.residual, keep, self.residual, step, self.qr.residual, self.matrix.stride)
        blend(
            self.correlation, keep, self.correlation, step, self.correlation_end,
            padded(self.watching),
        )
        self.penalty *= keep
        self.follow(move)
        self.steps_left -= 1
        self.stalls += 1
        if self.penalty < (1 - CLEARANCE) * self.stall_penalty:
            self.stall_penalty, self.stalls = self.penalty, 0

    cdef bint stage(self, Move move) except -1 nogil:
        """Prepare a watched column's pivot, and return whether it can be made."""
        self.staged_norm = self.qr.prepare(move.column)
        if not self.qr.is_dependent(move.column, self.staged_norm):
            return True
        self.signs[move.column] = BLOCKED
        extend(&self.blocked, 1)[0] = move.column
        return False

    cdef int pivot(self, Move move) except -1 nogil:
        cdef Py_ssize_t j, changed = self.qr.size - (not move.sign)
        if move.sign:
            self.make_room(changed)
            self.qr.commit(move.column, self.staged_norm)
            self.activate(changed, move.sign, 0)
            self.watching -= 1
            self.watched[move.position] = self.watched[self.watching]
            self.correlation[move.position] = self.correlation[self.watching]
        else:
            self.watch(move.column, self.signs[move.column] * self.penalty)
            close_gap(self.coef, move.position, self.qr.size)
            close_gap(self.coef_signs, move.position, self.qr.size)
            close_gap(self.coef_weights, move.position, self.qr.size)
            self.qr.remove(move.position)
            # The span has shrunk, so the columns that lay in it are candidates again.
            for j in range(self.blocked.size):
                self.signs[<int>self.blocked.items[j]] = 0
            self.blocked.size = 0
        self.signs[move.column] = move.sign
        return self.log(move, self.qr.gain[changed], self.qr.direction(changed))

    cdef Py_ssize_t n_active(self) noexcept nogil:
        return self.qr.size

    cdef const int* list_active(self) noexcept nogil:
        """Return the active columns, and see that `coef` has their coefficients."""
        return self.qr.active

    cdef int log(self, Move move, double gain, const double* direction) except -1 nogil:
        """Record the present point, and the direction that the span gained or lost there."""
        cdef Py_ssize_t j, size = self.n_active()
        cdef double position = self.norm if self.by_norm else -self.penalty
        cdef bint moved = has_moved(self.last_position, position)
        cdef double* record
        # A step of no length in lambda can still exchange columns that are nearly copies.
        cdef bint tied = move.step <= TIE and self.exchanged <= CLEARANCE * self.matrix.y_norm
        if moved:
            self.last_position = position
        if self.qr.n_held and not self.log_coefs:
            if moved:
                record = extend(&self.errors, 1 + self.qr.n_held)
                record[0] = position
                for j in range(self.qr.n_held):
                    record[1 + j] = self.residual[self.qr.held[j]]
                if self.qr.strained:
                    self.qr.predict_held_out(self.coef, record + 1)
            return 0
        (<Knot*>extend(&self.knots, sizeof(Knot) // sizeof(double)))[0] = Knot(
            self.penalty, self.norm, move.keep, move.step, move.column, move.sign, gain, size,
            moved, tied,
        )
        if self.log_coefs:
            self.log_solution()
        if self.log_directions:
            append(&self.directions, direction, self.matrix.stride)
        return 0

    cdef int log_solution(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef double* record = extend(&self.coefs, 2 * self.qr.size)
        for j in range(self.qr.size):
            record[2 * j], record[2 * j + 1] = self.qr.active[j], self.coef[j]
        return 0

    @property
    def exhausted(self):
        return self.progress == EXHAUSTED

    @property
    def doubtful(self):
        return self.progress == DOUBTFUL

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
        """Return and forget the knots, their solutions and the directions."""
        return drain(&self.knots), drain(&self.coefs), drain(&self.directions)
