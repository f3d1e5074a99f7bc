from ..native.memory cimport Tape
from .cover cimport CoveredSegment
from .precision cimport ErrorGauge
from .segment cimport Move

cdef enum Progress:
    WALKING
    NEEDS_SCREEN
    ARRIVED
    EXHAUSTED  # precision ran out
    DOUBTFUL  # another solver should go on from here


cdef class QRHomotopy(CoveredSegment):
    cdef object start
    cdef ErrorGauge gauge
    cdef const double[:, ::1] basis
    cdef bint started, log_coefs, log_directions
    cdef Progress progress
    cdef double last_position, stall_penalty
    cdef double exchanged  # sum |change in coef_j| |x_j| over the last move, if that was short
    cdef Py_ssize_t stalls
    cdef readonly Py_ssize_t steps_left

    cdef Tape blocked
    cdef double staged_norm  # of the entering column's part outside the active span

    cdef Tape knots, errors, coefs, directions

    cdef int begin(self) except -1
    cdef int resume(self, const double* point, Py_ssize_t size) except -1 nogil
    cdef int factorise(self, const int* columns, Py_ssize_t size) except -1 nogil
    cdef void find_shrinkage(self) noexcept nogil
    cdef void find_residual(self) noexcept nogil
    cdef int start_watching(self) except -1 nogil
    cdef bint is_resolvable(self, Move move) noexcept nogil
    cdef int advance(self, double stop) except -1 nogil
    cdef int stop_within(self, Move move) except -1 nogil
    cdef void travel(self, Move move) noexcept nogil
    cdef bint stage(self, Move move) except -1 nogil
    cdef int pivot(self, Move move) except -1 nogil
    cdef Py_ssize_t n_active(self) noexcept nogil
    cdef const int* list_active(self) noexcept nogil
    cdef int log(self, Move move, double gain, const double* direction) except -1 nogil
    cdef int log_solution(self) except -1 nogil
