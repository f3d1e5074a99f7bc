# The full fit's residuals r, which are linear between the knots.
#
# These take the columns of [X y], and the rows that count, or None for all. `log` and `pairs` are
# consecutive knots of a trace, and their (column, coefficient) pairs.
#
# build: per processor

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from ..native.blas cimport multiply
from ..native.memory cimport Arena
from ..native.simd cimport larger, smaller
from ..native.vectors cimport add_multiple, blend, dot, padded
from ..path.knots cimport Knot

import numpy as np


def segment_sums(
    const double[:, ::1] columns, const Py_ssize_t[::1] rows, const double[:, ::1] log,
    const double[:, ::1] pairs, const double[::1] inflation=None, double[:, ::1] extremes=None,
):
    """For each segment, with r = a + s d on it, return a'a, a'd and d'd.

    Each row's r is first multiplied by its `inflation`. `extremes` gets its least and largest.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, j, k, first, size, entry = 0, width = 1, count = log.shape[0]
    cdef Py_ssize_t p = columns.shape[0] - 1
    cdef Py_ssize_t total = columns.shape[1] if rows is None else rows.shape[0]
    cdef Py_ssize_t height = padded(min(total, 256))
    cdef int* places = arena.ints(p)
    cdef int* used = arena.ints(p + 1)
    array = np.zeros((count - 1, 3))
    cdef double[:, ::1] sums = array
    used[0] = <int>p
    for j in range(pairs.shape[0]):
        k = <Py_ssize_t>pairs[j, 0]
        if not places[k]:
            places[k], used[width] = <int>width, <int>k
            width += 1
    cdef double* factors = arena.doubles(width * count)
    cdef double* block = arena.doubles(height * width)
    cdef double* r = arena.doubles(height * (count + 1))
    cdef double* change = r + height * count
    cdef double value
    with nogil:
        for k in range(count):
            factors[k * width], size = 1, <Py_ssize_t>(<const Knot*>&log[k, 0]).size
            for j in range(entry, entry + size):
                factors[k * width + places[<Py_ssize_t>pairs[j, 0]]] = -pairs[j, 1]
            entry += size
        for first in range(0, total, 256):
            size = min(total - first, height)
            for j in range(width):
                if rows is None:
                    memcpy(block + j * height, &columns[used[j], first], size * sizeof(double))
                for i in range(0 if rows is None else size):
                    block[j * height + i] = columns[used[j], rows[first + i]]
                memset(block + j * height + size, 0, (height - size) * sizeof(double))
            multiply("NN", height, count, width, 1, block, height, factors, width, 0, r, height)
            for k in range(0 if inflation is None else count):
                for i in range(size):
                    r[k * height + i] *= inflation[first + i]
            for k in range(0 if extremes is None else count):
                for i in range(size):
                    value = r[k * height + i]
                    extremes[0, first + i] = smaller(extremes[0, first + i], value) if k else value
                    extremes[1, first + i] = larger(extremes[1, first + i], value) if k else value
            for k in range(count - 1):
                blend(change, 1, r + (k + 1) * height, -1, r + k * height, height)
                sums[k, 0] += dot(r + k * height, r + k * height, height)
                sums[k, 1] += dot(r + k * height, change, height)
                sums[k, 2] += dot(change, change, height)
    return array


def coefficient_ranges(const double[:, ::1] pairs, Py_ssize_t knots, Py_ssize_t p):
    """Return each column's least and largest coefficient at this many knots."""
    array = np.repeat([[INFINITY], [-INFINITY], [0]], p, axis=1)
    cdef double[:, ::1] ranges = array
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(pairs.shape[0]):
            j = <Py_ssize_t>pairs[i, 0]
            ranges[0, j] = smaller(ranges[0, j], pairs[i, 1])
            ranges[1, j] = larger(ranges[1, j], pairs[i, 1])
            ranges[2, j] += 1
        for j in range(p):
            if ranges[2, j] < knots:
                ranges[0, j], ranges[1, j] = smaller(ranges[0, j], 0), larger(ranges[1, j], 0)
    return array[:2]


def least_between(const double[:, ::1] sums, const Py_ssize_t[::1] halves, double share):
    """Return the least Σ r² between consecutive `halves`, from the sums of the segments they touch.

    Half 2s is segment s up to this share of its length, and half 2s + 1 the rest.
    """
    array = np.empty(halves.shape[0] - 1)
    cdef double[::1] least = array
    cdef Py_ssize_t cell, half
    cdef const double* own
    cdef double s
    for cell in range(least.shape[0]):
        least[cell] = INFINITY
        for half in range(halves[cell], halves[cell + 1]):
            own = &sums[half // 2 - halves[0] // 2, 0]
            s = -own[1] / own[2] if own[2] > 0 else own[1] < 0
            s = min(max(s, share), 1.0) if half % 2 else min(max(s, 0.0), share)
            least[cell] = min(least[cell], own[0] + s * (2 * own[1] + s * own[2]))
    return array


def residuals_on(
    const double[:, ::1] columns, const Py_ssize_t[::1] rows, const double[:, ::1] log,
    const double[:, ::1] pairs, double share,
):
    """Return r at a share of the way from the first knot to the second."""
    cdef Py_ssize_t i, j, p = columns.shape[0] - 1, stride = columns.shape[1]
    cdef Py_ssize_t size = <Py_ssize_t>(<const Knot*>&log[0, 0]).size
    array = np.zeros(stride if rows is None else rows.shape[0])
    cdef double[::1] r = array, factors = np.zeros(p + 1)
    factors[p] = 1
    for j in range(pairs.shape[0]):
        factors[<Py_ssize_t>pairs[j, 0]] -= (1 - share if j < size else share) * pairs[j, 1]
    with nogil:
        for j in range(p + 1):
            if factors[j] and rows is None:
                add_multiple(&r[0], factors[j], &columns[j, 0], stride)
            elif factors[j]:
                for i in range(rows.shape[0]):
                    r[i] += factors[j] * columns[j, rows[i]]
    return array
