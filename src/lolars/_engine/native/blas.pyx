# The calls to BLAS and LAPACK. All matrices are stored by columns.

from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri


cdef void multiply(
    const char* forms, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double scale,
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double keep,
    double* c, Py_ssize_t c_stride,
) noexcept nogil:
    """c = scale a b + keep c. `forms` has T for a transposed factor, else N."""
    cdef int m = <int>rows, n = <int>columns, k = <int>inner
    cdef int lda = <int>a_stride, ldb = <int>b_stride, ldc = <int>c_stride
    if m and n and k:
        dgemm(
            <char*>forms, <char*>forms + 1, &m, &n, &k, &scale, <double*>a, &lda, <double*>b, &ldb,
            &keep, c, &ldc,
        )


cdef bint factorise_cholesky(double* lower, int size) noexcept nogil:
    """Replace a lower triangle by its Cholesky factor, and return whether it has one."""
    cdef int info
    dpotrf("L", &size, lower, &size, &info)
    return info == 0


cdef bint invert_triangle(const char* side, double* triangle, int size) noexcept nogil:
    """Invert an upper (U) or lower (L) triangle in place, and return whether it has an inverse."""
    cdef int info
    dtrtri(<char*>side, "N", &size, triangle, &size, &info)
    return info == 0
