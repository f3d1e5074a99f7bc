cimport cython
from libc.stdint cimport uint64_t

from ..native.memory cimport Arena
from .fold cimport RowState
from .tableau cimport SweptSegment, Tableau

cdef enum:
    TILE = 64  # rows handled together: one bit each in a mask
    TILE_STRIDE = 72  # not a power of two, so that one row's entries spread over the cache


@cython.final
cdef class RowsInStep:
    cdef Arena arena
    cdef bint by_norm, positive
    cdef double spread, least_free, free_per_error
    cdef double* moved  # V, as far as the march has taken it
    cdef double* r0
    cdef double* r1
    cdef double* free  # 1 - leverage
    cdef double* penalty
    cdef double* error
    cdef double* shift  # the multiple of the pivot row that V loses at this knot
    cdef double* positions  # one line of TILE entries for each knot
    cdef double* errors

    cdef uint64_t march(
        self, const Tableau* tableau, const double* tile, uint64_t rows
    ) noexcept nogil
    cdef uint64_t join(self, const Tableau* tableau, const double* tile) noexcept nogil
    cdef void load(self, const Tableau* tableau, const double* tile) noexcept nogil
    cdef uint64_t resume(self, double start) noexcept nogil
    cdef uint64_t reach_knot(
        self, const SweptSegment* segment, const double* source, Py_ssize_t knot
    ) noexcept nogil
    cdef uint64_t reach_end(self, const SweptSegment* segment, double stop) noexcept nogil
    cdef uint64_t check_and_move(
        self, const SweptSegment* segment, const double* source, Py_ssize_t first
    ) noexcept nogil
    cdef int report(
        self, const Tableau* tableau, Py_ssize_t i, RowState* state
    ) except -1 nogil
