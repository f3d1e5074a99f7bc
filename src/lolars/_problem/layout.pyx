# Passes over the whole data that NumPy would make slowly or several times.
#
# build: per processor

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.stdint cimport uint64_t

from .._engine.native.memory cimport Arena, new_columns
from .._engine.native.products cimport dots, subtract_columns
from .._engine.native.simd cimport (
    LANES, larger, prefetch, smaller, vabs, vec, vfill, vfma, vless, vload, vmax, vmin, vmul,
    vstore, vsub, vsum, vwhere_less,
)
from .._engine.native.tolerances cimport WIDEST_RANGE
from .._engine.native.vectors cimport add_multiple, dot, padded, scale_into

import numpy as np

from .._runtime.workers import even_parts

cdef double SECONDS_PER_ENTRY = 3e-9

cdef enum:
    COLUMNS_AT_ONCE = 32
    ROWS_AHEAD = 16


cdef void transpose(const double[:, :] table, double* out, Py_ssize_t stride) noexcept nogil:
    """Copy a table of a few columns, a few rows at a time, while later rows arrive."""
    cdef Py_ssize_t i, j, first = 0, rows = table.shape[0], width = table.shape[1]
    if table.strides[0] > table.strides[1]:
        while first + 8 <= rows:
            for j in range(width):
                prefetch(&table[min(first + ROWS_AHEAD + j % 8, rows - 1), j])
                for i in range(first, first + 8):
                    out[j * stride + i] = table[i, j]
            first += 8
    for j in range(width):
        for i in range(first, rows):
            out[j * stride + i] = table[i, j]


def weighted_columns(
    const double[:, :] X, const double[:] y, const double[:] weights, bint centred, workers
):
    """Lay out [X y] by columns, centred if asked, and times the roots of the weights.

    Returns them; the unit vector of a constant column, the roots of the weights, and one less each
    row's leverage on the mean; and four facts on each column: its coordinate on that unit vector,
    its norm as returned, the rounding noise in that, and its centred norm (0 if only noise).
    Last comes a list of the columns of X whose largest value dwarfs some other one.
    A column of X that is too small to square, but not 0, is marked by the norm DBL_MIN. Any other
    that is not finite or cannot be squared raises OverflowError with its number.
    """
    cdef Py_ssize_t i, n = X.shape[0], p = X.shape[1]
    arrays = new_columns(p + 1, n), new_columns(3, n), np.empty((4, p + 1))
    cdef Layout layout = Layout(X, y, weights, centred, *arrays)
    seconds = n * p * SECONDS_PER_ENTRY
    spiky = workers.map(layout.fill, even_parts(p + 1, seconds), seconds)
    for i in range(p + 1):
        if not layout.facts[1, i] <= WIDEST_RANGE:
            raise OverflowError(i)
    for i in range(padded(n)):
        layout.share[i] = 1 - centred * layout.share[i]
    return (*arrays, sum(spiky, []))


@cython.final
cdef class Layout:
    cdef const double[:, :] X
    cdef double[:, ::1] columns, facts
    cdef double* unit
    cdef double* root
    cdef double* share
    cdef double total, stored
    cdef bint centred

    def __init__(
        self, const double[:, :] X, const double[:] y, const double[:] weights, bint centred,
        double[:, ::1] columns, double[:, ::1] rows, double[:, ::1] facts,
    ):
        cdef Py_ssize_t i, stride = columns.shape[1]
        cdef double heaviest = 0, others = 0
        self.X, self.columns, self.facts, self.centred = X, columns, facts, centred
        self.unit, self.root, self.share = &rows[0, 0], &rows[1, 0], &rows[2, 0]
        for i in range(X.shape[0]):
            columns[X.shape[1], i] = y[i]
            rows[1, i] = 1 if weights is None else sqrt(weights[i])
        self.total = sqrt(dot(self.root, self.root, stride))
        scale_into(self.unit, 1 / self.total, self.root, stride)
        for i in range(X.shape[0]):
            rows[2, i] = rows[0, i] * rows[0, i]
            others += smaller(rows[2, i], heaviest)
            heaviest = larger(rows[2, i], heaviest)
        # Values are rounded when they are stored. A row that outweighs all the others sets the
        # mean, so its rounding shows only in those. Centring adds a little of its own.
        self.stored = self.total * sqrt(others + min(heaviest, others) + DBL_EPSILON)

    def fill(self, part):
        """Lay out a slice of the columns, and list those that are spiky."""
        cdef Py_ssize_t j, first = part.start, last = part.stop, p = self.X.shape[1]
        cdef Py_ssize_t stride = self.columns.shape[1]
        cdef double[:, ::1] spare = new_columns(1, 8 if self.centred else stride)
        spiky = []
        with nogil:
            for j in range(first, last):
                if (j - first) % COLUMNS_AT_ONCE == 0:
                    transpose(
                        self.X[:, j : min(j + COLUMNS_AT_ONCE, last)], &self.columns[j, 0], stride
                    )
                if j < p and is_spiky(&self.columns[j, 0], stride):
                    with gil:
                        spiky.append(j)
                self.weigh(j, &spare[0, 0])
        return spiky

    cdef void weigh(self, Py_ssize_t j, double* spare) noexcept nogil:
        """A column that is out of range is marked by an infinite norm."""
        cdef Py_ssize_t i, stride = self.columns.shape[1]
        cdef double* column = &self.columns[j, 0]
        cdef double* deviation = column if self.centred else spare
        cdef double mean = dot(column, self.share, stride)
        shift_and_scale(deviation, column, mean, self.root, stride)
        # The mean was rounded. Projecting takes out what that left.
        cdef double rest = dot(deviation, self.unit, stride)
        add_multiple(deviation, -rest, self.unit, stride)
        cdef double norm = sqrt(dot(deviation, deviation, stride))
        cdef double noise = DBL_EPSILON * (16 * norm + 2 * self.stored * fabs(mean))
        self.facts[0, j], self.facts[3, j] = mean * self.total + rest, norm if norm > noise else 0
        if not self.centred:
            shift_and_scale(column, column, 0, self.root, stride)
            norm = sqrt(dot(column, column, stride))
            noise = 16 * DBL_EPSILON * norm
        for i in range(0 if 1 / WIDEST_RANGE <= norm <= WIDEST_RANGE else self.X.shape[0]):
            if column[i] != 0:
                norm = DBL_MIN if j < self.X.shape[1] and norm < 1 else INFINITY
                break
        self.facts[1, j], self.facts[2, j] = norm, noise


cdef inline bint is_spiky(const double* column, Py_ssize_t length) noexcept nogil:
    cdef vec size, largest = vfill(0), least = vfill(INFINITY)
    cdef Py_ssize_t i = 0
    while i < length:
        size = vabs(vload(column + i))
        largest = vmax(largest, size)
        least = vmin(least, vwhere_less(vfill(0), size, size, vfill(INFINITY)))
        i += LANES
    return vless(least, vfill(1e-9 * vsum(largest))) != 0


cdef inline void shift_and_scale(
    double* target, const double* source, double shift, const double* scales, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i < length:
        vstore(target + i, vmul(vsub(vload(source + i), vfill(shift)), vload(scales + i)))
        i += LANES


def penalised_columns(
    double[:, ::1] columns, const double[::1] norm, const double[::1] noise,
    const double[::1] units, const double[::1] factors, double ridge, bint positive,
):
    """Move the columns that can enter to the front, then y, scaled so that their factors are 1.

    `units` (the scale on which the penalty sees each column) and `factors` may be None for ones.
    Returns those columns' numbers, what each was multiplied by, `Design.scales` and the ceiling.
    Raises OverflowError with a column's number if it is then too large or too small.
    """
    cdef Py_ssize_t j, place, count = 0, p = columns.shape[0] - 1, stride = columns.shape[1]
    cdef double factor, longest = 0
    arrays = np.empty(p + 1, np.intp), np.empty(p + 1)
    cdef Py_ssize_t[::1] terms = arrays[0]
    cdef double[::1] scale = arrays[1]
    with nogil:
        for j in range(p):
            factor = 1 if factors is None else factors[j]
            if norm[j] > noise[j] and 0 < factor < INFINITY:
                terms[count], scale[j] = j, (1 if units is None else units[j]) / factor
                count += 1
                if scale[j] != 1:
                    scale_into(&columns[j, 0], scale[j], &columns[j, 0], stride)
    if not ridge:  # under a ridge term copies share their weight
        count = drop_copies(
            &columns[0, 0], stride, &noise[0], &scale[0], &terms[0], count, positive
        )
    if count == 0:  # the kernels want a column, and one of zeros never enters
        terms[0], scale[0], count = 0, 0, 1
    terms[count], scale[p] = p, norm[p] > noise[p]

    scales_array = np.zeros((3, count + 1))
    cdef double[:, ::1] scales = scales_array
    for place in range(count + 1):
        j = terms[place]
        scale[place] = scale[j]
        if place != j or not scale[j]:
            scale_into(&columns[place, 0], scale[j] != 0, &columns[j, 0], stride)
        if ridge and scale[j] and j < p:
            scales[2, place] = sqrt(ridge) / (1 if factors is None else factors[j])
        scales[0, place] = hypot(norm[j] * scale[j], scales[2, place]) or 1
        scales[1, place] = noise[j] * scale[j]
        if not 1 / WIDEST_RANGE <= scales[0, place] <= WIDEST_RANGE:
            raise OverflowError(j)
        longest = max(longest, scales[0, place]) if j < p else longest
    return arrays[0][:count], arrays[1][:count], scales_array, 2 * longest * scales[0, count]


def project_out(double[:, ::1] columns, const double[:, ::1] basis):
    """Make each column orthogonal to an orthonormal basis, in place.

    Returns the columns' coordinates in the basis, and their new norms.
    """
    cdef Py_ssize_t j, k, count = basis.shape[0], length = columns.shape[1]
    arrays = np.zeros((columns.shape[0], count)), np.empty(columns.shape[0])
    cdef double[:, ::1] shares = arrays[0]
    cdef double[::1] norms = arrays[1], share = np.empty(count)
    cdef double* column
    cdef double before, after
    with nogil:
        for j in range(columns.shape[0]):
            column = &columns[j, 0]
            after = dot(column, column, length)
            for _ in range(3 if count else 0):
                dots(&basis[0, 0], length, NULL, count, column, length, &share[0])
                subtract_columns(column, &basis[0, 0], length, &share[0], count, length)
                for k in range(count):
                    shares[j, k] += share[k]
                before, after = after, dot(column, column, length)
                if after >= 0.5 * before:
                    break
            norms[j] = sqrt(after)
    return arrays


cdef Py_ssize_t drop_copies(
    const double* columns, Py_ssize_t stride, const double* noise, const double* scale,
    Py_ssize_t* terms, Py_ssize_t count, bint oriented,
) except -1:
    """Strike from `terms` each copy of an earlier column (or its negative, unless `oriented`).

    Columns are sorted by their product with a fixed vector, and only neighbours are compared.
    """
    cdef Arena arena = Arena()
    cdef double* probe = arena.doubles(stride)
    array = np.empty(count)
    cdef double[::1] keys = array
    cdef double* signs = arena.doubles(count)
    cdef Py_ssize_t i, other, a, b, kept = 0
    cdef uint64_t state = 1
    cdef double blur
    with nogil:
        for i in range(stride):  # any sequence without structure would do
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            probe[i] = <int>(state >> 32) / 2147483648.0
        for i in range(count):
            blur = dot(columns + terms[i] * stride, probe, stride)
            signs[i] = 1 if oriented else copysign(1, blur)
            keys[i] = signs[i] * blur
    cdef const Py_ssize_t[::1] order = array.argsort()
    with nogil:
        for i in range(count):
            a, other = order[i], i + 1
            blur = noise[terms[a]] * scale[terms[a]]
            while signs[a] and other < count and keys[order[other]] - keys[a] <= 4 * blur:
                b = order[other]
                if signs[b] and distance(
                    columns + terms[a] * stride, signs[a] * signs[b], columns + terms[b] * stride,
                    stride,
                ) <= min(blur, noise[terms[b]] * scale[terms[b]]):
                    signs[max(a, b)] = 0
                other += 1
        for i in range(count):
            terms[kept] = terms[i]
            kept += signs[i] != 0
    return kept


cdef double distance(
    const double* a, double sign, const double* b, Py_ssize_t length
) noexcept nogil:
    cdef vec gap, total = vfill(0)
    cdef Py_ssize_t i = 0
    while i < length:
        gap = vfma(vfill(-sign), vload(b + i), vload(a + i))
        total = vfma(gap, gap, total)
        i += LANES
    return sqrt(vsum(total))
