cdef enum:
    FEW = 3  # vectors, for which BLAS would spend most of its time copying the matrix
    WIDE = 6  # columns of a product that are added up together

cdef struct Aside:
    const int* rows
    double* entries  # room for a vector's in those rows
    Py_ssize_t count


cdef void dots(
    const double* matrix, Py_ssize_t stride, const int* which, Py_ssize_t count,
    const double* vector, Py_ssize_t length, double* out,
) noexcept nogil
cdef void dot_pairs(
    const double* matrix, Py_ssize_t length, const int* which, Py_ssize_t count,
    const double* first, const double* second, double* first_out, double* second_out,
) noexcept nogil
cdef void subtract_columns(
    double* target, const double* matrix, Py_ssize_t stride, const double* factors,
    Py_ssize_t count, Py_ssize_t length,
) noexcept nogil
cdef void back_substitute(
    const double* r, Py_ssize_t stride, Py_ssize_t size, double* x
) noexcept nogil
cdef void take_out_columns(
    double* target, const double* matrix, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t length,
    double* shares, Aside aside,
) noexcept nogil
cdef void combine(
    const double* matrix, Py_ssize_t stride, Py_ssize_t columns, Py_ssize_t length,
    const double* factors, Py_ssize_t count, Py_ssize_t apart, double* out, Py_ssize_t out_apart,
) noexcept nogil
cdef void correlate(
    const double* matrix, Py_ssize_t stride, Py_ssize_t columns, Py_ssize_t length,
    const double* vectors, Py_ssize_t count, Py_ssize_t apart, double* out, Py_ssize_t out_apart,
) noexcept nogil
cdef void add_product(
    double* target, Py_ssize_t stride, Py_ssize_t height, Py_ssize_t width, double sign,
    const double* left, Py_ssize_t apart, Py_ssize_t count, const double* right,
    Py_ssize_t right_apart, Py_ssize_t right_stride,
) noexcept nogil
