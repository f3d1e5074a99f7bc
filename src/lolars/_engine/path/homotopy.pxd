cimport cython

from ..native.memory cimport Tape
from .segment cimport Move, Segment

cdef enum Progress:
    WALKING
    NEEDS_SCREEN
    ARRIVED
    EXHAUSTED  # precision ran out


@cython.final
cdef class QRHomotopy(Segment):
    cdef object start
    cdef const double[:, ::1] basis
    cdef bint started, log_coefs, log_directions
    cdef Progress progress
    cdef double last_position, stall_penalty
    cdef double exchanged  # sum |change in coef_j| |x_j| over the last move, if that was short
    cdef Py_ssize_t stalls, steps_left

    cdef Tape blocked

    # No other column can bind while residual / penalty stays in a ball; see screen.pyx.
    cdef bint screened
    cdef double* centre
    cdef double centre_penalty, radius, verified_keep
    cdef double stride  # the share of lambda by which a screen may be ahead of the last
    cdef double margin  # how near its bound a column must be for a screen to have it watched

    cdef Tape knots, errors, coefs, directions

    cdef int begin(self) except -1
    cdef int resume(self, const double* point, Py_ssize_t size) except -1 nogil
    cdef void look_ahead(self, Move move) noexcept nogil
    cdef void request_screen(self, double keep, double step) noexcept nogil
    cdef bint is_covered(self, Move move) noexcept nogil
    cdef bint is_resolvable(self, Move move) noexcept nogil
    cdef int advance(self, double stop) except -1 nogil
    cdef void travel(self, Move move) noexcept nogil
    cdef int enter(self, Move move, double pivot) except -1 nogil
    cdef int leave(self, Move move) except -1 nogil
    cdef int log(self, Move move, Py_ssize_t changed) except -1 nogil
