# Passes over the whole data that NumPy would make slowly or several times.
#
# build: per processor

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.stdint cimport uint64_t

from .._engine.native.memory cimport Arena, new_columns
from .._engine.native.products cimport dots, subtract_columns
from .._engine.native.simd cimport (
    LANES, vabs, vec, vfill, vfma, vless, vload, vmax, vmin, vmul, vstore, vsub, vsum, vwhere_less,
)
from .._engine.native.tolerances cimport WIDEST_RANGE
from .._engine.native.vectors cimport add_multiple, dot, padded, scale_into

import numpy as np


cdef inline int allow_ctrl_c(Py_ssize_t* work, Py_ssize_t more) except -1 nogil:
    work[0] += more
    if work[0] > 10_000_000:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef int transpose(const double[:, :] table, double* out, Py_ssize_t stride) except -1 nogil:
    """Copy a table into columns, in blocks that stay in the cache."""
    cdef Py_ssize_t i, j, first, start, work = 0, rows = table.shape[0], width = table.shape[1]
    for start in range(0, width, 64):
        for first in range(0, rows, 32):
            for j in range(start, min(start + 64, width)):
                for i in range(first, min(first + 32, rows)):
                    out[j * stride + i] = table[i, j]
            allow_ctrl_c(&work, 64 * 32)
    return 0


def weighted_columns(
    const double[:, :] X, const double[:] y, const double[:] weights, bint centred
):
    """Lay out [X y] by columns, centred if asked, and times the roots of the weights.

    Returns them; the unit vector of a constant column, the roots of the weights, and one less each
    row's leverage on the mean; and four facts on each column: its coordinate on that unit vector,
    its norm as returned, the rounding noise in that, and its centred norm (0 if only noise).
    Last comes a list of the columns of X whose largest value dwarfs some other one.
    A column of X that is too small to square, but not 0, is marked by the norm DBL_MIN. Any other
    that is not finite or cannot be squared raises OverflowError with its number.
    """
    cdef Py_ssize_t i, j, work = 0, n = X.shape[0], p = X.shape[1], stride = padded(n)
    arrays = new_columns(p + 1, n), new_columns(4, n), np.empty((4, p + 1))
    cdef double[:, ::1] columns = arrays[0], rows = arrays[1], facts = arrays[2]
    cdef double* unit = &rows[0, 0]
    cdef double* root = &rows[1, 0]
    cdef double* share = &rows[2, 0]
    cdef double* column
    cdef double* deviation
    cdef double total, mean, rest, spread, noise, stored, heaviest = 0, others = 0
    spiky = []
    with nogil:
        transpose(X, &columns[0, 0], stride)
        for i in range(n):
            columns[p, i] = y[i]
            root[i] = 1 if weights is None else sqrt(weights[i])
        total = sqrt(dot(root, root, stride))
        scale_into(unit, 1 / total, root, stride)
        for i in range(n):
            share[i] = unit[i] * unit[i]
            others += min(share[i], heaviest)
            heaviest = max(share[i], heaviest)
        # Values are rounded when they are stored. A row that outweighs all the others sets the
        # mean, so its rounding shows only in those. Centring adds a little of its own.
        stored = total * sqrt(others + min(heaviest, others) + DBL_EPSILON)
        for j in range(p + 1):
            column = &columns[j, 0]
            allow_ctrl_c(&work, n)
            if j < p and is_spiky(column, stride):
                with gil:
                    spiky.append(j)
            deviation = column if centred else &rows[3, 0]
            mean = dot(column, share, stride)
            shift_and_scale(deviation, column, mean, root, stride)
            # The mean was rounded. Projecting takes out what that left.
            rest = dot(deviation, unit, stride)
            add_multiple(deviation, -rest, unit, stride)
            spread = sqrt(dot(deviation, deviation, stride))
            noise = DBL_EPSILON * (16 * spread + 2 * stored * fabs(mean))
            facts[0, j], facts[1, j], facts[2, j] = mean * total + rest, spread, noise
            facts[3, j] = spread if spread > noise else 0
            if not centred:
                shift_and_scale(column, column, 0, root, stride)
                facts[1, j] = sqrt(dot(column, column, stride))
                facts[2, j] = 16 * DBL_EPSILON * facts[1, j]
            if not 1 / WIDEST_RANGE <= facts[1, j] <= WIDEST_RANGE:
                for i in range(n):
                    if column[i] == 0:
                        continue
                    if j < p and facts[1, j] < 1:
                        facts[1, j] = DBL_MIN
                        break
                    with gil:
                        raise OverflowError(j)
        for i in range(stride):
            share[i] = 1 - centred * share[i]
    return (*arrays, spiky)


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
