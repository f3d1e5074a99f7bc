from ..native.memory cimport Tape, extend
from ..native.tolerances cimport has_moved
from .equations cimport Fold

cdef struct RowState:
    double penalty  # infinite if the fold has yet to join
    double error
    Tape signs  # pairs (column, sign) where the fold differs from the full path
    Tape records  # pairs (position, held-out error)
    bint failed


cdef inline int record(RowState* row, double position, double error) except -1 nogil:
    cdef double* pair
    if row.records.size == 0 or has_moved(row.records.items[row.records.size - 2], position):
        pair = extend(&row.records, 2)
        pair[0], pair[1] = position, error
    return 0


cdef inline int note_sign(RowState* row, int column, double sign) except -1 nogil:
    cdef double* pair = extend(&row.signs, 2)
    pair[0], pair[1] = column, sign
    return 0


cdef int cross(Fold* fold, RowState* state, double* coef) except -1 nogil
