cimport cython
from cpython.pythread cimport PyThread_type_lock

from ..design.matrix cimport Matrix
from ..native.memory cimport Arena
from .tableau cimport Boundary, Tableau


@cython.final
cdef class Anchor:
    cdef Tableau tableau
    cdef Matrix matrix
    cdef Arena arena
    cdef object check
    cdef const double[:, ::1] gram
    cdef const Py_ssize_t[::1] places  # each column's row of `gram`, or -1
    cdef readonly bint by_gram
    cdef int* likely
    cdef Py_ssize_t n_likely
    cdef PyThread_type_lock lock  # for columns that are computed late
    cdef double[2] penalties
    cdef Py_ssize_t length, events  # of Q's columns; in the window
    cdef int* event_columns
    cdef int* event_signs
    cdef double* q
    cdef double* gain
    cdef double* residual

    cdef Boundary boundary(self, const signed char[::1] signs) except *
    cdef inline const double* gram_row(self, Py_ssize_t column) noexcept nogil
    cdef int fill_row_map(self) except -1 nogil
    cdef bint project_by_gram(self) except -1 nogil
    cdef int fill_lines(self) except -1 nogil
    cdef Py_ssize_t list_likely(self, Py_ssize_t rows, int* which) noexcept nogil
    cdef const double* compute_columns(self, const int* which, Py_ssize_t count) except NULL nogil
    cdef int compute_from_data(
        self, const int* which, Py_ssize_t count, const double* shares, double* block
    ) except -1 nogil
    cdef const double* fetch(self, int index) except NULL nogil
    cdef void finish_column(self, int index, double* column, double square) noexcept nogil
