# A fold's present line: all of v as a linear function of lambda, and the first event on it.

from libc.math cimport NAN, copysign, fabs
from libc.stdint cimport uint64_t

from ..native.simd cimport (
    LANES, larger, lowest_bit, prefetch, smaller, vec, vfill, vfma, vless, vload, vmax, vmul,
    vstore, vsub, vwhere_less,
)
from ..native.tolerances cimport AMBIGUOUS, TIE
from .schur cimport FLOOR, REMOVED, SIDE, SLOPE, VALUE, SchurSystem, Unknown
from .tableau cimport Tableau

cdef struct Event:
    double penalty
    double excess  # the violation that the line would reach at lambda = 0
    double noise  # the rounding that it may hold
    double sign  # of the bound that is met
    int column
    int place  # among the unknowns, or 0 if it is an entry of v that meets the bound

cdef struct Listing:
    Py_ssize_t count
    Py_ssize_t leader
    double first  # the two largest lambdas among the events
    double second
    bint overlooked  # whether a column passes its bound by more than a few ulps, yet is no event

cdef struct RatioTest:
    double penalty  # the present lambda
    double* value  # v there
    double* slope
    double* inactive  # the tableau's, with -1 for flipped columns and NaN for others that have left
    double mirror  # -1, or 0 if correlations have no lower bound
    const double* entry_noise  # the tableau's
    const double* exit_noise
    Event* events


cdef inline uint64_t evaluate(
    const RatioTest* ratios, const Tableau* tableau, const SchurSystem* system, Py_ssize_t start,
    Py_ssize_t stop, double end,
) noexcept nogil:
    """Compute up to 64 entries of v. Return a bit for each one that is out of bounds at `end`."""
    cdef RatioTest own = ratios[0]  # local copies, which no store can change
    cdef const Unknown* unknowns = system.unknowns
    cdef const double* values = system.lines[VALUE]
    cdef const double* slopes = system.lines[SLOPE]
    cdef const double* v0 = tableau.v0
    cdef const double* v1 = tableau.v1
    cdef const double* column
    cdef vec[4] value, slope
    cdef vec u, du, entry
    cdef uint64_t bits = 0
    cdef Py_ssize_t place, k, size = system.size, j = start
    while j + 4 * LANES <= stop:
        for k in range(4):
            slope[k] = vload(v1 + j + k * LANES)
            value[k] = vfma(vfill(own.penalty), slope[k], vload(v0 + j + k * LANES))
        for place in range(size):
            column, u, du = unknowns[place].column + j, vfill(values[place]), vfill(slopes[place])
            for k in range(4):
                entry = vload(column + k * LANES)
                prefetch(column + (k + 4) * LANES)
                value[k] = vfma(u, entry, value[k])
                slope[k] = vfma(du, entry, slope[k])
        for k in range(4):
            bits |= store_and_compare(&own, j, value[k], slope[k], end) << (j - start)
            j += LANES
    while j < stop:
        du = vload(v1 + j)
        u = vfma(vfill(own.penalty), du, vload(v0 + j))
        for place in range(size):
            entry = vload(unknowns[place].column + j)
            u = vfma(vfill(values[place]), entry, u)
            du = vfma(vfill(slopes[place]), entry, du)
        bits |= store_and_compare(&own, j, u, du, end) << (j - start)
        j += LANES
    return bits


cdef inline uint64_t store_and_compare(
    const RatioTest* ratios, Py_ssize_t j, vec value, vec slope, double end
) noexcept nogil:
    cdef vec inactive = vload(ratios.inactive + j)
    cdef vec last = vfma(vfill(end - ratios.penalty), slope, value)
    vstore(ratios.value + j, value)
    vstore(ratios.slope + j, slope)
    return vless(vfill(0), excess_over(ratios, inactive, last, end))


cdef inline vec excess_over(
    const RatioTest* ratios, vec inactive, vec value, double penalty
) noexcept nogil:
    """Return by how much some entries of v pass their nearest bounds."""
    value = vwhere_less(inactive, vfill(0), vsub(vfill(0), value), value)
    inactive = vmax(vfill(0), inactive)
    value = vmax(value, vmul(vfma(inactive, vfill(2 * ratios.mirror), vfill(1)), value))
    return vsub(value, vmul(inactive, vfill(penalty)))


cdef inline void propose(
    const RatioTest* ratios, Listing* listing, int column, int place, double sign, double value,
    double slope, double inactive,
) noexcept nogil:
    """List where sign * value <= inactive * lambda fails, unless it fails by rounding alone."""
    cdef double penalty, excess = sign * (value - ratios.penalty * slope)
    cdef double noise = inactive * ratios.entry_noise[column]
    noise += (1 - inactive) * ratios.exit_noise[column]
    if excess > noise:
        penalty = excess / larger(inactive - sign * slope, 0)
        ratios.events[listing.count] = Event(penalty, excess, noise, sign, column, place)
        # Without branches: which event leads is what a processor cannot predict.
        listing.leader ^= (listing.leader ^ listing.count) & -<Py_ssize_t>(penalty > listing.first)
        listing.second = larger(listing.second, smaller(listing.first, penalty))
        listing.first = larger(listing.first, penalty)
        listing.count += 1
    elif inactive and fabs(value) > ratios.penalty - noise:
        listing.overlooked |= larger(excess, fabs(value) - ratios.penalty) > 0.06 * noise


cdef inline void list_broken(
    const RatioTest* ratios, Listing* listing, Py_ssize_t start, uint64_t bits, double end
) noexcept nogil:
    cdef double sign, value, slope
    cdef int column
    while bits:
        column = <int>start + lowest_bit(bits)
        bits &= bits - 1
        value, slope = ratios.value[column], ratios.slope[column]
        sign = copysign(1, value + (end - ratios.penalty) * slope)
        propose(ratios, listing, column, 0, sign, value, slope, ratios.inactive[column] > 0)


cdef inline void list_anchor_events(
    const RatioTest* ratios, const Tableau* tableau, const SchurSystem* system, Py_ssize_t start,
    Py_ssize_t stop, double end, Listing* listing,
) noexcept nogil:
    """List the entries of v in a range that break a bound before lambda falls to `end`."""
    cdef uint64_t bits
    while start < stop:
        bits = evaluate(ratios, tableau, system, start, min(start + 64, stop), end)
        list_broken(ratios, listing, start, bits, end)
        start += 64
        # Events that are well beyond the first so far need not be listed.
        end = larger(end, 0.999 * smaller(listing.first, ratios.penalty))


cdef inline void list_departed_events(
    const RatioTest* ratios, const SchurSystem* system, double end, Listing* listing
) noexcept nogil:
    """The same for the unknowns."""
    cdef Py_ssize_t place, start = 0
    cdef double sign, value, slope, inactive, travel = end - ratios.penalty
    cdef const Unknown* unknown
    cdef uint64_t bits
    cdef vec last
    while start < system.size:
        last = vload(system.lines[VALUE] + start)
        last = vfma(vfill(travel), vload(system.lines[SLOPE] + start), last)
        bits = vless(vfill(0), vmul(vload(system.lines[SIDE] + start), last))
        bits |= vless(vfill(end), vmul(vload(system.lines[FLOOR] + start), last))
        while bits:
            place = start + lowest_bit(bits)
            bits &= bits - 1
            unknown = system.unknowns + place
            value, slope = system.lines[VALUE][place], system.lines[SLOPE][place]
            sign, inactive = copysign(1, value + travel * slope), unknown.role == REMOVED
            propose(
                ratios, listing, unknown.index, <int>place, sign, value + inactive * ratios.penalty,
                slope + inactive, inactive,
            )
        start += LANES


cdef inline Event first_event(
    const RatioTest* ratios, const int* order, Listing listing, double end
) noexcept nogil:
    """Pick the first of the listed events; of several at once, the lowest column's.

    Its lambda is NaN if that passes over one which is earlier by more than a few ulps.
    """
    if listing.count == 0:
        return Event(end, 0, 0, 0, -1, 0)
    cdef Event event = ratios.events[listing.leader]
    cdef double first = smaller(larger(listing.first, end), ratios.penalty)
    cdef double blur, least = (1 - AMBIGUOUS) * first
    cdef const Event* leader = ratios.events + listing.leader
    cdef const Event* other
    cdef Py_ssize_t i
    for i in range(listing.count if larger(listing.second, end) >= least else 0):
        other = ratios.events + i
        # An event's lambda is as precise as its excess, which late on the path is less than TIE.
        blur = TIE + leader.noise / leader.excess + other.noise / other.excess
        if larger(other.penalty, end) >= larger((1 - blur) * first, least):
            if order[other.column] < order[event.column]:
                event = other[0]
    blur = 0.06 * (leader.noise / leader.excess + event.noise / event.excess)
    event.penalty = NAN if larger(event.penalty, end) < (1 - blur) * first else first
    return event
