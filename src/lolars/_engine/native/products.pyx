# Products of a matrix and a vector, too small or too scattered for BLAS.
#
# build: per processor

from .simd cimport LANES, prefetch, vec, vfill, vfma, vload, vstore, vsum
from .vectors cimport add_multiple, dot


cdef void dots(
    const double* matrix, Py_ssize_t stride, const int* which, Py_ssize_t count,
    const double* vector, Py_ssize_t length, double* out,
) noexcept nogil:
    """Multiply a vector by the listed columns, or by the first `count` if `which` is NULL."""
    cdef const double* column[4]
    cdef vec x, sum0, sum1, sum2, sum3
    cdef Py_ssize_t i, lane, j = 0
    while j + 4 <= count:
        for lane in range(4):
            column[lane] = matrix + stride * (which[j + lane] if which else j + lane)
        sum0 = sum1 = sum2 = sum3 = vfill(0)
        i = 0
        while i < length:
            x = vload(vector + i)
            sum0 = vfma(vload(column[0] + i), x, sum0)
            sum1 = vfma(vload(column[1] + i), x, sum1)
            sum2 = vfma(vload(column[2] + i), x, sum2)
            sum3 = vfma(vload(column[3] + i), x, sum3)
            i += LANES
        out[j] = vsum(sum0)
        out[j + 1] = vsum(sum1)
        out[j + 2] = vsum(sum2)
        out[j + 3] = vsum(sum3)
        j += 4
    while j < count:
        out[j] = dot(matrix + stride * (which[j] if which else j), vector, length)
        j += 1


cdef void dot_pairs(
    const double* matrix, Py_ssize_t length, const int* which, Py_ssize_t count,
    const double* first, const double* second, double* first_out, double* second_out,
) noexcept nogil:
    """Multiply two vectors by the listed columns, which are not likely to be in the cache."""
    cdef const double* column
    cdef const double* ahead
    cdef vec x, sum0, sum1
    cdef Py_ssize_t i, j
    for j in range(count):
        column, ahead = matrix + length * which[j], matrix + length * which[min(j + 4, count - 1)]
        sum0 = sum1 = vfill(0)
        i = 0
        while i < length:
            prefetch(ahead + i)
            x = vload(column + i)
            sum0, sum1 = vfma(vload(first + i), x, sum0), vfma(vload(second + i), x, sum1)
            i += LANES
        first_out[j], second_out[j] = vsum(sum0), vsum(sum1)


cdef void subtract_columns(
    double* target, const double* matrix, Py_ssize_t stride, const double* factors,
    Py_ssize_t count, Py_ssize_t length,
) noexcept nogil:
    """target -= matrix @ factors."""
    cdef const double* column
    cdef vec f0, f1, f2, f3, total
    cdef Py_ssize_t i, j = 0
    while j + 4 <= count:
        column = matrix + j * stride
        f0 = vfill(-factors[j])
        f1 = vfill(-factors[j + 1])
        f2 = vfill(-factors[j + 2])
        f3 = vfill(-factors[j + 3])
        i = 0
        while i < length:
            total = vfma(f0, vload(column + i), vload(target + i))
            total = vfma(f1, vload(column + stride + i), total)
            total = vfma(f2, vload(column + 2 * stride + i), total)
            vstore(target + i, vfma(f3, vload(column + 3 * stride + i), total))
            i += LANES
        j += 4
    while j < count:
        add_multiple(target, -factors[j], matrix + j * stride, length)
        j += 1


cdef void take_out_columns(
    double* target, const double* matrix, Py_ssize_t stride, Py_ssize_t count,
    const double* vector, Py_ssize_t length, double* shares,
) noexcept nogil:
    """shares = matrix' vector and target -= matrix @ shares, in one pass over the matrix.

    Four columns are subtracted, from the first cache, while the next four arrive.
    """
    cdef const double* old
    cdef const double* new
    cdef vec x, f0, f1, f2, f3, sum0, sum1, sum2, sum3, total
    cdef Py_ssize_t i, j = 0
    dots(matrix, stride, NULL, min(count, 4), vector, length, shares)
    while j + 8 <= count:
        old, new = matrix + j * stride, matrix + (j + 4) * stride
        f0, f1 = vfill(-shares[j]), vfill(-shares[j + 1])
        f2, f3 = vfill(-shares[j + 2]), vfill(-shares[j + 3])
        sum0 = sum1 = sum2 = sum3 = vfill(0)
        i = 0
        while i < length:
            x = vload(vector + i)
            sum0 = vfma(vload(new + i), x, sum0)
            sum1 = vfma(vload(new + stride + i), x, sum1)
            sum2 = vfma(vload(new + 2 * stride + i), x, sum2)
            sum3 = vfma(vload(new + 3 * stride + i), x, sum3)
            total = vfma(f0, vload(old + i), vload(target + i))
            total = vfma(f1, vload(old + stride + i), total)
            total = vfma(f2, vload(old + 2 * stride + i), total)
            vstore(target + i, vfma(f3, vload(old + 3 * stride + i), total))
            i += LANES
        j += 4
        shares[j], shares[j + 1] = vsum(sum0), vsum(sum1)
        shares[j + 2], shares[j + 3] = vsum(sum2), vsum(sum3)
    for i in range(j + 4, count):
        shares[i] = dot(matrix + i * stride, vector, length)
    subtract_columns(target, matrix + j * stride, stride, shares + j, count - j, length)
