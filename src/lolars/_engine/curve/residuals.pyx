# The full fit's residuals r, which are linear between the knots.
#
# These take the columns of [X y], and the rows that count, or None for all. `log` and `pairs` are
# consecutive knots of a trace, and their (column, coefficient) pairs.
#
# build: per processor

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from ..native.blas cimport multiply
from ..native.memory cimport Arena, new_columns
from ..native.simd cimport LANES, larger, smaller, vec, vfill, vfma, vload, vsub, vsum
from ..native.vectors cimport add_multiple, padded
from ..path.knots cimport Knot

import numpy as np

cdef enum:
    TILE = 256  # rows


@cython.final
cdef class Combinations:
    """The residuals at some knots, as combinations of y and of the columns that any of them use."""

    cdef Arena arena
    cdef const double[:, ::1] columns
    cdef const Py_ssize_t* chosen
    cdef Py_ssize_t count, rows, width
    cdef int* used
    cdef double* factors
    cdef double* block

    def __init__(
        self, const double[:, ::1] columns, const Py_ssize_t[::1] rows, const double[:, ::1] log,
        const double[:, ::1] pairs,
    ):
        cdef Py_ssize_t j, k, size, entry = 0, width = 1, p = columns.shape[0] - 1
        self.arena, self.columns, self.count = Arena(), columns, log.shape[0]
        self.rows = columns.shape[1] if rows is None else rows.shape[0]
        self.chosen = &rows[0] if rows is not None and self.rows else NULL
        cdef int* places = self.arena.ints(p)
        self.used = self.arena.ints(p + 1)
        self.used[0] = <int>p
        with nogil:
            for j in range(pairs.shape[0]):
                k = <Py_ssize_t>pairs[j, 0]
                if not places[k]:
                    places[k], self.used[width] = <int>width, <int>k
                    width += 1
            self.width, self.factors = width, self.arena.doubles(width * self.count)
            self.block = self.arena.doubles(min(padded(self.rows), TILE) * width)
            for k in range(self.count):
                self.factors[k * width], size = 1, <Py_ssize_t>(<const Knot*>&log[k, 0]).size
                for j in range(entry, entry + size):
                    self.factors[k * width + places[<Py_ssize_t>pairs[j, 0]]] = -pairs[j, 1]
                entry += size

    cdef Py_ssize_t evaluate(self, Py_ssize_t first, double* r, Py_ssize_t apart) noexcept nogil:
        """Fill in a tile of rows at each knot, and return its padded height."""
        cdef Py_ssize_t i, j, size = min(self.rows - first, TILE), height = padded(size)
        cdef const double* column
        cdef double* target
        for j in range(self.width):
            column, target = &self.columns[self.used[j], 0], self.block + j * height
            if not self.chosen:
                memcpy(target, column + first, size * sizeof(double))
            for i in range(size if self.chosen else 0):
                target[i] = column[self.chosen[first + i]]
            memset(target + size, 0, (height - size) * sizeof(double))
        multiply(
            "NN", height, self.count, self.width, 1, self.block, height, self.factors, self.width,
            0, r, apart,
        )
        return height


def knot_residuals(
    const double[:, ::1] columns, const Py_ssize_t[::1] rows, const double[:, ::1] log,
    const double[:, ::1] pairs,
):
    """Return r at each knot, padded with zeros."""
    cdef Combinations knots = Combinations(columns, rows, log, pairs)
    array = new_columns(knots.count, knots.rows)
    cdef double[:, ::1] r = array
    cdef Py_ssize_t first = 0
    with nogil:
        while first < knots.rows:
            first += knots.evaluate(first, &r[0, first], r.shape[1])
    return array


def segment_sums(
    const double[:, ::1] columns, const Py_ssize_t[::1] rows, const double[:, ::1] log,
    const double[:, ::1] pairs, const double[::1] scales=None,
):
    """For each segment, with r = a + s d on it, return a'a, a'd and d'd.

    With `scales`, each row's r is multiplied by its own.
    """
    cdef Combinations knots = Combinations(columns, rows, log, pairs)
    array = np.zeros((knots.count - 1, 3))
    cdef double[:, ::1] sums = array
    cdef Py_ssize_t i, k, height, first = 0, apart = min(padded(knots.rows), TILE)
    cdef double* r = knots.arena.doubles(apart * knots.count)
    with nogil:
        while first < knots.rows:
            height = knots.evaluate(first, r, apart)
            for k in range(0 if scales is None else knots.count):
                for i in range(min(height, knots.rows - first)):
                    r[k * apart + i] *= scales[first + i]
            add_sums(sums, r, apart, height)
            first += height
    return array


def sums_of(const double[:, ::1] residuals):
    """The same from what `knot_residuals` gives."""
    array = np.zeros((residuals.shape[0] - 1, 3))
    cdef double[:, ::1] sums = array
    with nogil:
        add_sums(sums, &residuals[0, 0], residuals.shape[1], residuals.shape[1])
    return array


cdef void add_sums(
    double[:, ::1] sums, const double* r, Py_ssize_t apart, Py_ssize_t height
) noexcept nogil:
    cdef vec a, d, square, slope, curvature
    cdef Py_ssize_t i, k
    for k in range(sums.shape[0]):
        square = slope = curvature = vfill(0)
        i = 0
        while i < height:
            a = vload(r + k * apart + i)
            d = vsub(vload(r + (k + 1) * apart + i), a)
            square, slope, curvature = vfma(a, a, square), vfma(a, d, slope), vfma(d, d, curvature)
            i += LANES
        sums[k, 0] += vsum(square)
        sums[k, 1] += vsum(slope)
        sums[k, 2] += vsum(curvature)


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


def coefficients_of(
    const double[:, ::1] log, const double[:, ::1] pairs, const Py_ssize_t[::1] chosen, Py_ssize_t p
):
    """Return some columns' coefficients at each knot."""
    array, slots = np.zeros((log.shape[0], len(chosen) + 1)), np.full(p, len(chosen))
    slots[chosen] = np.arange(len(chosen))
    cdef double[:, ::1] coefs = array
    cdef const Py_ssize_t[::1] places = slots
    cdef Py_ssize_t k, _, entry = 0
    with nogil:
        for k in range(log.shape[0]):
            for _ in range(<Py_ssize_t>(<const Knot*>&log[k, 0]).size):
                coefs[k, places[<Py_ssize_t>pairs[entry, 0]]] = pairs[entry, 1]
                entry += 1
    return array[:, : len(chosen)]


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
