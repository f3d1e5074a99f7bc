# The curve's running sums, carried across the kinks in order.

from libc.math cimport fabs

from ..folds.error_paths cimport Sums
from ..native.simd cimport larger, smaller
from .kinks cimport Kink

cdef enum:
    RUN = 32  # kinks that may be passed in one leap

cdef struct RunningSums:
    double here
    double value
    double cross
    # The curvature is high + low, so that what a steep piece adds, it takes away exactly.
    double high
    double low
    # The largest terms whose rounding the sums have kept, since they were started at `origin`.
    double origin
    double peak_value
    double peak_cross
    double peak_curvature
    Py_ssize_t pieces


cdef inline void restart(RunningSums* running, Sums sums) noexcept nogil:
    running.value, running.cross = sums.value, sums.cross
    running.high, running.low = sums.curvature, 0
    running.origin, running.peak_value, running.peak_cross = running.here, 0, 0
    running.peak_curvature = sums.curvature


cdef inline bint is_stale(
    const RunningSums* running, double length, bint may_be_flat
) noexcept nogil:
    """Whether the rounding in the sums would no longer be small on the next piece."""
    cdef double curvature = running.high + running.low
    cdef double reach = running.here + length - running.origin
    return (may_be_flat and running.peak_curvature > 1e6 * curvature) or (
        running.peak_value + reach * (running.peak_cross + reach * running.peak_curvature)
        > 1e5 * (running.value + curvature * length * length)
    )


cdef inline void pass_piece(
    RunningSums* running, double end, double gentle, double scale, double* piece
) noexcept nogil:
    """Write down the piece from here to `end`, and move there."""
    cdef double length = end - running.here, curvature = running.high + running.low
    cdef double value = running.value, cross = running.cross
    running.peak_value = larger(running.peak_value, value)
    running.peak_cross = larger(running.peak_cross, fabs(cross))
    running.peak_curvature = larger(
        running.peak_curvature, smaller(curvature, 1e-15 * curvature + gentle * value)
    )
    piece[0], piece[1] = running.here, scale * value
    piece[2], piece[3] = 2 * scale * cross, scale * curvature
    running.here, running.cross = end, cross + length * curvature
    running.value += length * (cross + running.cross)
    running.pieces += 1


cdef inline void pass_kink(RunningSums* running, double cross, double curvature) noexcept nogil:
    cdef double total = running.high + curvature, part = total - running.high
    running.low += (running.high - (total - part)) + (curvature - part)
    running.high = total
    running.cross += cross


cdef inline bint leap(RunningSums* running, const Kink* run, bint falling) noexcept nogil:
    """Pass a run of kinks at once, if together they are too slight to turn the curve."""
    cdef RunningSums after = running[0]
    cdef double rest, end = run[RUN - 1].position, length = end - running.here
    cdef double curvature = running.high + running.low
    cdef double value = 0, cross = 0, bend = 0, slope, cross_sizes = 0, bend_sizes = 0
    cdef Py_ssize_t i
    for i in range(RUN):
        rest = end - run[i].position
        slope = run[i].cross + rest * run[i].curvature
        value += rest * (run[i].cross + slope)
        cross += slope
        bend += run[i].curvature
        cross_sizes += fabs(run[i].cross)
        bend_sizes += fabs(run[i].curvature)
        after.pieces += run[i].position > after.here
        after.here = run[i].position
    if not (1 - 2 * falling) * running.cross > 1.01 * (
        cross_sizes + length * (fabs(curvature) + bend_sizes)
    ):
        return False
    after.value += value + length * (2 * running.cross + length * curvature)
    pass_kink(&after, cross + length * curvature, bend)
    after.peak_value = larger(running.peak_value, running.value)
    after.peak_cross = larger(running.peak_cross, 2 * fabs(running.cross))
    after.peak_curvature = larger(running.peak_curvature, bend_sizes)
    if is_stale(&after, 0, False):
        return False
    running[0] = after
    return True
