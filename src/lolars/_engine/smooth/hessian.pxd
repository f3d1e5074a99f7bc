from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer


cdef struct Rows:
    # The fields of a `Table`.
    int count
    bint logistic
    double* columns
    double* y
    double* roots
    double unit
    double y_norm
    double root_total


cdef struct Held:
    Py_ssize_t* rows
    int count


cdef class Hessian:
    cdef readonly object table, whole, working_set
    cdef object store
    cdef Rows rows, all_rows
    cdef readonly int size
    cdef int basic, late, free
    cdef bint by_rows, compressed, positive
    cdef bint firm  # whether it is known to be far from singular
    cdef double lasso_penalty, ridge_penalty, tilt
    cdef Py_ssize_t* columns
    cdef double* table_lasso
    cdef double* table_ridge
    cdef double* table_norms
    # For each column of the working set:
    cdef double* lasso
    cdef double* tilted
    cdef double* ridge
    cdef double* norms
    cdef double* diagonal
    cdef double* coef
    cdef double* gradient
    cdef double* scale
    # For each row:
    cdef double* fit
    cdef double* residual
    cdef double* root_curvature
    cdef double* matrix
    cdef double* gathered
    cdef double* panel

    cdef void expand(self, double* coef, Held held) noexcept nogil
    cdef void swap(self, int a, int b) noexcept nogil
    cdef bint sweep_by_columns(self) noexcept nogil
    cdef void sweep_by_rows(self) noexcept nogil
    cdef void fits(self, int count, double* coefs, double* out) noexcept nogil
    cdef void correlate(self, int count, double* residuals, double* out) noexcept nogil
    cdef void multiply(self, int count, double* x, double* out, double* work) noexcept nogil
    cdef void column(self, int j, double* out, double* work) noexcept nogil
    cdef void row(self, Py_ssize_t i, double* out) noexcept nogil


cdef void find_residuals(Rows* rows, double* fit, Held held, double* out) noexcept nogil


cdef inline bint is_bounded(Hessian hessian, int j) noexcept nogil:
    """Whether a coefficient must stop at 0."""
    return hessian.lasso[j] > 0 or (hessian.positive and hessian.ridge[j] > 0)


cdef inline void* address(array) except? NULL:
    """The data of a contiguous array, which the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data
