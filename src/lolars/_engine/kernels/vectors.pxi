# Dense vector loops. They run on to the end of a vector, so arrays are padded to multiples of 8.

cdef extern from "simd.h" nogil:
    ctypedef struct vec:
        pass
    ctypedef struct svec:
        pass
    enum:
        LANES
        PANEL
        PANEL_VECTORS
        ALIGNMENT
    vec vload(const double*)
    void vstore(double*, vec)
    vec vfill(double)
    vec vadd(vec, vec)
    vec vsub(vec, vec)
    vec vmul(vec, vec)
    vec vdiv(vec, vec)
    vec vmax(vec, vec)
    vec vmin(vec, vec)
    vec vabs(vec)
    vec vfma(vec, vec, vec)
    vec vwhere_less(vec a, vec b, vec if_less, vec otherwise)
    double vsum(vec)
    uint64_t vless(vec, vec)
    svec sload(const float*)
    svec sfill(float)
    svec sfma(svec, svec, svec)
    svec smax(svec, svec)
    svec smul(svec, svec)
    uint64_t sless(svec, svec)
    double larger(double, double)
    double smaller(double, double)
    int lowest_bit(uint64_t)
    void prefetch(const void*)
    bint has_avx2()
    bint has_avx512()


def instruction_sets():
    """Name the builds that this processor can run, best first."""
    return ["avx512"] * has_avx512() + ["avx2"] * has_avx2() + ["portable"]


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
    cdef double[LANES] lanes
    cdef vec largest = vfill(0)
    cdef Py_ssize_t i = 0
    while i < length:
        largest = vmax(largest, vabs(vmul(vload(a + i), vload(b + i))))
        i += LANES
    vstore(lanes, largest)
    for i in range(1, LANES):
        lanes[0] = max(lanes[0], lanes[i])
    return lanes[0]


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


cdef void multiply(
    const char* forms, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double scale,
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double keep,
    double* c, Py_ssize_t c_stride,
) noexcept nogil:
    """c = scale a b + keep c, all by columns. `forms` has T for a transposed factor, else N."""
    cdef int m = <int>rows, n = <int>columns, k = <int>inner
    cdef int lda = <int>a_stride, ldb = <int>b_stride, ldc = <int>c_stride
    if m and n and k:
        dgemm(
            <char*>forms, <char*>forms + 1, &m, &n, &k, &scale, <double*>a, &lda, <double*>b, &ldb,
            &keep, c, &ldc,
        )


cdef struct Ranked:
    double key
    int column


cdef int by_key(const void* first, const void* second) noexcept nogil:
    cdef const Ranked* a = <const Ranked*>first
    cdef const Ranked* b = <const Ranked*>second
    return (a.key > b.key) - (a.key < b.key) or a.column - b.column
