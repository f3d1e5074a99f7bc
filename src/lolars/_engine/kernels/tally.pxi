# The curve's running sums, carried across the kinks in order.

cdef enum:
    RUN = 32  # kinks that may be passed in one leap

cdef struct Tally:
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


cdef inline void restart(Tally* tally, Sums sums) noexcept nogil:
    tally.value, tally.cross, tally.high, tally.low = sums.value, sums.cross, sums.curvature, 0
    tally.origin, tally.peak_value, tally.peak_cross = tally.here, 0, 0
    tally.peak_curvature = sums.curvature


cdef inline bint is_stale(const Tally* tally, double length, bint may_be_flat) noexcept nogil:
    """Whether the rounding in the sums would no longer be small on the next piece."""
    cdef double curvature = tally.high + tally.low, reach = tally.here + length - tally.origin
    return (may_be_flat and tally.peak_curvature > 1e6 * curvature) or (
        tally.peak_value + reach * (tally.peak_cross + reach * tally.peak_curvature)
        > 1e5 * (tally.value + curvature * length * length)
    )


cdef inline void pass_piece(
    Tally* tally, double end, double gentle, double scale, double* piece
) noexcept nogil:
    """Write down the piece from here to `end`, and move there."""
    cdef double length = end - tally.here, curvature = tally.high + tally.low
    cdef double value = tally.value, cross = tally.cross
    tally.peak_value = larger(tally.peak_value, value)
    tally.peak_cross = larger(tally.peak_cross, fabs(cross))
    tally.peak_curvature = larger(
        tally.peak_curvature, smaller(curvature, 1e-15 * curvature + gentle * value)
    )
    piece[0], piece[1] = tally.here, scale * value
    piece[2], piece[3] = 2 * scale * cross, scale * curvature
    tally.here, tally.cross = end, cross + length * curvature
    tally.value += length * (cross + tally.cross)
    tally.pieces += 1


cdef inline void pass_kink(Tally* tally, double cross, double curvature) noexcept nogil:
    cdef double total = tally.high + curvature, part = total - tally.high
    tally.low += (tally.high - (total - part)) + (curvature - part)
    tally.high = total
    tally.cross += cross


cdef inline bint leap(Tally* tally, const Kink* run, bint falling) noexcept nogil:
    """Pass a run of kinks at once, if together they are too slight to turn the curve."""
    cdef Tally after = tally[0]
    cdef double rest, end = run[RUN - 1].position, length = end - tally.here
    cdef double curvature = tally.high + tally.low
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
    if not (1 - 2 * falling) * tally.cross > 1.01 * (
        cross_sizes + length * (fabs(curvature) + bend_sizes)
    ):
        return False
    after.value += value + length * (2 * tally.cross + length * curvature)
    pass_kink(&after, cross + length * curvature, bend)
    after.peak_value = larger(tally.peak_value, tally.value)
    after.peak_cross = larger(tally.peak_cross, 2 * fabs(tally.cross))
    after.peak_curvature = larger(tally.peak_curvature, bend_sizes)
    if is_stale(&after, 0, False):
        return False
    tally[0] = after
    return True
