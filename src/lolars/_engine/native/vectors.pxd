# Dense vector loops. They run on to the end of a vector, so arrays are padded to multiples of 8.

from libc.string cimport memmove

from .simd cimport LANES, vabs, vadd, vec, vfill, vfma, vlargest, vload, vmax, vmul, vstore, vsum


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + 7) & ~7


cdef inline double dot(const double* a, const double* b, Py_ssize_t length) noexcept nogil:
    cdef vec even = vfill(0), odd = vfill(0)
    cdef Py_ssize_t i = 0
    while i + 2 * LANES <= length:
        even = vfma(vload(a + i), vload(b + i), even)
        odd = vfma(vload(a + i + LANES), vload(b + i + LANES), odd)
        i += 2 * LANES
    if i < length:
        even = vfma(vload(a + i), vload(b + i), even)
    return vsum(vadd(even, odd))


cdef inline double sum_of_squares(const double* a, Py_ssize_t length) noexcept nogil:
    """Unlike the others, this needs no padding."""
    cdef Py_ssize_t i
    cdef double total = dot(a, a, length & ~7)
    for i in range(length & ~7, length):
        total += a[i] * a[i]
    return total


cdef inline double largest_product(
    const double* a, const double* b, Py_ssize_t length
) noexcept nogil:
    """The largest |a_i b_i|."""
    cdef vec largest = vfill(0)
    cdef Py_ssize_t i = 0
    while i < length:
        largest = vmax(largest, vabs(vmul(vload(a + i), vload(b + i))))
        i += LANES
    return vlargest(largest)


cdef inline void add_multiple(
    double* target, double factor, const double* source, Py_ssize_t length
) noexcept nogil:
    cdef vec f = vfill(factor)
    cdef Py_ssize_t i = 0
    while i < length:
        vstore(target + i, vfma(f, vload(source + i), vload(target + i)))
        i += LANES


cdef inline void blend(
    double* target, double keep, const double* old, double step, const double* new,
    Py_ssize_t length,
) noexcept nogil:
    """target = keep old + step new."""
    cdef vec k = vfill(keep), s = vfill(step)
    cdef Py_ssize_t i = 0
    while i < length:
        vstore(target + i, vfma(k, vload(old + i), vmul(s, vload(new + i))))
        i += LANES


cdef inline void scale_into(
    double* target, double factor, const double* source, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i < length:
        vstore(target + i, vmul(vfill(factor), vload(source + i)))
        i += LANES


cdef inline void rotate(
    double* a, double* b, double cosine, double sine, Py_ssize_t length
) noexcept nogil:
    cdef vec c = vfill(cosine), s = vfill(sine), minus = vfill(-sine), first, second
    cdef Py_ssize_t i = 0
    while i < length:
        first = vload(a + i)
        second = vload(b + i)
        vstore(a + i, vfma(c, first, vmul(s, second)))
        vstore(b + i, vfma(c, second, vmul(minus, first)))
        i += LANES


cdef inline void close_gap(double* items, Py_ssize_t position, Py_ssize_t size) noexcept nogil:
    memmove(items + position, items + position + 1, (size - position - 1) * sizeof(double))
    items[size - 1] = 0
