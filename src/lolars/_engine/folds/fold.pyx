# One leave-one-out fold through one window, as a departure from the window's anchor.
#
# build: per processor

from libc.math cimport INFINITY, NAN, fabs, isnan

from ..native.tolerances cimport ACCURACY, CLEARANCE, CLOUDED, DELICATE, ROUNDING, TIE, patience
from ..native.vectors cimport add_multiple
from .equations cimport (
    Fold, assign_role, count_in_doubt, depart, fold_norm, held_out_error, is_accurate,
    release_column, require_row, set_bound, solve_afresh,
)
from .ratio_test cimport (
    Event, Listing, RatioTest, evaluate, first_event, list_anchor_events, list_departed_events,
)
from .schur cimport (
    ADDED, FLIPPED, FLOOR, IMAGE, LINES, REMOVED, ROW, SCALE, SIDE, SLOPE, VALUE, WEIGHT, Unknown,
    clear, drop, erase, is_noise, pin,
)
from .tableau cimport CHUNK, Boundary, Tableau
from .tracking cimport list_tracked_events, note_drop, note_pivot

cdef enum:
    WORTH_TRACKING = 5  # unknowns
    FEWEST_TRACKED = 96  # columns


cdef int cross(Fold* fold, RowState* state, double* coef) except -1 nogil:
    """Take a fold to the window's end, or mark it as failed. `row` and r0 ... must be set."""
    cdef Py_ssize_t recorded = state.records.size
    cdef bint delicate = fold.tableau.conditioning > 1 / DELICATE
    attempt(fold, state, coef, delicate)
    if state.failed and not delicate:
        state.records.size = recorded
        attempt(fold, state, coef, True)
    return 0


cdef int attempt(Fold* fold, RowState* state, double* coef, bint delicate) except -1 nogil:
    """Accuracy is checked at the window's end, and once things are delicate, at every step."""
    cdef Py_ssize_t place
    cdef int column
    fold.any_flipped, fold.system.delicate = False, delicate
    fold.near = fold.tableau.width
    if fold.tableau.ordering.clearances:
        fold.near = min(fold.near, fold.tableau.size - fold.tableau.size % CHUNK + CHUNK)
    require_row(fold, fold.near)
    state.failed = not (restore(fold, state) and walk(fold, state))
    unblock(fold)
    if not state.failed and fold.tableau.window.weight:
        state.failed = not add_coefficients(fold, coef)
    if not state.failed:
        save(fold, state)
    for place in range(1, fold.system.size):
        column = fold.system.unknowns[place].index
        fold.ratios.inactive[column] = fold.tableau.inactive[column]
    clear(&fold.system, LINES)
    fold.system.size = 0
    return 0


cdef int restore(Fold* fold, RowState* state) except -1 nogil:
    """Rebuild the fold on this anchor, and check that it joins what the last one gave."""
    cdef double t, t_slope, error, tolerance, start = fold.tableau.window.start
    fold.ratios.penalty = state.penalty
    fold.system.unknowns[0] = Unknown(fold.row, &fold.row_scales[0], 0, 1, -1, ROW)
    fold.system.lines[SCALE][0], fold.tracker.count = 1, 0
    fold.system.lines[WEIGHT][0], fold.system.size = -fold.r1, 1
    set_signs(fold, state, 0)  # the order in which they are solved for
    set_signs(fold, state, 1)
    if not solve_afresh(fold):
        return False
    error, tolerance = held_out_error(fold), ACCURACY * fold.spread
    if fabs(error - state.error) > tolerance:
        return False
    if fold.by_norm and state.penalty > 0:
        t = fold_norm(fold, &t_slope)
        if isnan(state.error) and t <= start:  # it has just joined
            start = t
        elif isnan(state.error) or (
            fabs((t - start) * fold.system.lines[SLOPE][0]) > tolerance * fabs(t_slope)
        ):
            return False
    if state.records.size == 0:
        record(state, start, error)
    return True


cdef inline int set_signs(Fold* fold, const RowState* state, double inactive) except -1 nogil:
    """Give the anchor's active columns, or its inactive ones, the fold's signs at the opening."""
    cdef const Tableau* tableau = &fold.tableau
    cdef const Boundary* opening = &tableau.window.opening
    cdef const double* pairs = state.signs.items
    cdef Py_ssize_t i, j
    cdef int column
    for i in range(0, state.signs.size, 2):
        column = tableau.ordering.number[<int>pairs[i]]
        if tableau.inactive[column] == inactive:
            set_sign(fold, column, pairs[i + 1])
    for j in range(opening.changes):
        column = opening.changed[j]
        if tableau.inactive[column] == inactive:
            for i in range(0, state.signs.size, 2):
                if pairs[i] == tableau.ordering.order[column]:
                    break
            else:
                set_sign(fold, column, opening.signs[column])
    return 0


cdef inline int set_sign(Fold* fold, int column, double sign) except -1 nogil:
    if sign == fold.tableau.signs[column]:
        return 0
    if not fold.tableau.signs[column]:
        return depart(fold, column, ADDED, sign)
    return depart(fold, column, FLIPPED if sign else REMOVED, 0)


cdef int walk(Fold* fold, RowState* state) except -1 nogil:
    cdef RatioTest* ratios = &fold.ratios
    cdef double end, error, travel, t = 0, t_slope = 0, stall_penalty = ratios.penalty
    cdef bint fresh = True
    cdef Py_ssize_t stalls = 0, most_stalls = patience(fold.tableau.p)
    cdef Event event
    while stalls < most_stalls:
        stalls += 1
        end = -fold.tableau.window.stop
        if fold.by_norm:
            t = fold_norm(fold, &t_slope)
            end = ratios.penalty + (fold.tableau.window.stop - t) / t_slope if t_slope < 0 else 0
        event = next_event(fold, min(max(end, 0.0), ratios.penalty))
        if isnan(event.penalty):
            return False
        travel = event.penalty - ratios.penalty
        # Pivots that are each sound can together take the row's leverage close to 1.
        fold.system.delicate |= fabs(fold.system.inverse[0]) > 0.1 / DELICATE
        if (fold.system.delicate or event.column < 0) and not passes(fold, travel, t_slope):
            # Updates let rounding into the inverse; a new one may be all that is needed.
            error = held_out_error(fold)
            clear(&fold.system, SLOPE + 1)
            if fresh or not fold.system.delicate or not solve_afresh(fold):
                return False
            if fabs(held_out_error(fold) - error) > ACCURACY * fold.spread:
                return False  # steps that were not checked had drifted already
            fresh = True
            continue

        t += travel * t_slope
        add_multiple(
            fold.system.lines[VALUE], travel, fold.system.lines[SLOPE], fold.system.size
        )
        ratios.penalty, error = event.penalty, held_out_error(fold)
        if event.column < 0:
            if t_slope and ratios.penalty > 0 and not is_at_stop(fold, t):
                return False
            if ratios.penalty == 0 and hides_a_direction(fold):
                return False
            state.penalty, state.error = ratios.penalty, error
            if fold.by_norm and ratios.penalty == 0:
                record(state, min(t, fold.tableau.window.stop), error)
            return True
        if is_clouded(fold, event):
            return False
        if not pivot(fold, event):
            if not block(fold, event):
                return False
            continue
        if fabs(held_out_error(fold) - error) > ACCURACY * fold.spread or is_faint(fold, event):
            return False
        record(state, t if fold.by_norm else -ratios.penalty, error)
        fresh = False
        if ratios.penalty < (1 - CLEARANCE) * stall_penalty:
            stall_penalty, stalls = ratios.penalty, 0
    return False


cdef inline bint passes(Fold* fold, double travel, double t_slope) noexcept nogil:
    fold.tracker.count = 0  # a fold that is delicate tracks no more
    return is_accurate(fold, travel, t_slope)


cdef void evaluate_first(Fold* fold, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    fold.tracker.count = 0
    require_row(fold, count)
    for j in range(0, count, 64):
        evaluate(&fold.ratios, &fold.tableau, &fold.system, j, min(j + 64, count), 0)


cdef inline bint is_faint(Fold* fold, Event event) noexcept nogil:
    """Whether lambda is so near a column's rounding that other events may have gone unseen."""
    return event.penalty * DELICATE < fold.ratios.entry_noise[event.column]


cdef inline bint is_clouded(Fold* fold, Event event) noexcept nogil:
    """Whether lambda is tiny, and an inactive column besides the event's is on its bound.

    A near copy's excess is then the product of two tiny lengths, and is lost in rounding.
    """
    cdef const RatioTest* ratios = &fold.ratios
    if ratios.penalty * CLOUDED > ratios.entry_noise[event.column]:
        return False
    cdef Py_ssize_t j
    evaluate_first(fold, fold.tableau.width)
    for j in range(fold.tableau.p):
        if ratios.inactive[j] > 0 and is_on_bound(ratios, event, j, ratios.value[j]):
            return True
    for j in range(1, fold.system.size):
        if fold.system.unknowns[j].role == REMOVED and is_on_bound(
            ratios, event, fold.system.unknowns[j].index,
            fold.system.lines[VALUE][j] + ratios.penalty,
        ):
            return True
    return False


cdef inline bint is_on_bound(
    const RatioTest* ratios, Event event, Py_ssize_t column, double value
) noexcept nogil:
    return column != event.column and fabs(value) > ratios.penalty - ratios.entry_noise[column]


cdef bint hides_a_direction(Fold* fold) except -1 nogil:
    """Whether a positive fit ends with a column on its bound that would move the prediction.

    Its part outside the span, times the residual, can be lost in rounding. Without that constraint
    the full fit ends with every such column, and `nearly_spanned` judges the folds that drop one.
    """
    cdef Py_ssize_t j, place = fold.system.size, size = fold.tableau.size
    cdef double noise
    cdef bint moves
    for j in range(1, place):
        size += fold.system.unknowns[j].role == ADDED
        size -= fold.system.unknowns[j].role == REMOVED
    if fold.ratios.mirror or size >= fold.rank:
        return False
    evaluate_first(fold, fold.tableau.width)
    for j in range(fold.tableau.p):
        noise = fold.ratios.entry_noise[j]
        if fold.ratios.inactive[j] > 0 and fold.ratios.value[j] > -noise:
            depart(fold, <int>j, ADDED, 1)
            if release_column(fold, place):
                return True
            moves = fabs(fold.system.lines[IMAGE][0]) * fold.tableau.per_norm[j] > ACCURACY
            drop(&fold.system, place)
            set_bound(fold, <int>j, 1)
            if moves:
                return True
    return False


cdef inline bint is_at_stop(Fold* fold, double t) noexcept nogil:
    """Between near copies, t can pass the window's end within the last digit of lambda."""
    cdef double least = ROUNDING * fold.y_norm * fold.y_norm / fold.ceiling
    return fabs(t - fold.tableau.window.stop) <= ACCURACY * t + least


cdef inline Event next_event(Fold* fold, double end) noexcept nogil:
    """Look a short way ahead first, since every constraint that is broken there costs time."""
    cdef double penalty = fold.ratios.penalty
    cdef double horizon = max(end, min(penalty - fold.tableau.window.foresight, 0.999 * penalty))
    cdef Event event
    while True:
        event = event_before(fold, horizon)
        if event.column >= 0 or not horizon > end:
            return event
        horizon = end


cdef inline Event event_before(Fold* fold, double end) noexcept nogil:
    cdef RatioTest ratios = fold.ratios
    cdef const Tableau* tableau = &fold.tableau
    cdef Listing listing = Listing(0, 0, -INFINITY, -INFINITY, False)
    cdef Py_ssize_t done = 0, needed = max(fold.near, fold.tracker.count)
    cdef bint tracks = fold.tracker.count or (
        fold.system.size >= WORTH_TRACKING and tableau.p >= FEWEST_TRACKED
        and not fold.system.delicate
    )
    cdef Event event
    while True:
        if tracks:
            list_tracked_events(
                &fold.tracker, &ratios, tableau, &fold.system, done, needed, end, &listing
            )
        else:
            list_anchor_events(&ratios, tableau, &fold.system, done, needed, end, &listing)
        if done == 0:
            list_departed_events(&ratios, &fold.system, end, &listing)
        event = first_event(&ratios, tableau.ordering.order, listing, end)
        if listing.overlooked or isnan(event.penalty):  # only QR can judge a near copy
            return Event(NAN, 0, 0, 0, 0, 0)
        # More columns can only bring the event forward, and the rest stay clear up to it.
        if done or needed == tableau.width:
            return event
        done = needed
        needed = count_in_doubt(fold, done, event.penalty)
        if needed == done:
            return event


cdef inline int pivot(Fold* fold, Event event) except -1 nogil:
    """Change the status of the event's column. Return False if the pivot is unusable."""
    cdef Py_ssize_t place = event.place
    cdef bint enters = is_entry(fold, event)
    if fold.ratios.inactive[event.column] < 0:
        while fold.system.unknowns[place].index != event.column:
            place += 1
    if not place:
        place = fold.system.size
        depart(fold, event.column, ADDED if enters else REMOVED, enters * event.sign)
        if not release_column(fold, place):
            return False
        note_pivot(&fold.tracker, &fold.system, place, fold.ratios.penalty, True)
    elif fold.system.unknowns[place].role == FLIPPED:
        if not release_column(fold, place):
            return False
        note_pivot(&fold.tracker, &fold.system, place, fold.ratios.penalty, False)
        assign_role(fold, place, REMOVED)
    elif enters and event.sign < 0:
        if not pin(&fold.system, place, -2 * fold.ratios.penalty, -2):
            return False
        note_pivot(&fold.tracker, &fold.system, place, fold.ratios.penalty, False)
        erase(&fold.system, place)
        assign_role(fold, place, FLIPPED)
    else:
        if not pin(&fold.system, place, 0, 0):
            return False
        note_pivot(&fold.tracker, &fold.system, place, fold.ratios.penalty, False)
        note_drop(&fold.tracker, fold.system.unknowns + place)
        drop(&fold.system, place)
        set_bound(fold, event.column, fold.tableau.inactive[event.column])
    if fold.n_blocked and not enters:
        unblock(fold)
    return True


cdef inline bint is_entry(Fold* fold, Event event) noexcept nogil:
    if event.place:
        return fold.system.unknowns[event.place].role == REMOVED
    return not fold.tableau.signs[event.column]


cdef bint block(Fold* fold, Event event) noexcept nogil:
    """Set aside a column that lies in the fold's span, until another column leaves."""
    if not is_entry(fold, event):
        return False
    if not is_noise(&fold.system, event.excess, fold.ratios.penalty, fold.y_norm):
        return False
    if event.place:
        fold.system.lines[SIDE][event.place] = fold.system.lines[FLOOR][event.place] = 0
    else:
        drop(&fold.system, fold.system.size - 1)
    fold.blocked[fold.n_blocked] = event.column
    fold.n_blocked += 1
    return True


cdef inline void unblock(Fold* fold) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(fold.n_blocked):
        if not fold.tableau.signs[fold.blocked[i]]:
            set_bound(fold, fold.blocked[i], 1)
    for i in range(1, fold.system.size if fold.n_blocked else 0):
        assign_role(fold, i, fold.system.unknowns[i].role)
    fold.n_blocked = 0


cdef inline int save(Fold* fold, RowState* state) except -1 nogil:
    """Note how the fold differs from the full path at the window's end."""
    cdef const Unknown* unknown
    cdef Py_ssize_t i
    cdef int column
    cdef double sign
    state.signs.size = 0
    for i in range(1, fold.system.size):
        unknown = fold.system.unknowns + i
        sign = -fold.tableau.signs[unknown.index] if unknown.role == FLIPPED else unknown.sign
        if sign != fold.tableau.window.closing.signs[unknown.index]:
            note_sign(state, fold.tableau.ordering.order[unknown.index], sign)
    for i in range(fold.tableau.window.closing.changes):
        column = fold.tableau.window.closing.changed[i]
        if fold.ratios.inactive[column] >= 0:
            note_sign(state, fold.tableau.ordering.order[column], fold.tableau.signs[column])
    return 0


cdef bint add_coefficients(Fold* fold, double* coef) noexcept nogil:
    """Add the window's weight times the fold's coefficients. Return whether they are sound."""
    cdef Py_ssize_t j
    cdef const Unknown* unknown
    cdef const double* noise
    cdef double residual
    cdef double* own = fold.ratios.value
    cdef double* sign = fold.ratios.slope
    cdef bint binds = fold.by_norm and fold.ratios.penalty > 0 and fold.tableau.window.stop > 0
    cdef double share_of_t = TIE * fold.tableau.window.stop if binds else INFINITY
    evaluate_first(fold, fold.tableau.width)
    # What the departed columns' equations fail by adds up in the optimality conditions.
    for j in range(1, fold.system.size):
        unknown = fold.system.unknowns + j
        noise = fold.ratios.entry_noise if unknown.role == ADDED else fold.ratios.exit_noise
        residual = own[unknown.index] - unknown.sign * fold.ratios.penalty
        if unknown.role != FLIPPED and fabs(residual) * DELICATE > noise[unknown.index]:
            return False
    for j in range(fold.tableau.p):
        sign[j] = fold.tableau.signs[j]
        own[j] *= -sign[j]
    for j in range(1, fold.system.size):
        unknown = fold.system.unknowns + j
        sign[unknown.index] = -sign[unknown.index] if unknown.role == FLIPPED else unknown.sign
        if unknown.role == ADDED:
            own[unknown.index] = fold.system.lines[VALUE][j]
    # At a knot a coefficient can be just past 0. Dropping it must not upset the other conditions.
    for j in range(fold.tableau.p):
        if sign[j] * own[j] * DELICATE < -fold.ratios.exit_noise[j]:
            return False
    # Leave out what is only rounding: in the fit, and if t binds, in that too.
    for j in range(fold.tableau.p):
        if sign[j] * own[j] > min(fold.ratios.exit_noise[j], share_of_t):
            coef[fold.tableau.ordering.order[j]] += fold.tableau.window.weight * own[j]
    return True
