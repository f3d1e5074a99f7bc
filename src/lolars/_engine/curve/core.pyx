# How much larger than its residual a row's held-out error must be, given a core of the active set.
#
# The bound is e r ≥ u r − ¼‖Xδ + u 1_i‖², for any u and any δ that keeps the core's signs. The
# columns here are multiplied by those signs, and a row by the sign of its r, so that means
# δ ≥ −margin. With H = G⁻¹ and d = H x_i, the bound is largest at some δ = Hμ − u d, μ ≥ 0.
# Hildreth's method finds μ roughly, and what is still below its margin is then clipped.
#
# build: per processor

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..native.blas cimport multiply
from ..native.memory cimport Arena
from ..native.simd cimport LANES, larger, lowest_bit, vadd, vfill, vless, vload, vmul
from ..native.vectors cimport add_multiple, dot, padded, scale_into

import numpy as np

cdef enum:
    TILE = 192
    SWEEPS = 16

cdef struct Search:
    double* d
    double* multipliers  # μ
    double* moved  # Hμ
    double* clips
    int* clipped
    Py_ssize_t count  # of the clips
    double free  # one less the row's leverage on the core
    double u
    double shared  # a multiplier that all columns share, to keep the norm


@cython.final
cdef class Core:
    """Columns that keep their signs along a window: the slots of a `tableau` whose sign is not 0.

    A slot has a place in the Gram matrix, a square norm, and as its margin the least size of its
    coefficient. With `by_norm`, δ also keeps the norm t.
    """

    cdef Arena arena
    cdef const double[:, ::1] inverse, gram  # the first holds H
    cdef const Py_ssize_t[::1] places
    cdef const double[::1] squares, signs
    cdef readonly Py_ssize_t size
    """How many columns it has."""
    cdef Py_ssize_t width, stride
    cdef bint by_norm
    cdef double rounding
    cdef double* margins
    cdef double* ones
    cdef double* diagonal
    cdef double* totals  # the sum of H's columns

    def __init__(
        self, const double[:, ::1] tableau, const double[:, ::1] gram,
        const Py_ssize_t[::1] places, const double[::1] squares, const double[::1] signs,
        const double[::1] margins, double rounding, bint by_norm,
    ):
        cdef Py_ssize_t j, width = signs.shape[0], stride = padded(width)
        self.arena, self.inverse, self.gram, self.places = Arena(), tableau, gram, places
        self.squares, self.signs, self.rounding = squares, signs, rounding
        self.width, self.stride, self.by_norm = width, stride, by_norm
        self.margins, self.ones = self.arena.doubles(stride), self.arena.doubles(stride)
        self.diagonal, self.totals = self.arena.doubles(stride), self.arena.doubles(stride)
        with nogil:
            for j in range(stride):
                self.margins[j] = INFINITY
                if j < width and signs[j]:
                    self.size += 1
                    self.margins[j], self.ones[j], self.diagonal[j] = margins[j], 1, tableau[j, j]
                    add_multiple(self.totals, 1, &tableau[j, 0], stride * by_norm)

    cdef inline double product(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        if i == j:
            return self.squares[j]
        return self.signs[i] * self.signs[j] * self.gram[self.places[i], self.places[j]]

    cdef Search new_search(self, Arena arena) except *:
        return Search(
            arena.doubles(self.stride), arena.doubles(self.stride), arena.doubles(self.stride),
            arena.doubles(self.width + 1), arena.ints(self.width + 1), 0, 0, 0, 0,
        )

    def inflation(
        self, const double[:, ::1] lines, const double[::1] free, const Py_ssize_t[::1] rows,
        const double[::1] peaks,
    ):
        """Return w for some rows, given every row's d and one less its leverage on the core."""
        cdef Arena arena = Arena()
        cdef Search search = self.new_search(arena)
        cdef Py_ssize_t i
        array = np.empty(rows.shape[0])
        cdef double[::1] found = array
        with nogil:
            for i in range(rows.shape[0]):
                found[i] = self.bound(&search, &lines[rows[i], 0], free[rows[i]], peaks[i])
        return array

    def inflation_of_data(
        self, const double[:, ::1] columns, const Py_ssize_t[::1] chosen, const double[::1] free,
        const Py_ssize_t[::1] rows, const double[::1] peaks,
    ):
        """The same from each slot's column. This `free` is without the core."""
        cdef Arena arena = Arena()
        cdef Search search = self.new_search(arena)
        cdef Py_ssize_t i, j, count, tile = 0, size = self.width, stride = self.stride
        cdef const Py_ssize_t* own
        cdef const double* column
        cdef double* x = arena.doubles(TILE * stride)
        cdef double* d = arena.doubles(TILE * stride)
        cdef double left
        array = np.empty(rows.shape[0])
        cdef double[::1] found = array
        with nogil:
            while tile < rows.shape[0]:
                own, count = &rows[tile], min(TILE, rows.shape[0] - tile)
                for j in range(size):
                    column = &columns[chosen[j], 0]
                    for i in range(count):
                        x[i * stride + j] = self.signs[j] * column[own[i]]
                multiply(
                    "NN", size, count, size, 1, &self.inverse[0, 0], self.inverse.shape[1], x,
                    stride, 0, d, stride,
                )
                for i in range(count):
                    left = free[own[i]] - dot(x + i * stride, d + i * stride, stride)
                    found[tile + i] = self.bound(&search, d + i * stride, left, peaks[tile + i])
                tile += count
        return array

    cdef double bound(self, Search* s, const double* d, double free, double peak) noexcept nogil:
        """Return a row's w."""
        cdef double square, r = fabs(peak)
        cdef int sweep
        free = larger(free, 0) + self.rounding
        cdef double negligible = 0.05 * free * (1 - free) * (1 - free)
        s.free, s.u, s.shared = free, 2 * r / free, 0
        scale_into(s.d, 1 if peak > 0 else -1, d, self.stride)
        memset(s.multipliers, 0, self.stride * sizeof(double))
        memset(s.moved, 0, self.stride * sizeof(double))
        for sweep in range(SWEEPS + 1):
            if self.by_norm:
                self.keep_norm(s)
            if self.list_clips(s) <= negligible * s.u * s.u or sweep == SWEEPS:
                break
            self.relax(s)
        square = s.u * s.u * free + self.clipped_square(s) * (1 + self.rounding)
        if not (s.u > 0 and square > 0):
            return 1
        # Any share of (u, δ) is allowed too.
        return s.u * s.u / square if square > 2 * s.u * r else (s.u - square / (4 * r)) / r

    cdef inline uint64_t breaches(self, const Search* s, Py_ssize_t first) noexcept nogil:
        """Mark where δ is below its margin, in one vector."""
        return vless(
            vadd(vload(s.moved + first), vload(self.margins + first)),
            vmul(vfill(s.u), vload(s.d + first)),
        )

    cdef inline double breach(self, const Search* s, Py_ssize_t j) noexcept nogil:
        return s.u * s.d[j] - s.moved[j] - self.margins[j]

    cdef void relax(self, Search* s) noexcept nogil:
        """Give each μ in turn its best value."""
        cdef Py_ssize_t j, first, block
        cdef double step
        cdef uint64_t open
        for block in range(self.stride // LANES):
            first = block * LANES
            open = vless(vfill(0), vload(s.multipliers + first)) | self.breaches(s, first)
            while open:
                j, open = first + lowest_bit(open), open & (open - 1)
                step = self.breach(s, j) * s.free / (self.diagonal[j] * s.free + s.d[j] * s.d[j])
                step = larger(step, -s.multipliers[j])
                if step:
                    s.multipliers[j] += step
                    s.u -= step * s.d[j] / s.free
                    add_multiple(s.moved, step, &self.inverse[j, 0], self.stride)

    cdef void keep_norm(self, Search* s) noexcept nogil:
        """Make Σ δ zero."""
        cdef double total = dot(s.d, self.ones, self.stride)
        cdef double step = (s.u * total - dot(s.moved, self.ones, self.stride)) * s.free
        step /= dot(self.totals, self.ones, self.stride) * s.free + total * total
        s.shared += step
        s.u -= step * total / s.free
        add_multiple(s.moved, step, self.totals, self.stride)

    cdef double list_clips(self, Search* s) noexcept nogil:
        """List by how much δ is below its margins. Guess what clipping would add to the square."""
        cdef Py_ssize_t j, block
        cdef double total = 0
        cdef uint64_t open
        s.count = 0
        for block in range(self.stride // LANES):
            open = self.breaches(s, block * LANES)
            while open:
                j, open = block * LANES + lowest_bit(open), open & (open - 1)
                s.clipped[s.count], s.clips[s.count] = <int>j, self.breach(s, j)
                total += s.clips[s.count] * s.clips[s.count] * self.squares[j]
                s.count += 1
        return total

    cdef double clipped_square(self, Search* s) noexcept nogil:
        """Return ‖X(Hμ + c)‖², where c makes δ allowed; or −∞ if none is found."""
        cdef Py_ssize_t i, j, count = s.count, roomiest = 0
        cdef double slack, room = 0, norm = 0
        cdef double square = dot(s.multipliers, s.moved, self.stride)
        if self.by_norm:
            square += s.shared * dot(s.moved, self.ones, self.stride)
            for j in range(self.width):
                if self.signs[j]:
                    slack = -self.breach(s, j)
                    norm += larger(slack, 0) - self.margins[j]
                    if slack > room:
                        roomiest, room = j, slack
            if norm > room or not room:
                return -INFINITY
            s.clipped[count], s.clips[count] = <int>roomiest, -norm
            count += 1
        for i in range(count):
            slack = 2 * (s.multipliers[s.clipped[i]] + s.shared)
            slack += s.clips[i] * self.squares[s.clipped[i]]
            for j in range(i):
                slack += 2 * s.clips[j] * self.product(s.clipped[i], s.clipped[j])
            square += s.clips[i] * slack
        return square
