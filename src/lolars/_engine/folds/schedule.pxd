# The full path's segments through a window, by sweeping the anchor's tableau.

from libc.math cimport fabs
from libc.string cimport memcpy

from ..native.memory cimport Arena
from ..native.tolerances cimport DELICATE
from ..native.vectors cimport add_multiple, scale_into
from .tableau cimport SweptSegment, Tableau, tableau_column


cdef inline int fill_schedule(
    Tableau* tableau, Arena arena, const int* columns, const int* signs, Py_ssize_t events
) except -1 nogil:
    """Give the tableau its segments, unless a sweep is too delicate to trust."""
    cdef Py_ssize_t k, later, width = tableau.width
    cdef double* rows = arena.doubles(events * width)
    cdef double* scale = arena.doubles(events)
    cdef SweptSegment* segment
    cdef Py_ssize_t j
    tableau.window.segments = <SweptSegment*>arena.take((events + 2) * sizeof(SweptSegment))
    for k in range(events):
        memcpy(rows + k * width, tableau_column(tableau, columns[k]), width * sizeof(double))
        scale[k] = fabs(rows[k * width + columns[k]])
    for k in range(events + 1):
        segment = tableau.window.segments + k
        segment.v0 = arena.doubles(3 * width)
        segment.v1, segment.signs = segment.v0 + width, segment.v0 + 2 * width
        if k == 0:
            for j in range(tableau.p):
                segment.v0[j], segment.v1[j] = tableau.v0[j], tableau.v1[j]
                segment.signs[j] = tableau.signs[j] != 0
        else:
            follow(segment - 1, segment, width)
        segment.column = columns[k] if k < events else -1
        segment.others = arena.ints(tableau.p)
        sort_columns(segment, tableau.p)
        if k == events:
            break
        j = segment.column
        segment.target = signs[k] * (tableau.signs[j] or 1)
        segment.pivot_row = rows + k * width
        if not fabs(segment.pivot_row[j]) > DELICATE * scale[k]:
            return 0
        segment.inverse_pivot = 1 / segment.pivot_row[j]
        scale_into(segment.pivot_row, segment.inverse_pivot, segment.pivot_row, width)
        for later in range(k + 1, events):
            sweep_row(segment, rows + later * width, columns[later], width)
            scale[later] = max(scale[later], fabs(rows[later * width + columns[later]]))
            if columns[later] == j:
                scale[later] = fabs(segment.inverse_pivot)
    segment = tableau.window.segments + events + 1
    segment.v0, segment.v1 = tableau.v0, tableau.v1
    segment.signs, segment.column = tableau.window.segments.signs, -1
    segment.others = arena.ints(tableau.p)
    sort_columns(segment, tableau.p)
    tableau.window.n_segments = events + 1
    return 0


cdef inline void follow(
    const SweptSegment* before, SweptSegment* after, Py_ssize_t width
) noexcept nogil:
    """Derive a segment's lines from those before its opening event."""
    cdef int j = before.column
    cdef double u0 = -before.v0[j], u1 = before.target - before.v1[j]
    cdef double side = -1 if before.target else 1
    memcpy(after.v0, before.v0, 3 * width * sizeof(double))
    add_multiple(after.v0, u0, before.pivot_row, width)
    add_multiple(after.v1, u1, before.pivot_row, width)
    after.v0[j] = side * u0 * before.inverse_pivot
    after.v1[j] = side * u1 * before.inverse_pivot + before.signs[j]
    after.signs[j] = before.target


cdef inline void sweep_row(
    const SweptSegment* segment, double* row, Py_ssize_t own, Py_ssize_t width
) noexcept nogil:
    """Move the row `own` of T across a segment's event."""
    cdef double side = 1 if segment.target else -1, entry = row[segment.column]
    if own == segment.column:
        scale_into(row, side, segment.pivot_row, width)
        row[own] = -segment.inverse_pivot
    else:
        add_multiple(row, -entry, segment.pivot_row, width)
        row[segment.column] = side * entry * segment.inverse_pivot


cdef inline void sort_columns(SweptSegment* segment, Py_ssize_t p) noexcept nogil:
    cdef int j
    for j in range(p):
        segment.t0 -= segment.signs[j] * segment.v0[j]
        segment.t1 -= segment.signs[j] * segment.v1[j]
        if segment.signs[j] and j != segment.column:
            segment.others[segment.n_active] = j
            segment.n_active += 1
    segment.n_others = segment.n_active
    for j in range(p):
        if not segment.signs[j] and j != segment.column:
            segment.others[segment.n_others] = j
            segment.n_others += 1
