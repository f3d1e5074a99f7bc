# Products that are too small or too scattered for BLAS.
#
# build: per processor

from .blas cimport multiply
from .simd cimport LANES, PANEL_VECTORS, prefetch, vec, vfill, vfma, vload, vstore, vsum
from .vectors cimport add_multiple, dot

cdef enum:
    ABREAST = 4  # columns
    LINE = 8  # entries in a line of the cache
    PIPED = 4  # columns; twice as many, of 500 rows, fill the first cache

cdef struct Product:
    Py_ssize_t stride
    Py_ssize_t apart
    Py_ssize_t count
    Py_ssize_t right_apart
    Py_ssize_t right_stride
    double sign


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
    cdef Py_ssize_t j = 0
    while j + 2 * ABREAST <= count:
        subtract_abreast(target, matrix + j * stride, stride, factors + j, 2 * ABREAST, length)
        j += 2 * ABREAST
    if j + ABREAST <= count:
        subtract_abreast(target, matrix + j * stride, stride, factors + j, ABREAST, length)
        j += ABREAST
    for j in range(j, count):
        add_multiple(target, -factors[j], matrix + j * stride, length)


cdef inline void subtract_abreast(
    double* target, const double* matrix, Py_ssize_t stride, const double* factors,
    const Py_ssize_t count, Py_ssize_t length,
) noexcept nogil:
    cdef vec[2 * ABREAST] negated
    cdef vec total
    cdef Py_ssize_t j, i = 0
    for j in range(count):
        negated[j] = vfill(-factors[j])
    while i < length:
        total = vload(target + i)
        for j in range(count):
            total = vfma(negated[j], vload(matrix + j * stride + i), total)
        vstore(target + i, total)
        i += LANES


cdef void back_substitute(
    const double* r, Py_ssize_t stride, Py_ssize_t size, double* x
) noexcept nogil:
    """x = inverse(R) x, for an upper triangle R stored by columns."""
    cdef Py_ssize_t i, j, first = size & -LINE
    for j in range(size - 1, first - 1, -1):
        x[j] *= 1 / r[j * stride + j]
        for i in range(first, j):
            x[i] -= x[j] * r[j * stride + i]
    subtract_columns(x, r + first * stride, stride, x + first, size - first, first)
    while first:
        first -= LINE
        for j in range(max(first - LINE, 0), first):
            prefetch(r + j * stride + first - LINE)
            prefetch(r + j * stride)
        solve_four(r + (first + 4) * (stride + 1), stride, x + first + 4)
        for i in range(first, first + 4):
            for j in range(4):
                x[i] -= x[first + 7 - j] * r[(first + 7 - j) * stride + i]
        solve_four(r + first * (stride + 1), stride, x + first)
        subtract_abreast(x, r + first * stride, stride, x + first, LINE, first)


cdef inline void solve_four(const double* r, Py_ssize_t stride, double* x) noexcept nogil:
    """Each entry must wait for the last, and had better do so in a register."""
    cdef const double* b = r + stride
    cdef const double* c = b + stride
    cdef const double* d = c + stride
    cdef double x3 = x[3] * (1 / d[3])
    cdef double x2 = (x[2] - x3 * d[2]) * (1 / c[2])
    cdef double x1 = (x[1] - x3 * d[1] - x2 * c[1]) * (1 / b[1])
    x[0] = (x[0] - x3 * d[0] - x2 * c[0] - x1 * b[0]) * (1 / r[0])
    x[1], x[2], x[3] = x1, x2, x3


cdef void take_out_columns(
    double* target, const double* matrix, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t length,
    double* shares, Aside aside,
) noexcept nogil:
    """Make one pass of modified Gram-Schmidt. Products skip the rows `aside`, and updates do not.

    A few columns are subtracted, from the first cache, while the next few arrive.
    """
    cdef const double* old
    cdef const double* new
    cdef vec[PIPED] negated, sums
    cdef vec x, total
    cdef Py_ssize_t i, c, j = 0, rest = count - min(count, <Py_ssize_t>PIPED)
    for i in range(aside.count):
        aside.entries[i], target[aside.rows[i]] = target[aside.rows[i]], 0
    dots(matrix, stride, NULL, count - rest, target, length, shares)
    while rest >= PIPED:
        old, new = matrix + j * stride, matrix + (j + PIPED) * stride
        for c in range(PIPED):
            negated[c], sums[c] = vfill(-shares[j + c]), vfill(0)
        i = 0
        while i < length:
            x = total = vload(target + i)
            for c in range(PIPED):
                sums[c] = vfma(vload(new + c * stride + i), x, sums[c])
                total = vfma(negated[c], vload(old + c * stride + i), total)
            vstore(target + i, total)
            i += LANES
        for i in range(aside.count):
            aside.entries[i] += target[aside.rows[i]]
            target[aside.rows[i]] = 0
        j, rest = j + PIPED, rest - PIPED
        for c in range(PIPED):
            shares[j + c] = vsum(sums[c])
    for c in range(count - rest, count):
        shares[c] = dot(matrix + c * stride, target, length)
    subtract_columns(target, matrix + j * stride, stride, shares + j, count - j, length)
    for i in range(aside.count):
        target[aside.rows[i]] += aside.entries[i]


cdef void combine(
    const double* matrix, Py_ssize_t stride, Py_ssize_t columns, Py_ssize_t length,
    const double* factors, Py_ssize_t count, Py_ssize_t apart, double* out, Py_ssize_t out_apart,
) noexcept nogil:
    """out += matrix @ factors, for `count` vectors of factors."""
    cdef double[ABREAST] negated
    cdef Py_ssize_t i, j, k, size
    if count > FEW:
        multiply("NN", length, count, columns, 1, matrix, stride, factors, apart, 1, out, out_apart)
        return
    for j in range(0, columns, 4):
        size = min(columns - j, 4)
        for i in range(count):
            for k in range(size):
                negated[k] = -factors[i * apart + j + k]
            subtract_columns(
                out + i * out_apart, matrix + j * stride, stride, negated, size, length
            )


cdef void correlate(
    const double* matrix, Py_ssize_t stride, Py_ssize_t columns, Py_ssize_t length,
    const double* vectors, Py_ssize_t count, Py_ssize_t apart, double* out, Py_ssize_t out_apart,
) noexcept nogil:
    """out += matrix' vectors."""
    cdef double[ABREAST] products
    cdef Py_ssize_t i, j, k, size
    if count > FEW:
        multiply("TN", columns, count, length, 1, matrix, stride, vectors, apart, 1, out, out_apart)
        return
    for j in range(0, columns, 4):
        size = min(columns - j, 4)
        for i in range(count):
            dots(matrix + j * stride, stride, NULL, size, vectors + i * apart, length, products)
            for k in range(size):
                out[i * out_apart + j + k] += products[k]


def add_combinations(
    const double[:, ::1] columns, const double[:, ::1] factors, double[:, ::1] out
):
    if not columns.shape[0]:
        return
    with nogil:
        combine(
            &columns[0, 0], columns.shape[1], columns.shape[0], columns.shape[1], &factors[0, 0],
            factors.shape[0], factors.shape[1], &out[0, 0], out.shape[1],
        )


def add_correlations(
    const double[:, ::1] columns, const double[:, ::1] vectors, double[:, ::1] out
):
    if not columns.shape[0]:
        return
    with nogil:
        correlate(
            &columns[0, 0], columns.shape[1], columns.shape[0], columns.shape[1], &vectors[0, 0],
            vectors.shape[0], vectors.shape[1], &out[0, 0], out.shape[1],
        )


cdef void add_product(
    double* target, Py_ssize_t stride, Py_ssize_t height, Py_ssize_t width, double sign,
    const double* left, Py_ssize_t apart, Py_ssize_t count, const double* right,
    Py_ssize_t right_apart, Py_ssize_t right_stride,
) noexcept nogil:
    """target += sign left right, where `left` has `count` columns and `height` is padded.

    Entry (term, j) of `right` is at term * right_apart + j * right_stride. With few rows or few
    terms, BLAS would spend much of its time copying the factors, or waiting for the target.
    """
    cdef Product product = Product(stride, apart, count, right_apart, right_stride, sign)
    cdef Py_ssize_t i = 0
    while i + PANEL_VECTORS * LANES <= height:
        add_strip(product, target + i, left + i, right, PANEL_VECTORS, width)
        i += PANEL_VECTORS * LANES
    while i < height:
        add_strip(product, target + i, left + i, right, 1, width)
        i += LANES


cdef inline void add_strip(
    Product product, double* target, const double* left, const double* right,
    const Py_ssize_t size, Py_ssize_t width,
) noexcept nogil:
    cdef Py_ssize_t taken
    while width:
        taken = WIDE if width >= WIDE else 1 + (width >= 2)
        if taken == WIDE:
            add_tile(product, target, left, right, size, WIDE)
        elif taken == 2:
            add_tile(product, target, left, right, size, 2)
        else:
            add_tile(product, target, left, right, size, 1)
        target, right = target + taken * product.stride, right + taken * product.right_stride
        width -= taken


cdef inline void add_tile(
    Product product, double* target, const double* left, const double* right,
    const Py_ssize_t size, const Py_ssize_t width,
) noexcept nogil:
    """Constant sizes keep the sums in registers."""
    cdef vec[WIDE][PANEL_VECTORS] sums
    cdef vec[PANEL_VECTORS] entries
    cdef vec factor
    cdef Py_ssize_t j, k
    cdef double* place
    for j in range(width):
        for k in range(size):
            sums[j][k] = vfill(0)
            prefetch(target + j * product.stride + k * LANES)
    for _ in range(product.count):
        for k in range(size):
            entries[k] = vload(left + k * LANES)
        for j in range(width):
            factor = vfill(right[j * product.right_stride])
            for k in range(size):
                sums[j][k] = vfma(entries[k], factor, sums[j][k])
        left, right = left + product.apart, right + product.right_apart
    for j in range(width):
        for k in range(size):
            place = target + j * product.stride + k * LANES
            vstore(place, vfma(vfill(product.sign), sums[j][k], vload(place)))
