cdef void multiply(
    const char* forms, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double scale,
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double keep,
    double* c, Py_ssize_t c_stride,
) noexcept nogil
cdef bint factorise_cholesky(double* lower, int size) noexcept nogil
cdef bint invert_triangle(const char* side, double* triangle, int size) noexcept nogil
cdef void invert_factor(double* lower, int size, int stride) noexcept nogil
cdef double inner_product(int length, double* x, double* y) noexcept nogil
cdef void add_scaled(int length, double scale, double* x, double* y) noexcept nogil
cdef void multiply_vectors(
    char form, int rows, int columns, double* a, int count, double* x, int x_stride, double keep,
    double* y,
) noexcept nogil
cdef void multiply_by_gram(int size, double* lower, int count, double* x) noexcept nogil
cdef void add_gram(
    char form, int size, int inner, double scale, double* a, int a_stride, double* c, int c_stride
) noexcept nogil
