# BLAS by value. Matrices are stored by columns.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dgemv, dsyrk


cdef inline void* address(array) except? NULL:
    """The data of a contiguous array, which the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data


cdef inline double dot(int n, double* x, double* y) noexcept nogil:
    cdef int one = 1
    return ddot(&n, x, &one, y, &one)


cdef inline void axpy(int n, double a, double* x, double* y) noexcept nogil:
    cdef int one = 1
    daxpy(&n, &a, x, &one, y, &one)


cdef inline void gemm(
    char form, int rows, int columns, double* a, int count, double* x, int x_stride,
    double keep, double* y,
) noexcept nogil:
    """Y = A X + keep Y, or with A' if `form` is T. A is rows x columns; X has `count` columns."""
    cdef int step = 1, height = rows if form == b"N" else columns
    cdef int inner = columns if form == b"N" else rows
    cdef double one = 1
    if count == 1 and inner:
        dgemv(&form, &rows, &columns, &one, a, &rows, x, &step, &keep, y, &step)
    else:
        dgemm(&form, "N", &height, &count, &inner, &one, a, &rows, x, &x_stride, &keep, y, &height)


cdef inline void syrk(
    char form, int size, int inner, double sign, double* a, int a_stride, double* c, int c_stride
) noexcept nogil:
    """Add sign A A' to the lower triangle of C, or sign A'A if `form` is T."""
    cdef double one = 1
    dsyrk("L", &form, &size, &inner, &sign, a, &a_stride, &one, c, &c_stride)
