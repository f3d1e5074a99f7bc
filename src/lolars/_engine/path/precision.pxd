cimport cython

from ..native.memory cimport Arena
from .segment cimport Move, Segment


@cython.final
cdef class ErrorGauge:
    cdef object fetch
    cdef Arena arena
    cdef Py_ssize_t dimension, exits
    cdef bint fetched
    cdef double exposure
    cdef double lead, next_lead  # the most that a tie has let a column enter early, for lambda
    cdef const double[:, ::1] probes
    cdef const double[::1] sizes
    cdef int* dependent  # for each column, 1 + `exits` when it was last found in the active span
    cdef double* scores  # inverse(R') x for each probe x
    cdef double* shares
    cdef double* coef
    cdef Py_ssize_t room, respite
    cdef double least_pivot  # for its column's norm, of those that have had a close look

    cdef bint accepts(self, Segment segment, Move move) except -1 nogil
    cdef bint is_routine(self, Segment segment, Move move) noexcept nogil
    cdef double least_keep(self, Segment segment, Move move) except -1 nogil
    cdef int load(self, Segment segment) except -1 with gil
    cdef double rounding(self, Segment segment, double residual, double magnitude) noexcept nogil
    cdef double omission(
        self, Segment segment, Py_ssize_t position, double sign, double past, double magnitude
    ) except -1 nogil
    cdef double exchange(self, Segment segment, Py_ssize_t position) except -1 nogil
    cdef double outside(self, Segment segment, int column) noexcept nogil
    cdef double leeway(self, Segment segment, double way) noexcept nogil
