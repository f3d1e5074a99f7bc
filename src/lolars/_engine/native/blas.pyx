# The calls to BLAS and LAPACK. All matrices are stored by columns.

from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dgemv, dsyrk, dtrmm, dtrmv, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri


cdef void multiply(
    const char* forms, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double scale,
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double keep,
    double* c, Py_ssize_t c_stride,
) noexcept nogil:
    """c = scale a b + keep c. `forms` has T for a transposed factor, else N."""
    cdef int m = <int>rows, n = <int>columns, k = <int>inner
    cdef int lda = <int>a_stride, ldb = <int>b_stride, ldc = <int>c_stride
    cdef int one = 1
    if m and n == 1 and k and forms[1] == b"N":  # dgemm would begin by copying all of a
        if forms[0] == b"T":
            m, k = k, m
        dgemv(<char*>forms, &m, &k, &scale, <double*>a, &lda, <double*>b, &one, &keep, c, &one)
    elif m and n and k:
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


cdef void invert_factor(double* lower, int size, int stride) noexcept nogil:
    """Invert a Cholesky factor, by halves: OpenBLAS takes several times as long on the whole."""
    cdef int info, half = size // 16 * 8, rest = size - half
    cdef double one = 1, minus = -1
    cdef double* corner = lower + half * (<Py_ssize_t>stride + 1)
    if size <= 32:
        dtrtri("L", "N", &size, lower, &stride, &info)
        return
    invert_factor(lower, half, stride)
    dtrmm("R", "L", "N", "N", &rest, &half, &minus, lower, &stride, lower + half, &stride)
    dtrsm("L", "L", "N", "N", &rest, &half, &one, corner, &stride, lower + half, &stride)
    invert_factor(corner, rest, stride)


cdef double inner_product(int length, double* x, double* y) noexcept nogil:
    """Unlike the loops of `vectors`, this and the next need no padding."""
    cdef int step = 1
    return ddot(&length, x, &step, y, &step)


cdef void add_scaled(int length, double scale, double* x, double* y) noexcept nogil:
    cdef int step = 1
    daxpy(&length, &scale, x, &step, y, &step)


cdef void multiply_vectors(
    char form, int rows, int columns, double* a, int count, double* x, int x_stride, double keep,
    double* y,
) noexcept nogil:
    """y = a x + keep y for `count` vectors, or with a' if `form` is T. a is rows x columns."""
    cdef int step = 1, height = rows if form == b"N" else columns
    cdef int inner = columns if form == b"N" else rows
    cdef double one = 1
    if count == 1 and inner:
        dgemv(&form, &rows, &columns, &one, a, &rows, x, &step, &keep, y, &step)
    else:
        dgemm(&form, "N", &height, &count, &inner, &one, a, &rows, x, &x_stride, &keep, y, &height)


cdef void multiply_by_gram(int size, double* lower, int count, double* x) noexcept nogil:
    """x = L'L x for `count` vectors, where L is a lower triangle."""
    cdef int step = 1
    cdef double one = 1
    if count == 1:
        dtrmv("L", "N", "N", &size, lower, &size, x, &step)
        dtrmv("L", "T", "N", &size, lower, &size, x, &step)
    else:
        dtrmm("L", "L", "N", "N", &size, &count, &one, lower, &size, x, &size)
        dtrmm("L", "L", "T", "N", &size, &count, &one, lower, &size, x, &size)


cdef void add_gram(
    char form, int size, int inner, double scale, double* a, int a_stride, double* c, int c_stride
) noexcept nogil:
    """Add scale a a' to the lower triangle of c, or scale a'a if `form` is T."""
    cdef double one = 1
    dsyrk("L", &form, &size, &inner, &scale, a, &a_stride, &one, c, &c_stride)
