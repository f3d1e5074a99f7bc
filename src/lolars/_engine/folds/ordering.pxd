# Proving most constraints clear without evaluating them.
#
# A fold's correlation for an inactive column j is the anchor's, plus e V_ij, plus a term that
# Cauchy-Schwarz bounds by |x_j| times the distance by which the departed columns move the residual.
# So with the columns sorted by slack / |x_j|, a fold need only evaluate them up to the first chunk
# that is clear of that bound. Active columns come first and are always evaluated: coefficients can
# move far while the residual stays put.

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memcpy

from ..native.memory cimport Arena, no_memory
from ..native.vectors cimport sum_of_squares
from .tableau cimport CHUNK, TABLEAU_LINES, Tableau

cdef enum:
    FEWEST_TO_ORDER = 96

cdef struct Ranked:
    double key
    bint inactive
    int column


cdef inline int by_key(const void* first, const void* second) noexcept nogil:
    cdef const Ranked* a = <const Ranked*>first
    cdef const Ranked* b = <const Ranked*>second
    return a.inactive - b.inactive or (a.key > b.key) - (a.key < b.key) or a.column - b.column


cdef inline double anchor_slack(
    const Tableau* t, Py_ssize_t j, double penalty, bint positive
) noexcept nogil:
    cdef double value = t.v0[j] + penalty * t.v1[j]
    return t.inactive[j] * penalty - (value if positive or t.signs[j] else fabs(value))


cdef inline int put_near_columns_first(Tableau* t, Arena arena, bint positive) except -1 nogil:
    """Renumber a tableau that has no columns of T yet, and fill in its clearances."""
    cdef Py_ssize_t j, chunks = (t.p + CHUNK - 1) // CHUNK
    cdef Ranked* ranks = <Ranked*>arena.take(t.p * sizeof(Ranked))
    cdef double low, high, inside
    for j in range(t.p):
        low = anchor_slack(t, j, t.ordering.low, positive)
        high = anchor_slack(t, j, t.ordering.high, positive)
        inside = sqrt(sum_of_squares(t.rows.matrix + j * t.size, t.size)) * t.per_norm[j]
        t.ordering.inside = max(t.ordering.inside, t.inactive[j] * inside)
        ranks[j] = Ranked(min(low, high) * t.per_norm[j], not t.signs[j], <int>j)
    qsort(ranks, t.p, sizeof(Ranked), by_key)
    for j in range(t.p):
        t.ordering.order[j], t.ordering.number[ranks[j].column] = ranks[j].column, <int>j
    cdef char* spare = <char*>malloc(max(t.size, 1) * t.p * sizeof(double))
    if not spare:
        no_memory()
    permute(t.rows.matrix, t.size * sizeof(double), t, spare)
    permute(t.signs, 1, t, spare)
    permute(t.window.opening.signs, 1, t, spare)
    permute(t.window.closing.signs, 1, t, spare)
    for j in range(TABLEAU_LINES):
        permute(t.v0 + j * t.width, sizeof(double), t, spare)
    free(spare)

    # Slack is concave in lambda, so the least at each end bounds it in between.
    t.ordering.clearances = arena.doubles(2 * chunks)
    low = high = INFINITY
    for j in range(t.p - 1, -1, -1):
        low = min(low, anchor_slack(t, j, t.ordering.low, positive) * t.per_norm[j])
        high = min(high, anchor_slack(t, j, t.ordering.high, positive) * t.per_norm[j])
        t.ordering.clearances[2 * (j // CHUNK)] = low
        t.ordering.clearances[2 * (j // CHUNK) + 1] = high
    return 0


cdef inline void permute(void* items, size_t size, const Tableau* t, char* spare) noexcept nogil:
    cdef Py_ssize_t j
    memcpy(spare, items, <unsigned int>t.p * size)
    for j in range(t.p):
        memcpy(<char*>items + j * size, spare + t.ordering.order[j] * size, size)


cdef inline Py_ssize_t unproven(
    const Tableau* t, Py_ssize_t count, double penalty, double departure
) noexcept nogil:
    """Return how many columns, `count` or more, a departure of this size could take to a bound."""
    if not t.ordering.low <= penalty <= t.ordering.high:
        return t.width
    cdef double share = (penalty - t.ordering.low) / (t.ordering.high - t.ordering.low)
    cdef const double* pair = t.ordering.clearances + 2 * (count // CHUNK)
    while count < t.p and not (1 - share) * pair[0] + share * pair[1] > departure:
        count += CHUNK
        pair += 2
    return min(count, t.width)
