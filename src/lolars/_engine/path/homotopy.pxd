from ..native.memory cimport Tape
from .precision cimport ErrorGauge
from .segment cimport Move, Segment

cdef enum Progress:
    WALKING
    NEEDS_SCREEN
    ARRIVED
    EXHAUSTED  # precision ran out
    DOUBTFUL  # another solver should go on from here


cdef class QRHomotopy(Segment):
    cdef object start
    cdef ErrorGauge gauge
    cdef const double[:, ::1] basis
    cdef bint started, log_coefs, log_directions
    cdef Progress progress
    cdef double last_position, stall_penalty
    cdef double exchanged  # sum |change in coef_j| |x_j| over the last move, if that was short
    cdef Py_ssize_t stalls, steps_left

    cdef Tape blocked
    cdef double staged_norm  # of the entering column's part outside the active span

    # No other column can bind while residual / penalty stays in a ball; see screen.pyx.
    cdef bint screened
    cdef float* sides  # NULL, or the signs, if active columns are to be watched too
    cdef double* centre
    cdef double centre_penalty, radius, verified_keep
    cdef double least_norm  # of any column
    cdef double screen_penalty  # where the path was when it asked
    cdef double stride  # the share of lambda by which a screen should be ahead of the path
    cdef double margin  # how near its bound a column must be for a screen to have it watched

    cdef Tape knots, errors, coefs, directions

    cdef int begin(self) except -1
    cdef int resume(self, const double* point, Py_ssize_t size) except -1 nogil
    cdef int start_watching(self) except -1 nogil
    cdef void look_ahead(self, Move move) noexcept nogil
    cdef void request_screen(self, double keep, double step) noexcept nogil
    cdef bint is_covered(self, Move move) noexcept nogil
    cdef bint is_resolvable(self, Move move) noexcept nogil
    cdef int advance(self, double stop) except -1 nogil
    cdef int stop_within(self, Move move) except -1 nogil
    cdef void travel(self, Move move) noexcept nogil
    cdef bint stage(self, Move move) except -1 nogil
    cdef int pivot(self, Move move) except -1 nogil
    cdef Py_ssize_t n_active(self) noexcept nogil
    cdef const int* list_active(self) noexcept nogil
    cdef int log(self, Move move, double gain, const double* direction) except -1 nogil
