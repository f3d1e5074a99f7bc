from ..design.matrix cimport Matrix
from ..native.memory cimport Arena
from .qr cimport ActiveQR

cdef enum:
    BLOCKED = 2  # in `Segment.signs`: inactive, and in the span of the active columns

cdef struct Move:
    # The new point is keep * (present point) + step * (end point).
    double keep
    double step
    int column  # -1 if no event ends the move
    int sign  # 0 if the column leaves
    Py_ssize_t position  # in the watch list or the active list


cdef class Segment:
    cdef Matrix matrix
    cdef ActiveQR qr
    cdef Arena arena
    cdef bint by_norm, aimed
    cdef double penalty, norm
    cdef double y_norm  # what rounding in a residual is relative to
    cdef signed char* signs
    cdef double* coef  # by position in the active list
    cdef double* coef_end
    cdef double* coef_signs  # padded with zeros, like the next
    cdef double* coef_weights  # the sign times the column's norm
    cdef double* residual
    cdef double* trial  # room for another residual
    cdef Py_ssize_t room

    # The inactive columns whose correlations with the residual are followed.
    cdef int* watched
    cdef double* correlation
    cdef double* correlation_end
    cdef Py_ssize_t watching, watch_room

    cdef int make_room(self, Py_ssize_t size) except -1 nogil
    cdef void activate(self, Py_ssize_t position, int sign, double coef) noexcept nogil
    cdef int watch(self, int column, double correlation) except -1 nogil
    cdef void aim(self) noexcept nogil
    cdef void aim_afresh(self, Py_ssize_t first) noexcept nogil
    cdef double norm_after(self, double keep, double step) noexcept nogil
    cdef double magnitude_after(self, double keep, double step) noexcept nogil
    cdef Move next_event(self) noexcept nogil
    cdef Move limited(self, Move move, double stop, bint* arrives) noexcept nogil
