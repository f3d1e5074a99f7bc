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
cdef void take_out_columns(
    double* target, const double* matrix, Py_ssize_t stride, Py_ssize_t count,
    const double* vector, Py_ssize_t length, double* shares,
) noexcept nogil
