# Evaluating only those bundles of v's entries that a fold's pivots could have taken to a bound.
#
# When a bundle is evaluated, its least slack is bounded below by a line in lambda, its *clearance*.
# A pivot then changes every unknown, but its own by far the most. That change, times the peak of
# the column in the bundle, comes off the clearance. By Cauchy-Schwarz the rest move v_j by at most
#
#     sqrt(sum (T_jl / scale_l)^2) * sqrt(sum (scale_l du_l)^2)
#
# The second factor is added up over the pivots as the *doubt*, another line. A bundle is clear
# while its clearance is above the first factor times the doubt that has come since its evaluation.

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..native.memory cimport Arena
from ..native.simd cimport (
    LANES, PANEL_VECTORS, lowest_bit, vabs, vdiv, vec, vfill, vfma, vlargest, vless, vload, vmax,
    vmul, vstore, vsub, vsum,
)
from ..native.vectors cimport padded
from .ratio_test cimport Listing, RatioTest, excess_over, list_broken
from .schur cimport IMAGE, SCALE, SLOPE, VALUE, SchurSystem, Unknown
from .tableau cimport BUNDLE, PEAKS, Tableau

cdef struct Tracker:
    # Each pair is a line: its value at lambda = 0, and its slope. Arrays have an entry a bundle.
    Py_ssize_t count  # of the entries of v that are tracked
    double[2] doubt
    double[2] change  # the size of the last pivot's own, until it is taken off the clearances
    const double* peaks  # of that pivot's column
    double per_scale  # of that column, or 0 if `squares` holds it already
    double* clearance[2]
    double* old_doubt[2]
    double* squares  # the largest first factor, squared
    double* each_square  # the first factor of each entry, squared
    int* listed


cdef inline int prepare_tracker(Tracker* tracker, Arena arena, Py_ssize_t width) except -1:
    cdef Py_ssize_t i, room = padded(width // BUNDLE)
    tracker.squares, tracker.listed = arena.doubles(5 * room), arena.ints(room)
    tracker.each_square = arena.doubles(width)
    for i in range(2):
        tracker.clearance[i] = tracker.squares + (1 + i) * room
        tracker.old_doubt[i] = tracker.squares + (3 + i) * room
    return 0


cdef inline void forget(Tracker* tracker, size_t column) noexcept nogil:
    """Have a column evaluated next time, since it has a new bound."""
    tracker.clearance[0][column // BUNDLE] = -INFINITY


cdef inline void add_squares(
    Tracker* tracker, const Unknown* unknown, double weight, Py_ssize_t j
) noexcept nogil:
    """Add a multiple of an unknown's terms to the first factors, from entry j on."""
    cdef const double* column = unknown.column
    cdef double* squares = tracker.each_square
    cdef vec entry, scale = vfill(weight * unknown.per_scale * unknown.per_scale)
    cdef Py_ssize_t count = tracker.count
    while j < count:
        entry = vload(column + j)
        vstore(squares + j, vfma(vmul(scale, entry), entry, vload(squares + j)))
        j += LANES


cdef inline void note_drop(Tracker* tracker, const Unknown* unknown) noexcept nogil:
    """Take out an unknown's terms, but leave more than their rounding."""
    add_squares(tracker, unknown, 1e-9 - 1, 0)


cdef inline void note_pivot(
    Tracker* tracker, SchurSystem* system, Py_ssize_t place, double penalty, bint is_new
) noexcept nogil:
    """Take in a change of u by the multiple `moved` of IMAGE."""
    cdef double* image = system.lines[IMAGE]
    cdef double slope = 1.001 * fabs(system.moved[1]), own = fabs(image[place])
    cdef double value = 1.001 * fabs(system.moved[0]) + slope * penalty, others
    cdef vec part, total = vfill(0)
    cdef Py_ssize_t i = 0
    if not tracker.count:
        return
    image[place] = 0
    while i < system.size:
        part = vmul(vload(image + i), vload(system.lines[SCALE] + i))
        total = vfma(part, part, total)
        i += LANES
    others = sqrt(vsum(total))
    tracker.doubt = [tracker.doubt[0] + others * value, tracker.doubt[1] - others * slope]
    tracker.change = [own * value, -own * slope]
    tracker.peaks = system.unknowns[place].scales + PEAKS
    tracker.per_scale = is_new * system.unknowns[place].per_scale
    if is_new:
        add_squares(tracker, system.unknowns + place, 1, 0)


cdef inline Py_ssize_t list_doubtful(Tracker* tracker, double end) noexcept nogil:
    """List the tracked bundles that may be out of bounds at `end`."""
    cdef Tracker own = tracker[0]  # a local copy, which no store can change
    cdef vec doubt = vfill((1 + 1e-12) * own.doubt[0] + end * own.doubt[1])
    cdef vec peak, value, slope, squares, since
    cdef Py_ssize_t i = 0, count = 0, bundles = own.count // BUNDLE
    cdef uint64_t bits
    while i < bundles:
        peak = vload(own.peaks + i)
        value = vfma(vfill(-own.change[0]), peak, vload(own.clearance[0] + i))
        slope = vfma(vfill(-own.change[1]), peak, vload(own.clearance[1] + i))
        peak = vmul(vfill(own.per_scale), peak)
        squares = vfma(peak, peak, vload(own.squares + i))
        vstore(own.clearance[0] + i, value)
        vstore(own.clearance[1] + i, slope)
        vstore(own.squares + i, squares)
        value = vfma(vfill(end), slope, value)
        since = vfma(vfill(end), vload(own.old_doubt[1] + i), vload(own.old_doubt[0] + i))
        since = vsub(doubt, since)
        bits = ~vless(vmul(squares, vmul(since, since)), vmul(value, vabs(value)))
        bits &= (<uint64_t>1 << min(bundles - i, <Py_ssize_t>LANES)) - 1
        while bits:
            own.listed[count] = (<int>i + lowest_bit(bits)) * BUNDLE
            count, bits = count + 1, bits & (bits - 1)
        i += LANES
    tracker.change, tracker.per_scale = [0, 0], 0
    return count


cdef inline void evaluate_bundles(
    const int* starts, const Py_ssize_t count, const RatioTest* ratios, const Tableau* tableau,
    const SchurSystem* system,
) noexcept nogil:
    """Compute a few bundles of v. A constant count keeps the sums in registers."""
    cdef const double* column
    cdef vec[BUNDLE][BUNDLE] value, slope
    cdef vec u, du, entry
    cdef Py_ssize_t place, k, i, j
    for k in range(count):
        for i in range(BUNDLE // LANES):
            j = starts[k] + i * LANES
            slope[k][i] = vload(tableau.v1 + j)
            value[k][i] = vfma(vfill(ratios.penalty), slope[k][i], vload(tableau.v0 + j))
    for place in range(system.size):
        column = system.unknowns[place].column
        u, du = vfill(system.lines[VALUE][place]), vfill(system.lines[SLOPE][place])
        for k in range(count):
            for i in range(BUNDLE // LANES):
                entry = vload(column + starts[k] + i * LANES)
                value[k][i] = vfma(u, entry, value[k][i])
                slope[k][i] = vfma(du, entry, slope[k][i])
    for k in range(count):
        for i in range(BUNDLE // LANES):
            vstore(ratios.value + starts[k] + i * LANES, value[k][i])
            vstore(ratios.slope + starts[k] + i * LANES, slope[k][i])


cdef inline void renew_bundle(
    Tracker* tracker, const RatioTest* ratios, const Tableau* tableau, size_t start, double end,
    Listing* listing,
) noexcept nogil:
    """Find the clearance of a bundle that has been evaluated, and list its events."""
    cdef vec worst = vfill(-1e100), haste = vfill(0), largest = vfill(0)
    cdef vec value, slope, inactive, per_norm, now, later
    cdef double slack, fall, penalty = ratios.penalty
    cdef uint64_t broken = 0
    cdef Py_ssize_t i, j
    for i in range(BUNDLE // LANES):
        j = start + i * LANES
        value, slope = vload(ratios.value + j), vload(ratios.slope + j)
        # A lane with no bound is NaN from here on, and `vmax` then returns its second argument.
        inactive, per_norm = vload(ratios.inactive + j), vload(tableau.per_norm + j)
        now = excess_over(ratios, inactive, value, penalty)
        later = excess_over(ratios, inactive, vfma(vfill(-penalty), slope, value), 0)
        worst = vmax(vmul(now, per_norm), worst)
        haste = vmax(vdiv(later, vabs(now)), haste)
        per_norm = vfma(vfill(0), inactive, per_norm)
        largest = vmax(vmul(vmul(vload(tracker.each_square + j), per_norm), per_norm), largest)
        later = excess_over(ratios, inactive, vfma(vfill(end - penalty), slope, value), end)
        broken |= vless(vfill(0), later) << i * LANES
    # Slack is concave in lambda: it stays above the chord to where the first could run out.
    j, slack = start // BUNDLE, max(-vlargest(worst), 0.0)
    fall = slack * vlargest(haste)
    tracker.clearance[0][j], tracker.clearance[1][j] = -fall, (slack + fall) / penalty
    tracker.old_doubt[0][j], tracker.old_doubt[1][j] = tracker.doubt[0], tracker.doubt[1]
    tracker.squares[j] = vlargest(largest)
    list_broken(ratios, listing, start, broken, end)


cdef inline Py_ssize_t track_more(
    Tracker* tracker, const SchurSystem* system, Py_ssize_t stop, int* listed
) noexcept nogil:
    """List the bundles up to `stop` that are not yet tracked, and return how many they are."""
    cdef Py_ssize_t place, count = 0, first = tracker.count
    while tracker.count < stop:
        listed[count] = <int>tracker.count
        count, tracker.count = count + 1, tracker.count + BUNDLE
    memset(tracker.each_square + first, 0, count * BUNDLE * sizeof(double))
    for place in range(system.size):
        add_squares(tracker, system.unknowns + place, 1, first)
    return count


cdef inline void list_tracked_events(
    Tracker* tracker, const RatioTest* ratios, const Tableau* tableau, const SchurSystem* system,
    Py_ssize_t start, Py_ssize_t stop, double end, Listing* listing,
) noexcept nogil:
    """As `list_anchor_events`, from entry 0 or from the first that is not yet tracked."""
    cdef Py_ssize_t first = 0, count = 0
    if not tracker.count:
        tracker.doubt, tracker.change = [0, 0], [0, 0]
        tracker.peaks, tracker.per_scale = tableau.per_norm, 0
    elif not start:
        count = list_doubtful(tracker, end)
    if tracker.count < stop:
        count += track_more(tracker, system, stop, tracker.listed + count)
    while first + PANEL_VECTORS < count:
        evaluate_bundles(tracker.listed + first, PANEL_VECTORS + 1, ratios, tableau, system)
        first += PANEL_VECTORS + 1
    while first + 2 <= count:
        evaluate_bundles(tracker.listed + first, 2, ratios, tableau, system)
        first += 2
    if first < count:
        evaluate_bundles(tracker.listed + first, 1, ratios, tableau, system)
    for first in range(count):
        renew_bundle(tracker, ratios, tableau, tracker.listed[first], end, listing)
