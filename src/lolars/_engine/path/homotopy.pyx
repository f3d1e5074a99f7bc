# One lasso path by homotopy on a QR factorisation.
#
# build: per processor

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..design.matrix cimport Matrix
from ..native.memory cimport append, drain, extend
from ..native.tolerances cimport CLEARANCE, LARGEST, ROUNDING, TIE, has_moved, patience
from ..native.vectors cimport add_multiple, blend, close_gap, dot, padded
from .knots cimport Knot
from .precision cimport ErrorGauge
from .qr cimport ActiveQR
from .segment cimport BLOCKED, Move, Segment

import numpy as np


cdef class QRHomotopy(Segment):
    """The path of the full data, or of the fold that leaves out the rows `held`."""

    def __init__(
        self, Matrix matrix, *, bint by_norm=False, bint screened=False, start=None, held=None,
        basis=None, bint log_coefs=False, bint log_directions=False, ErrorGauge gauge=None,
    ):
        self.matrix, self.by_norm, self.screened, self.start = matrix, by_norm, screened, start
        self.log_coefs, self.log_directions = log_coefs, log_directions
        self.basis, self.gauge = basis, gauge
        self.qr = ActiveQR(matrix, held, 0 if basis is None else self.basis.shape[0])
        self.arena = self.qr.arena
        self.signs = <signed char*>self.arena.take(matrix.p)
        self.residual = self.arena.doubles(matrix.stride)
        self.centre = self.arena.doubles(matrix.stride)
        self.trial = self.arena.doubles(matrix.stride)
        self.penalty, self.y_norm = matrix.ceiling, matrix.y_norm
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
            if self.qr.fixed:
                self.qr.refit_unpenalised(&self.basis[0, 0])
            self.resume(&point[0], point.shape[0] // 3)
            self.log(Move(1, 0, -1, 0, 0), 0, self.qr.direction(0))
        self.started = True
        return 0

    cdef int resume(self, const double* point, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t i, j, rows = self.matrix.stride
        cdef int column
        cdef const double* entries
        cdef double share
        self.penalty, self.margin = point[0], point[1]
        self.make_room(size)
        for j in range(size):
            column = <int>point[3 * j + 2]
            self.qr.commit(column, self.qr.prepare(column))
            self.signs[column] = <signed char>point[3 * j + 3]
            self.coef[j] = point[3 * j + 4]
        self.norm = self.norm_after(1, 0)
        # The residual is the end point's plus lambda Q inverse(R') signs. Taking it from the
        # coefficients instead would bring their rounding into every correlation.
        memcpy(self.residual, self.qr.residual, rows * sizeof(double))
        for j in range(size):
            entries = self.qr.r + j * self.qr.capacity
            share = self.signs[self.qr.active[j]] * self.penalty
            for i in range(j):
                share -= entries[i] * self.coef_end[i]
            self.coef_end[j] = share / entries[j]
            add_multiple(self.residual, self.coef_end[j], self.qr.direction(j), rows)
        self.qr.solve(self.qr.gain, self.coef_end)
        return self.start_watching()

    cdef int start_watching(self) except -1 nogil:
        cdef Py_ssize_t j
        self.screen_penalty = self.penalty
        if self.screened:
            self.request_screen(1, 0)
        else:
            for j in range(self.matrix.p):
                if self.sides or not self.signs[j]:
                    self.watch(<int>j, 0)
            self.aim_afresh()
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

    cdef void look_ahead(self, Move move) noexcept nogil:
        """Ask for a screen on the line of a move.

        If it is nearly half as far ahead as the last one lasted, both sides of its ball serve. But
        too far along, most columns would be past their bounds.
        """
        cdef double keep, furthest = 0.5 * min(self.verified_keep, 1.0)
        self.stride = 0.5 * self.stride + 0.2 * (1 - self.penalty / self.screen_penalty)
        self.screen_penalty = self.penalty
        keep = min(move.keep, 1 - self.stride) if move.column >= 0 else move.keep
        if furthest > 0.03 and (self.n_active() or move.column < 0):
            keep = max(keep, furthest)
        self.request_screen(keep, move.step if keep == move.keep else 1 - keep)

    cdef void request_screen(self, double keep, double step) noexcept nogil:
        blend(self.centre, keep, self.residual, step, self.qr.residual, self.matrix.stride)
        self.qr.hide(self.centre)
        self.centre_penalty = keep * self.penalty
        self.verified_keep = keep
        self.progress = NEEDS_SCREEN

    cdef bint is_covered(self, Move move) noexcept nogil:
        """Whether the unwatched columns are known to stay within their bounds over a move.

        For any a > 0, column j has at least this slack, over its norm, at the point (r, lambda):
        a radius - |r - a centre| - |lambda - a centre_penalty| / |x_j|. Two values of a are tried:
        those that make each of the last two terms least.
        """
        cdef Py_ssize_t rows = self.matrix.stride
        cdef double scale = 0, reach = ROUNDING * self.y_norm, square, along, more
        if not self.screened or move.keep >= self.verified_keep:
            return True
        blend(self.trial, move.keep, self.residual, move.step, self.qr.residual, rows)
        self.qr.hide(self.trial)
        if self.centre_penalty > 0:
            scale = move.keep * self.penalty / self.centre_penalty
            add_multiple(self.trial, -scale, self.centre, rows)
        reach += scale * self.radius
        square = dot(self.trial, self.trial, rows)
        if square <= reach * reach or not scale:
            return square <= reach * reach
        along = dot(self.trial, self.centre, rows)
        more = along / dot(self.centre, self.centre, rows)
        reach += more * self.radius - fabs(more) * self.centre_penalty / self.least_norm
        return reach > 0 and (1 + CLEARANCE) * square - more * along <= reach * reach

    cdef bint is_resolvable(self, Move move) noexcept nogil:
        """Whether double precision can vouch for the point that a move reaches."""
        cdef double magnitude = 0
        cdef Py_ssize_t j
        for j in range(self.qr.size):
            magnitude += self.matrix.norm[self.qr.active[j]] * fabs(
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
        while self.progress == WALKING and self.steps_left > 0:
            if not self.aimed:
                self.aim()
            move = self.limited(self.next_event(), stop, &arrives)
            if not self.is_covered(move):
                self.look_ahead(move)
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
        self.verified_keep = INFINITY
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
            self.coef[changed] = 0
            self.watching -= 1
            self.watched[move.position] = self.watched[self.watching]
            self.correlation[move.position] = self.correlation[self.watching]
        else:
            self.watch(move.column, self.signs[move.column] * self.penalty)
            close_gap(self.coef, move.position, self.qr.size)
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
        cdef const int* active
        cdef double position = self.norm if self.by_norm else -self.penalty
        cdef bint moved = has_moved(self.last_position, position)
        cdef double* record
        # A step of no length in lambda can still exchange columns that are nearly copies.
        cdef bint tied = move.step <= TIE and self.exchanged <= CLEARANCE * self.matrix.y_norm
        if moved:
            self.last_position = position
        if self.qr.n_held:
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
            active, record = self.list_active(), extend(&self.coefs, 2 * size)
            for j in range(size):
                record[2 * j], record[2 * j + 1] = active[j], self.coef[j]
        if self.log_directions:
            append(&self.directions, direction, self.matrix.stride)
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
        """Return and forget the knots, the (column, coefficient) pairs and the directions."""
        return drain(&self.knots), drain(&self.coefs), drain(&self.directions)
