# Where precision ends: an estimate of how far rounding can have moved the held-out errors.
#
# It has two parts. Rounding in the active columns moves a prediction x'b by about
#
#     eps (|D inverse(G) x| |r| + |inverse(R') x| |(y, D b)|),   D = the columns' norms.
#
# And a column that is kept out, because its excess may be rounding or a tie, would move it by
# z(x) z'r / |z|², where z is the column's part outside the active span. Neither move can take a
# coefficient past 0, which is why near copies may change places without harm.
#
# build: per processor

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memset

from ..native.memory cimport Arena
from ..native.simd cimport LANES, vabs, vec, vfill, vless, vload
from ..native.tolerances cimport CLEARANCE, CLOUDED, ROUNDING, TIE, TRUSTED
from ..native.vectors cimport dot, padded
from .segment cimport Move, Segment

cdef enum:
    COLUMNS_A_STEP = 8  # active columns, for each step that a small estimate is good for
    MOST_EXAMINED = 64  # omitted columns at one move
    LARGE_MODEL = 10_000  # |D b|_1 / |y|, beyond which the columns must be nearly dependent


@cython.final
cdef class ErrorGauge:
    """Judges the moves of one path, whose columns span at most `dimension` dimensions.

    `fetch` is called only if some move needs a close look. It returns the probes, which are rows of
    X in units of the error that matters; the sizes of the columns and y, to which their rounding is
    relative; and the error that a unit change of the fit at lambda = 0 stands for.
    """

    def __init__(self, Py_ssize_t dimension, fetch):
        self.dimension, self.fetch, self.least_pivot = dimension, fetch, 1

    cdef int load(self, Segment segment) except -1 with gil:
        if not self.fetched:
            self.probes, self.sizes, self.exposure = self.fetch()
            self.arena, self.fetched = Arena(), True
            self.dependent = self.arena.ints(segment.matrix.p)
        self.room = padded(2 * segment.qr.size + 16)
        self.scores = self.arena.doubles((self.probes.shape[0] + 2) * self.room)
        self.shares = self.scores + self.probes.shape[0] * self.room
        self.coef = self.shares + self.room
        return 0

    cdef bint accepts(self, Segment segment, Move move) except -1 nogil:
        """Whether the held-out errors can be trusted at the point that a move reaches."""
        cdef Py_ssize_t j, size = segment.qr.size, examined = 0
        cdef Py_ssize_t first
        cdef double magnitude, penalty = move.keep * segment.penalty, noise, reached, reach
        cdef double past, side
        cdef int column
        self.exits += move.column >= 0 and not move.sign
        self.lead = self.next_lead
        if nears_a_blur(segment, move):
            return False
        if move.sign and move.keep:
            j = move.position
            reach = reach_of(segment, j, move)
            if penalty - reach > 0.05 * noise_of(segment, j):
                self.next_lead = max(self.lead, 1 - reach / penalty)
        cdef bint full = size >= self.dimension
        if full:
            first = first_clouded(segment, 0)
        elif move.step > TIE or move.column < 0:
            first = first_omitted(segment, move, self.lead)
        else:
            first = segment.watching  # a tie is judged once it is settled
        if first >= segment.watching and not segment.qr.strained:
            if segment.magnitude_after(0, 1) <= LARGE_MODEL * segment.matrix.y_norm:
                return True
        if first >= segment.watching and self.is_routine(segment, move):
            return True
        if size >= self.room:
            self.load(segment)
        magnitude = self.sizes[segment.matrix.p] ** 2
        for j in range(size):
            self.coef[j] = move.keep * segment.coef[j] + move.step * segment.coef_end[j]
            magnitude += (self.sizes[segment.qr.active[j]] * self.coef[j]) ** 2
        magnitude = sqrt(magnitude)
        # Errors are linear along a move, and the residual is longest at its start.
        segment.qr.hide(segment.residual)
        cdef double residual = sqrt(dot(segment.residual, segment.residual, segment.matrix.stride))
        segment.qr.reveal(segment.residual)
        cdef double estimate = self.rounding(segment, residual, magnitude)
        if not estimate <= TRUSTED:
            return False
        self.respite = size // COLUMNS_A_STEP if estimate < 0.01 * TRUSTED else 0

        while full and first < segment.watching:
            if not self.exchange(segment, first) <= TRUSTED:
                return False
            first = first_clouded(segment, first + 1)
        for j in range(first, segment.watching):
            column, noise = segment.watched[j], noise_of(segment, j)
            reached = move.keep * segment.correlation[j] + move.step * segment.correlation_end[j]
            reach = reached if segment.matrix.positive else fabs(reached)
            past = overshoot(segment, j, move, self.lead, &side)
            if (
                (past <= 0 and (not is_faint(segment, j) or reach < penalty - noise))
                or segment.signs[column]
                or self.dependent[column] > self.exits
            ):
                continue
            side = copysign(penalty > noise, side if past > 0 else reached)
            if not self.omission(segment, j, side, max(past, 0.0), magnitude) <= TRUSTED:
                return False
            examined += 1
            if examined == MOST_EXAMINED:
                break
        return True

    cdef bint is_routine(self, Segment segment, Move move) noexcept nogil:
        """Whether a recent estimate, far within the limit, can stand for this move's."""
        cdef Py_ssize_t last = segment.qr.size - 1
        if last < 0:
            return False
        cdef double pivot = fabs(segment.qr.r[last * (segment.qr.capacity + 1)])
        pivot /= segment.matrix.norm[segment.qr.active[last]]
        self.respite -= 1
        if self.respite >= 0 and move.keep > 0.5 and pivot > 0.3 * self.least_pivot:
            return True
        self.least_pivot = min(self.least_pivot, pivot)
        return False

    cdef double least_keep(self, Segment segment, Move move) except -1 nogil:
        """Return the least power of 10 by which a move can multiply lambda and be accepted."""
        cdef double keep = 0.1, least = 1.5 * move.keep + 1e-30  # clear of a knot that is in doubt
        while keep > least and self.accepts(segment, Move(keep, 1 - keep, -1, 0, 0)):
            keep *= 0.1
        return min(10 * keep, 1.0)

    cdef double rounding(self, Segment segment, double residual, double magnitude) noexcept nogil:
        """Estimate the first part, and fill in `scores`."""
        cdef Py_ssize_t probe, j, size = segment.qr.size
        cdef const double* column
        cdef double* scores
        cdef double score, leverage, gain, leeway, worst = 0
        for probe in range(self.probes.shape[0]):
            scores, leverage, gain = self.scores + probe * self.room, 0, 0
            memset(scores, 0, padded(size) * sizeof(double))
            for j in range(size):
                column = segment.qr.r + j * segment.qr.capacity
                score = self.probes[probe, segment.qr.active[j]] - dot(column, scores, padded(j))
                scores[j] = score / column[j]
                leverage += scores[j] * scores[j]
            segment.qr.solve(scores, self.shares)
            for j in range(size):
                gain += (self.shares[j] * self.sizes[segment.qr.active[j]]) ** 2
            if leverage:
                leeway = max(self.leeway(segment, 1), self.leeway(segment, -1))
                gain = min(DBL_EPSILON * sqrt(gain) * residual, leeway * leverage)
                worst = max(worst, gain + DBL_EPSILON * sqrt(leverage) * magnitude)
        return worst

    cdef double omission(
        self, Segment segment, Py_ssize_t position, double sign, double past, double magnitude
    ) except -1 nogil:
        """Estimate the second part for a column at its bound; `sign` is 0 if that may be either."""
        cdef Py_ssize_t size = segment.qr.size
        cdef int column = segment.watched[position]
        cdef double pivot = segment.qr.prepare(column)
        cdef double worst = 0 if sign else self.exposure * pivot
        if segment.qr.is_dependent(column, pivot):
            self.dependent[column] = <int>self.exits + 1
            return 0
        cdef const double* overlap = segment.qr.overlap + segment.qr.fixed
        cdef double residual = sqrt(segment.qr.inner(segment.qr.residual, segment.qr.residual))
        cdef double pull = fabs(segment.qr.inner(segment.qr.residual, segment.qr.direction(size)))
        pull = min(pull + DBL_EPSILON * self.sizes[column] * residual, pivot * residual)
        # Its slack is a multiple of lambda, whose last digits no ratio test can judge.
        pull += DBL_EPSILON * segment.penalty * fabs(sign)
        pull = past + pull * is_faint(segment, position)  # the ratio test sees to any other
        cdef double coef = (pull / pivot + DBL_EPSILON * magnitude) / pivot
        if sign:
            segment.qr.solve(overlap, self.shares)
            coef = min(coef, self.leeway(segment, -sign))
        return max(worst, self.outside(segment, column)) * coef

    cdef double exchange(self, Segment segment, Py_ssize_t position) except -1 nogil:
        """The same at full rank, where the column could only take another's place."""
        cdef int column = segment.watched[position]
        segment.qr.prepare(column)
        segment.qr.solve(segment.qr.overlap + segment.qr.fixed, self.shares)
        # Its correlation is lambda times this sum, which tells an exact tie at any lambda.
        cdef double sign = copysign(1, segment.correlation[position]), reach = 0, terms = 0
        cdef Py_ssize_t j
        for j in range(segment.qr.size):
            reach += sign * segment.coef_signs[j] * self.shares[j]
            terms += fabs(self.shares[j])
        if reach <= 1 + CLEARANCE * terms:
            return 0
        return self.leeway(segment, -sign) * self.outside(segment, column)

    cdef double outside(self, Segment segment, int column) noexcept nogil:
        """Return the largest probe of the staged column's part outside the active span."""
        cdef const double* overlap = segment.qr.overlap + segment.qr.fixed
        cdef Py_ssize_t probe, j
        cdef double part, worst = 0
        for probe in range(self.probes.shape[0]):
            part = self.probes[probe, column]
            for j in range(segment.qr.size):
                part -= self.scores[probe * self.room + j] * overlap[j]
            worst = max(worst, fabs(part))
        return worst

    cdef double leeway(self, Segment segment, double way) noexcept nogil:
        """Return how many times `way * shares` the coefficients can move before one reaches 0.

        Each counts at its largest along the move: one that ends at 0 holds nothing back before.
        """
        cdef double fall, least = INFINITY
        cdef Py_ssize_t j
        for j in range(segment.qr.size):
            fall = -way * self.shares[j] * segment.signs[segment.qr.active[j]]
            if fall > 0:
                least = min(least, max(fabs(self.coef[j]), fabs(segment.coef[j])) / fall)
        return least


cdef bint nears_a_blur(Segment segment, Move move) except -1 nogil:
    """Whether a move reaches an entry whose place is in doubt, or may in truth have passed one.

    A faint column on its bound may belong in a near copy's place. That is harmless in itself, but
    shifts the other correlations by as much as its own.
    """
    cdef double noise, shift = 0, penalty = move.keep * segment.penalty
    cdef Py_ssize_t j
    if not 0 < TRUSTED * penalty < ROUNDING * segment.matrix.ceiling:
        return False
    for j in range(segment.watching):
        if is_faint(segment, j) and reach_of(segment, j, move) > penalty - noise_of(segment, j):
            shift = max(shift, fabs(segment.correlation_end[j]) / noise_of(segment, j))
    for j in range(segment.watching):
        noise = noise_of(segment, j)
        if move.sign and j == move.position or (
            not is_faint(segment, j) and reach_of(segment, j, move) > penalty - shift * noise
        ):
            if TRUSTED * penalty < noise and is_blurred(segment, segment.watched[j], shift * noise):
                return True
    return False


cdef bint is_blurred(Segment segment, int column, double shift) except -1 nogil:
    """Whether rounding and a shift in a column's correlation could move the fit by too much."""
    cdef double pivot = segment.qr.prepare(column)
    cdef double residual = sqrt(segment.qr.inner(segment.qr.residual, segment.qr.residual))
    cdef double pull = shift + DBL_EPSILON * segment.matrix.norm[column] * residual
    if pull <= TRUSTED * segment.matrix.y_norm * pivot:
        return False
    return not segment.qr.is_dependent(column, pivot)


cdef inline double reach_of(Segment segment, Py_ssize_t position, Move move) noexcept nogil:
    """Return what a watched column's bound applies to, at the point that a move reaches."""
    cdef double reach = move.keep * segment.correlation[position]
    reach += move.step * segment.correlation_end[position]
    return reach if segment.matrix.positive else fabs(reach)


cdef inline double overshoot(
    Segment segment, Py_ssize_t position, Move move, double lead, double* side
) noexcept nogil:
    """By how much more than rounding a watched column is past its bound, having lost a tie.

    A column that won a tie keeps its `lead`, so one like it may be past that all along a move.
    """
    cdef double start = segment.correlation[position], bound = (1 - lead) * segment.penalty
    cdef double end = move.keep * start + move.step * segment.correlation_end[position]
    cdef double before = (start if segment.matrix.positive else fabs(start)) - bound
    cdef double after = (end if segment.matrix.positive else fabs(end)) - move.keep * bound
    side[0] = end if lead and after > before else start
    return (max(before, after) if lead else before) - 0.05 * noise_of(segment, position)


cdef inline bint is_faint(Segment segment, Py_ssize_t position) noexcept nogil:
    return fabs(segment.correlation_end[position]) <= noise_of(segment, position)


cdef inline Py_ssize_t first_omitted(Segment segment, Move move, double lead) noexcept nogil:
    """Find the first watched column that may lie outside the span, yet be kept out."""
    cdef Py_ssize_t i, j = 0
    cdef double side
    cdef vec noise = vfill(ROUNDING * segment.matrix.ceiling), bound = vfill(segment.penalty)
    while j < segment.watching:
        if (
            lead
            or vless(vabs(vload(segment.correlation_end + j)), noise)
            | vless(bound, vabs(vload(segment.correlation + j)))
        ):
            for i in range(j, min(j + LANES, segment.watching)):
                if is_faint(segment, i) or overshoot(segment, i, move, lead, &side) > 0:
                    return i
        j += LANES
    return segment.watching


cdef inline Py_ssize_t first_clouded(Segment segment, Py_ssize_t j) noexcept nogil:
    """From j on, find a watched column that is on its bound, as far as a tiny lambda shows."""
    cdef double noise, reach
    if CLOUDED * segment.penalty > ROUNDING * segment.matrix.ceiling:
        return segment.watching
    while j < segment.watching:
        noise, reach = noise_of(segment, j), segment.correlation[j]
        reach = reach if segment.matrix.positive else fabs(reach)
        if 0 < CLOUDED * segment.penalty < noise and reach > segment.penalty - 0.05 * noise:
            break
        j += 1
    return j


cdef inline double noise_of(Segment segment, Py_ssize_t position) noexcept nogil:
    return ROUNDING * segment.matrix.y_norm * segment.matrix.norm[segment.watched[position]]
