from ..design.panels cimport Panels
from .segment cimport Move, Segment


cdef class CoveredSegment(Segment):
    cdef Panels panels  # None if every column is watched
    cdef float* sides  # NULL, or the signs, if active columns have bounds to be followed too
    cdef double speed  # the norm of the end point's residual

    # The near columns, and bounds on their slacks: here, and at the point last probed.
    cdef int* near
    cdef int* due  # places in `near`
    cdef int* due_columns
    cdef double* slack
    cdef double* probed_slack
    cdef double* measured
    cdef short* rounded
    cdef Py_ssize_t n_near, near_room, most_watched
    cdef double probed_keep, probed_step
    cdef double close  # the slack, over the residual's norm, under which a column is watched

    # The cone within which no far column can bind.
    cdef double* apex  # the residual when the path asked for the screen
    cdef double* axis  # centre - (centre_penalty / apex_penalty) apex
    cdef double* centre
    cdef double apex_penalty, centre_penalty, radius, verified_keep, axis_square
    cdef double lead  # by how many radii the centre should be ahead of the path
    cdef double margin  # the slack, over the residual's norm, under which a column is near

    cdef int prepare_cover(self, Panels panels) except -1
    cdef double length_of(self, double* vector) noexcept nogil
    cdef int make_near_room(self, Py_ssize_t count) except -1 nogil
    cdef int regroup(self) except -1 nogil
    cdef double measure(self, const int* columns, Py_ssize_t count, double penalty) noexcept nogil
    cdef bint promote(self, double limit) except -1 nogil
    cdef bint probe(self, Move move) except -1 nogil
    cdef void follow(self, Move move) noexcept nogil
    cdef void look_ahead(self, Move move, bint is_empty) noexcept nogil
    cdef void place_cone(self, double keep, double step) noexcept nogil
    cdef bint is_covered(self, Move move) noexcept nogil
    cdef bint is_in_ball(self, double penalty) noexcept nogil
    cdef bint is_in_cone(self, double penalty) noexcept nogil


cdef double find_threshold(
    const double* slacks, Py_ssize_t count, double low, double high, Py_ssize_t wanted
) noexcept nogil
