# Joining mid-path: from the full fit to a fold, at the start of a window.

from libc.math cimport NAN, fabs

from ..native.tolerances cimport AMBIGUOUS, CANCELLED
from ..native.vectors cimport add_multiple, scale_into
from .equations cimport Fold, require_row
from .fold cimport RowState, cross, note_sign
from .tableau cimport Tableau


cdef inline int join(Fold* fold, RowState* state, double* coef) except -1 nogil:
    """Find a fold's solution from the full fit's, and then cross the window."""
    cdef const Tableau* tableau = &fold.tableau
    cdef double shift, lead = 0, penalty = tableau.window.penalty
    if fold.by_norm:
        # The fold's lambda at this t is not known, so it joins a little before where ALO has it.
        shift = fold.r1 * (fold.r0 + penalty * fold.r1)
        shift /= -tableau.t1 * fold.diagonal - fold.r1 * fold.r1
        penalty += shift if fabs(shift) < 0.5 * penalty else 0
        lead = 0.02 * tableau.window.foresight + 1e-4 * penalty
    while True:
        fade(fold, state, min(penalty + lead, fold.ceiling))
        if state.failed:
            return 0
        cross(fold, state, coef)
        # Without a record, it has failed by starting too late.
        if state.records.size or not lead or penalty + lead >= fold.ceiling:
            return 0
        lead *= 6


cdef inline int fade(Fold* fold, RowState* state, double penalty) except -1 nogil:
    """Take the row's residual from its value on the anchor to 0, and lambda to `penalty`.

    That is a walk from 2 penalty to penalty, along which y is scaled by constant + rate * lambda.
    """
    cdef Tableau own = fold.tableau
    cdef double r0 = fold.r0, r1 = fold.r1, scale = 2 * penalty / own.window.anchor_penalty
    cdef double constant = 2 - scale, rate = (scale - 1) / penalty
    cdef double residual = scale * r0 + 2 * penalty * r1
    cdef bint by_norm = fold.by_norm
    state.penalty, state.error = 2 * penalty, NAN
    state.signs.size = state.records.size = 0
    if -fold.diagonal < CANCELLED:
        remove_first(fold, state, residual)
    fold.tableau.v0, fold.tableau.v1 = fold.faded, fold.faded + own.width
    scale_into(fold.tableau.v0, constant, own.v0, own.width)
    scale_into(fold.tableau.v1, 1, own.v1, own.width)
    add_multiple(fold.tableau.v1, rate, own.v0, own.width)
    fold.r0, fold.r1 = constant * r0 + residual, r1 + rate * r0 - residual / penalty
    fold.tableau.ordering.clearances, fold.tableau.window.opening.changes = NULL, 0
    fold.tableau.window.start, fold.tableau.window.stop = -2 * penalty, -(1 - AMBIGUOUS) * penalty
    fold.tableau.window.foresight, fold.by_norm = penalty, False
    fold.tableau.window.closing, fold.tableau.window.weight = own.window.opening, 0
    cross(fold, state, NULL)
    fold.tableau, fold.r0, fold.r1, fold.by_norm = own, r0, r1, by_norm
    # An event at the very end is a tie in the fold alone. Only the walk from the empty model
    # breaks it as the rest of the curve does.
    state.failed = (
        state.failed
        or state.records.items[state.records.size - 2] > -(1 + AMBIGUOUS) * penalty
        or fabs(residual) < AMBIGUOUS * scale * fold.spread
    )
    state.penalty, state.error, state.records.size = penalty, NAN, 0
    return 0


cdef inline int remove_first(Fold* fold, RowState* state, double residual) except -1 nogil:
    """At a leverage of 1, e moves only coefficients, until the first of them reaches 0."""
    cdef const Tableau* tableau = &fold.tableau
    cdef double speed, fastest = 0
    cdef Py_ssize_t j, first = -1
    require_row(fold, tableau.width)
    for j in range(tableau.p):
        speed = -residual * fold.row[j]
        speed /= tableau.v0[j] + tableau.window.anchor_penalty * tableau.v1[j]
        if tableau.signs[j] and speed > fastest:
            first, fastest = j, speed
    return 0 if first < 0 else note_sign(state, tableau.ordering.order[first], 0)
