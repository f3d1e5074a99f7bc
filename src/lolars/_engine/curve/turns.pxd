# Noting where the curve turns: rows (position, value, piece).

from libc.math cimport fabs

from ..native.memory cimport Tape, extend
from ..native.tolerances cimport ROUNDING


cdef inline int turn(Tape* turns, double position, double value, Py_ssize_t piece) except -1 nogil:
    cdef double* row = extend(turns, 3)
    row[0], row[1], row[2] = position, max(value, 0.0), piece
    return 0


cdef inline bint is_falling(const double* piece, double stop) noexcept nogil:
    """A stretch that is flat but for rounding is not, so its start can be the choice."""
    return piece[2] * (fabs(piece[0]) + fabs(stop)) < -ROUNDING * fabs(piece[1])


cdef inline int note_turns(
    Tape* turns, const double* piece, double stop, Py_ssize_t index, bint falling, bint with_start
) except -1 nogil:
    """Note where the curve turns on a piece, and return whether it is falling at the end."""
    cdef double length = stop - piece[0], offset
    cdef bint falls = is_falling(piece, stop)
    if with_start or falling != falls:
        turn(turns, piece[0], piece[1], index)
    if piece[2] < 0 and piece[2] + 2 * length * piece[3] > 0:
        offset = -0.5 * piece[2] / piece[3]
        turn(turns, min(piece[0] + offset, stop), piece[1] + 0.5 * offset * piece[2], index)
        return False
    return falls
