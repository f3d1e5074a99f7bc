cimport cython

from ..design.matrix cimport Matrix
from ..native.memory cimport Arena


@cython.final
cdef class ActiveQR:
    cdef Matrix matrix
    cdef Arena arena
    cdef object reserved
    cdef Py_ssize_t size, capacity, fixed, stride, n_held
    cdef bint strained  # whether some column has been close to the span of the others
    cdef int* active
    cdef int* held
    cdef double* saved
    cdef double* kept  # 1 for a row that inner products count, 0 for a passenger
    cdef double* q
    cdef double* r  # by columns, `capacity` apart
    cdef double* gain  # Q'y
    cdef double* residual  # of least squares on the active columns
    cdef double* sample  # a vector of the span, with an arbitrary share of each column of Q
    cdef double* overlap
    cdef double* correction

    cdef int grow(self) except -1 nogil
    cdef int move_into(self, double* memory, Py_ssize_t capacity) except -1 nogil
    cdef double* direction(self, Py_ssize_t position) noexcept nogil
    cdef Py_ssize_t length(self) noexcept nogil
    cdef void hide(self, double* vector) noexcept nogil
    cdef void reveal(self, double* vector) noexcept nogil
    cdef double inner(self, const double* a, const double* b) noexcept nogil
    cdef double orthogonalise(self, double* vector, Py_ssize_t count) noexcept nogil
    cdef void refit_unpenalised(self, const double* basis) noexcept nogil
    cdef void solve(self, const double* right, double* out) noexcept nogil
    cdef double prepare(self, int column) except -1 nogil
    cdef bint is_dependent(self, int column, double pivot) noexcept nogil
    cdef void commit(self, int column, double pivot) noexcept nogil
    cdef int add(self, const int* columns, Py_ssize_t count) except -1 nogil
    cdef void remove(self, Py_ssize_t position) noexcept nogil
    cdef void predict_held_out(self, const double* coef, double* errors) noexcept nogil
