cimport cython


@cython.final
cdef class Matrix:
    cdef object arrays
    cdef const double* columns  # p columns of X, then y
    cdef const double* y
    cdef const double* norm
    cdef const double* noise
    cdef const double* ridge_root
    cdef Py_ssize_t p, stride
    cdef double y_norm, y_spread, ceiling
    cdef bint positive, has_ridge
