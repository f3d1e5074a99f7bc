# Rows that go in step with the full path, many at a time.
#
# With many more rows than columns, most folds meet the full path's own events in its own order,
# each at a slightly different lambda. That needs a rank-one update of V_i and a check of every
# constraint at each knot, and both vectorise across rows. A row that fails any check, or comes
# near to a tie, is left to fold.pyx.
#
# build: per processor

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..design.matrix cimport Matrix
from ..native.memory cimport Arena, extend
from ..native.simd cimport (
    LANES, vabs, vdiv, vec, vfill, vfma, vless, vload, vmax, vmul, vstore, vsub,
)
from ..native.tolerances cimport ACCURACY, CLEARANCE, DELICATE, TIE
from .fold cimport RowState, record
from .tableau cimport SweptSegment, Tableau, leverage_rounding


cdef inline vec norm_in_step(
    const SweptSegment* segment, vec penalty, vec error, vec r1
) noexcept nogil:
    return vsub(vfma(penalty, vfill(segment.t1), vfill(segment.t0)), vmul(error, r1))


cdef inline uint64_t is_accurate(RowsInStep rows, vec free, vec error) noexcept nogil:
    return vless(vfma(vabs(error), vfill(rows.free_per_error), vfill(rows.least_free)), free)


@cython.final
cdef class RowsInStep:
    """A tile of rows marching through a window. Arrays hold one entry a row."""

    def __init__(self, Matrix matrix, Py_ssize_t knots, bint by_norm, double spread):
        self.arena = Arena()
        self.by_norm, self.positive, self.spread = by_norm, matrix.positive, spread
        self.moved = self.arena.doubles(matrix.p * TILE_STRIDE)
        self.r0, self.r1 = self.arena.doubles(TILE), self.arena.doubles(TILE)
        self.free, self.shift = self.arena.doubles(TILE), self.arena.doubles(TILE)
        self.penalty, self.error = self.arena.doubles(TILE), self.arena.doubles(TILE)
        self.positions = self.arena.doubles((knots + 1) * TILE_STRIDE)
        self.errors = self.arena.doubles((knots + 1) * TILE_STRIDE)

    cdef uint64_t march(
        self, const Tableau* tableau, const double* tile, uint64_t rows
    ) noexcept nogil:
        """Return which of `rows` stay in step. `penalty` and `error` hold where they start."""
        cdef Py_ssize_t knot, i
        cdef const SweptSegment* segment = tableau.window.segments
        cdef const double* source = tile
        self.load(tableau, tile)
        rows &= self.resume(tableau.window.start)
        for knot in range(tableau.window.n_segments):
            if segment.column < 0:
                rows &= self.reach_end(segment, tableau.window.stop)
            else:
                rows &= self.reach_knot(segment, source, knot)
            i = 0
            while i < TILE:
                if rows >> i & ((1 << 2 * LANES) - 1):
                    rows &= ~(self.check_and_move(segment, source + i, i) << i)
                i += 2 * LANES
            source = self.moved
            segment += 1
        return rows

    cdef uint64_t join(self, const Tableau* tableau, const double* tile) noexcept nogil:
        """Return which folds have the anchor's signs at the start, and set where they then are."""
        cdef const SweptSegment* segment = tableau.window.segments + tableau.window.n_segments
        cdef Py_ssize_t i
        self.load(tableau, tile)
        for i in range(TILE):
            self.penalty[i] = INFINITY
        cdef uint64_t rows = self.reach_end(segment, tableau.window.start)
        i = 0
        while i < TILE:
            rows &= ~(self.check_and_move(segment, tile + i, i) << i)
            i += 2 * LANES
        return rows

    cdef void load(self, const Tableau* tableau, const double* tile) noexcept nogil:
        memcpy(self.r0, tile + tableau.p * TILE_STRIDE, TILE * sizeof(double))
        memcpy(self.r1, tile + (tableau.p + 1) * TILE_STRIDE, TILE * sizeof(double))
        memcpy(self.free, tile + (tableau.p + 2) * TILE_STRIDE, TILE * sizeof(double))
        # The anchor's rounding reaches a held-out error divided by 1 - leverage.
        self.least_free = max(DELICATE, 4 * DBL_EPSILON * tableau.conditioning / ACCURACY)
        self.free_per_error = leverage_rounding(tableau, 1) / (ACCURACY * self.spread)

    cdef uint64_t resume(self, double start) noexcept nogil:
        """Which rows' errors on this anchor continue those on the last."""
        cdef uint64_t apart = 0
        cdef Py_ssize_t i = 0
        cdef vec error, gap
        while i < TILE:
            error = vfma(vload(self.penalty + i), vload(self.r1 + i), vload(self.r0 + i))
            error = vdiv(error, vload(self.free + i))
            gap = vsub(error, vload(self.error + i))
            apart |= vless(vfill(ACCURACY * self.spread), vabs(gap)) << i
            vstore(self.errors + i, error)
            vstore(self.positions + i, vfill(start))
            i += LANES
        return ~apart

    cdef uint64_t reach_knot(
        self, const SweptSegment* segment, const double* source, Py_ssize_t knot
    ) noexcept nogil:
        """Find where each row meets the segment's event, and move its equation across."""
        cdef Py_ssize_t j = segment.column, i = 0, line = (knot + 1) * TILE_STRIDE
        cdef vec u0 = vfill(-segment.v0[j]), u1 = vfill(segment.target - segment.v1[j])
        cdef vec side = vfill(1 if segment.target else -1), zero = vfill(0)
        cdef vec entry, r0, r1, free, penalty, error, shift, position, advance
        cdef uint64_t good = 0
        # The first column enters at t = 0, where the fold already is.
        cdef uint64_t opens_path = ((1 << LANES) - 1) * (segment.t1 == 0)
        while i < TILE:
            entry = vload(source + j * TILE_STRIDE + i)
            r0, r1, free = vload(self.r0 + i), vload(self.r1 + i), vload(self.free + i)
            penalty = vdiv(
                vsub(vmul(u0, free), vmul(r0, entry)), vsub(vmul(r1, entry), vmul(u1, free))
            )
            error = vdiv(vfma(penalty, r1, r0), free)
            position = vsub(zero, penalty)
            if self.by_norm:
                position = norm_in_step(segment, penalty, error, r1)
            advance = vsub(position, vload(self.positions + line - TILE_STRIDE + i))
            good |= (
                vless(penalty, vmul(vfill(1 - CLEARANCE), vload(self.penalty + i)))
                & vless(zero, penalty)
                & is_accurate(self, free, error)
                & (vless(vmul(vfill(TIE), vabs(position)), advance) | opens_path)
            ) << i
            shift = vmul(entry, vfill(segment.inverse_pivot))
            vstore(self.positions + line + i, position)
            vstore(self.errors + line + i, error)
            vstore(self.penalty + i, penalty)
            vstore(self.error + i, error)
            vstore(self.shift + i, vsub(zero, entry))
            vstore(self.r0 + i, vfma(shift, u0, r0))
            vstore(self.r1 + i, vfma(shift, u1, r1))
            vstore(self.free + i, vfma(shift, entry, free))
            vstore(self.moved + j * TILE_STRIDE + i, vmul(side, shift))
            i += LANES
        return good

    cdef uint64_t reach_end(self, const SweptSegment* segment, double stop) noexcept nogil:
        """Find where each row leaves the window."""
        cdef Py_ssize_t i = 0
        cdef vec r0, r1, free, penalty, error, zero = vfill(0)
        cdef uint64_t good = 0
        while i < TILE:
            r0, r1, free = vload(self.r0 + i), vload(self.r1 + i), vload(self.free + i)
            penalty = vfill(-stop)
            if self.by_norm:
                penalty = vdiv(
                    vfma(vfill(stop - segment.t0), free, vmul(r0, r1)),
                    vsub(vmul(vfill(segment.t1), free), vmul(r1, r1)),
                )
            penalty = vmax(zero, penalty)
            error = vdiv(vfma(penalty, r1, r0), free)
            good |= (vless(penalty, vload(self.penalty + i)) & is_accurate(self, free, error)) << i
            vstore(self.penalty + i, penalty)
            vstore(self.error + i, error)
            # The row's t, in case its path ends here.
            vstore(self.shift + i, norm_in_step(segment, penalty, error, r1))
            i += LANES
        return good

    cdef inline uint64_t check_and_move(
        self, const SweptSegment* segment, const double* source, Py_ssize_t first
    ) noexcept nogil:
        """For two vectors of rows, return which break another constraint, and update V."""
        cdef vec[2] penalty, error, shift, active, inactive
        cdef vec entry, value, mirror = vfill(self.positive - 1.0)
        cdef double* target = self.moved + first
        # The last segment has no event, and what it writes is never read.
        cdef const double* pivot_row = segment.pivot_row if segment.column >= 0 else segment.v0
        cdef uint64_t good = 0
        cdef Py_ssize_t other, j, k
        for k in range(2):
            penalty[k] = vload(self.penalty + first + k * LANES)
            error[k] = vload(self.error + first + k * LANES)
            shift[k] = vload(self.shift + first + k * LANES)
            active[k] = inactive[k] = vfill(-INFINITY)
        for other in range(segment.n_others):
            j = segment.others[other]
            for k in range(2):
                entry = vload(source + j * TILE_STRIDE + k * LANES)
                value = vfma(penalty[k], vfill(segment.v1[j]), vfill(segment.v0[j]))
                value = vfma(error[k], entry, value)
                vstore(
                    target + j * TILE_STRIDE + k * LANES, vfma(shift[k], vfill(pivot_row[j]), entry)
                )
                if other < segment.n_active:
                    active[k] = vmax(active[k], vmul(vfill(segment.signs[j]), value))
                else:
                    inactive[k] = vmax(inactive[k], vmax(value, vmul(mirror, value)))
        for k in range(2):
            good |= (
                vless(active[k], vfill(0))
                & vless(inactive[k], vmul(vfill(1 - CLEARANCE), penalty[k]))
            ) << k * LANES
        return good ^ ((1 << 2 * LANES) - 1)

    cdef inline int report(
        self, const Tableau* tableau, Py_ssize_t i, RowState* state
    ) except -1 nogil:
        """Write down the march of row i."""
        cdef Py_ssize_t knot, first = state.records.size > 0 or (
            self.by_norm and tableau.size == 0 and tableau.window.n_segments > 1
        )
        cdef double* pair
        pair = extend(&state.records, 2 * (tableau.window.n_segments - first))
        for knot in range(first, tableau.window.n_segments):
            pair[0] = self.positions[knot * TILE_STRIDE + i]
            pair[1] = self.errors[knot * TILE_STRIDE + i]
            pair += 2
        state.penalty, state.error = self.penalty[i], self.error[i]
        if self.by_norm and state.penalty == 0:
            record(state, min(self.shift[i], tableau.window.stop), state.error)
        return 0
