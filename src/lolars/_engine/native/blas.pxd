cdef void multiply(
    const char* forms, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double scale,
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double keep,
    double* c, Py_ssize_t c_stride,
) noexcept nogil
cdef bint factorise_cholesky(double* lower, int size) noexcept nogil
cdef bint invert_triangle(const char* side, double* triangle, int size) noexcept nogil
