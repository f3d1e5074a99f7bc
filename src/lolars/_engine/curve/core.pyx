# How much larger than its residual a row's held-out error must be, given a core of the active set.
#
# The bound is e r ≥ u r − ¼‖Xδ + u 1_i‖², for any u and any δ that keeps the core's signs. The
# columns here are multiplied by those signs, and a row by the sign of its r, so that means
# δ ≥ −margin. With H = G⁻¹ and d = H x_i, the bound is largest at some δ = Hμ − u d, μ ≥ 0.
# Hildreth's method finds μ roughly, and what is still below its margin is then clipped.
#
# build: per processor

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..native.blas cimport invert_definite, multiply
from ..native.memory cimport Arena
from ..native.simd cimport LANES, larger, lowest_bit, vadd, vfill, vless, vload, vmul
from ..native.vectors cimport add_multiple, dot, padded

import numpy as np

cdef enum:
    TILE = 192
    SWEEPS = 16


@cython.final
cdef class Core:
    """Columns that keep their signs along a window; `places` are theirs in the design.

    A `margin` is the least size of a coefficient. With `by_norm`, δ also keeps the norm t.
    """

    cdef Arena arena
    cdef const double[:, ::1] gram
    cdef const Py_ssize_t[::1] places
    cdef const double[::1] signs
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t stride
    cdef bint by_norm
    cdef double* inverse  # H, and then the sum of its columns
    cdef double* margins
    cdef double* ones
    cdef double* diagonal
    cdef double* norms
    cdef double* multipliers  # μ
    cdef double* moved  # Hμ
    cdef double* clips
    cdef int* clipped
    cdef readonly double rounding
    """The relative error of a square norm that is found through H; 1 if there is no H."""

    def __init__(
        self, const double[:, ::1] gram, const double[::1] ridge_roots,
        const Py_ssize_t[::1] places, const double[::1] signs, const double[::1] margins,
        bint by_norm,
    ):
        cdef Py_ssize_t j, size = places.shape[0], stride = padded(size)
        self.arena, self.gram, self.places, self.signs = Arena(), gram, places, signs
        self.size, self.stride, self.by_norm = size, stride, by_norm
        self.inverse = self.arena.doubles(stride * (size + 1))
        self.margins, self.ones = self.arena.doubles(stride), self.arena.doubles(stride)
        self.diagonal, self.norms = self.arena.doubles(stride), self.arena.doubles(stride)
        self.multipliers, self.moved = self.arena.doubles(stride), self.arena.doubles(stride)
        self.clips, self.clipped = self.arena.doubles(size + 1), self.arena.ints(size + 1)
        for j in range(size):
            self.margins[j], self.ones[j] = margins[j], 1
            self.norms[j] = gram[places[j], places[j]] + ridge_roots[places[j]] ** 2
        with nogil:
            self.rounding = self.invert()

    cdef inline double product(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        if i == j:
            return self.norms[j]
        return self.signs[i] * self.signs[j] * self.gram[self.places[i], self.places[j]]

    cdef double invert(self) noexcept nogil:
        cdef Py_ssize_t i, j, first, size = self.size, stride = self.stride
        cdef double* inverse = self.inverse
        cdef double condition = 0
        for j in range(size):
            for i in range(j, size):
                inverse[j * stride + i] = self.product(j, i)
        if not invert_definite(inverse, <int>size, <int>stride):
            return 1
        for first in range(0, size, 16):
            for i in range(first, size):
                for j in range(first, min(first + 16, i)):
                    inverse[i * stride + j] = inverse[j * stride + i]
        for j in range(size):
            self.diagonal[j] = inverse[j * stride + j]
            condition += size * self.diagonal[j] * self.norms[j]
            add_multiple(inverse + size * stride, 1, inverse + j * stride, stride)
        return min(16 * DBL_EPSILON * condition, 1.0)

    def inflation(
        self, const double[:, ::1] columns, const Py_ssize_t[::1] rows, const double[::1] free,
        const double[::1] peaks,
    ):
        """Return a w with |e| ≥ w |r| for some rows, wherever r is between 0 and the row's peak."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t i, j, count, tile = 0, size = self.size, stride = self.stride
        cdef const Py_ssize_t* own
        cdef const double* column
        cdef double* x = arena.doubles(TILE * stride)
        cdef double* d = arena.doubles(TILE * stride)
        cdef double signs[TILE]
        cdef double leverage
        array = np.empty(rows.shape[0])
        cdef double[::1] found = array
        with nogil:
            while tile < rows.shape[0]:
                own, count = &rows[tile], min(TILE, rows.shape[0] - tile)
                for i in range(count):
                    signs[i] = 1 if peaks[tile + i] > 0 else -1
                for j in range(size):
                    column = &columns[self.places[j], 0]
                    for i in range(count):
                        x[i * stride + j] = self.signs[j] * signs[i] * column[own[i]]
                multiply("NN", size, count, size, 1, self.inverse, stride, x, stride, 0, d, stride)
                for i in range(count):
                    leverage = dot(x + i * stride, d + i * stride, stride)
                    found[tile + i] = self.bound(
                        d + i * stride, larger(free[own[i]] - leverage, 0) + self.rounding,
                        fabs(peaks[tile + i]),
                    )
                tile += count
        return array

    cdef double bound(self, const double* d, double free, double r) noexcept nogil:
        """Return a row's w. `free` is one less its leverage on the core."""
        cdef double u = 2 * r / free, shared = 0, square
        cdef double negligible = 0.05 * free * (1 - free) * (1 - free)
        cdef int sweep
        memset(self.multipliers, 0, self.stride * sizeof(double))
        memset(self.moved, 0, self.stride * sizeof(double))
        for sweep in range(SWEEPS + 1):
            if self.by_norm:
                u = self.keep_norm(d, free, u, &shared)
            if sweep == SWEEPS or self.shortfall(d, u) <= negligible * u * u:
                break
            u = self.relax(d, free, u)
        square = u * u * free + self.clipped_square(d, u, shared) * (1 + self.rounding)
        if not (u > 0 and square > 0):
            return 1
        # Any share of (u, δ) is allowed too.
        return u * u / square if square > 2 * u * r else (u - square / (4 * r)) / r

    cdef inline uint64_t breaches(self, const double* d, double u, Py_ssize_t first) noexcept nogil:
        """Mark where δ is below its margin, in one vector."""
        return vless(
            vadd(vload(self.moved + first), vload(self.margins + first)),
            vmul(vfill(u), vload(d + first)),
        )

    cdef double relax(self, const double* d, double free, double u) noexcept nogil:
        """Give each μ in turn its best value. Return the new u."""
        cdef Py_ssize_t j, first, block
        cdef double step
        cdef uint64_t open
        for block in range(self.stride // LANES):
            first = block * LANES
            open = vless(vfill(0), vload(self.multipliers + first)) | self.breaches(d, u, first)
            while open:
                j, open = first + lowest_bit(open), open & (open - 1)
                step = (u * d[j] - self.moved[j] - self.margins[j]) * free
                step = larger(step / (self.diagonal[j] * free + d[j] * d[j]), -self.multipliers[j])
                if step:
                    self.multipliers[j] += step
                    u -= step * d[j] / free
                    add_multiple(self.moved, step, self.inverse + j * self.stride, self.stride)
        return u

    cdef double keep_norm(
        self, const double* d, double free, double u, double* shared
    ) noexcept nogil:
        """Make Σ δ zero, by a multiplier that all columns share. Return the new u."""
        cdef double* column = self.inverse + self.size * self.stride
        cdef double total = dot(d, self.ones, self.stride)
        cdef double step = (u * total - dot(self.moved, self.ones, self.stride)) * free
        step /= dot(column, self.ones, self.stride) * free + total * total
        shared[0] += step
        add_multiple(self.moved, step, column, self.stride)
        return u - step * total / free

    cdef double shortfall(self, const double* d, double u) noexcept nogil:
        """Guess what clipping would add to the square."""
        cdef Py_ssize_t j, first, block
        cdef double total = 0, clip
        cdef uint64_t open
        for block in range(self.stride // LANES):
            first = block * LANES
            open = self.breaches(d, u, first)
            while open:
                j, open = first + lowest_bit(open), open & (open - 1)
                clip = u * d[j] - self.moved[j] - self.margins[j]
                total += clip * clip * self.norms[j]
        return total

    cdef double clipped_square(self, const double* d, double u, double shared) noexcept nogil:
        """Return ‖X(Hμ + c)‖², where c makes δ allowed; or −∞ if none is found."""
        cdef Py_ssize_t i, j, count = 0, roomiest = 0
        cdef double slack, room = 0, norm = 0
        cdef double square = dot(self.multipliers, self.moved, self.stride)
        for j in range(self.size):
            slack = self.moved[j] - u * d[j] + self.margins[j]
            if slack < 0:
                self.clipped[count], self.clips[count] = <int>j, -slack
                count += 1
            if self.by_norm:
                square += shared * self.moved[j]
                norm += larger(slack, 0) - self.margins[j]
                if slack > room:
                    roomiest, room = j, slack
        if self.by_norm:
            if norm > room:
                return -INFINITY
            self.clipped[count], self.clips[count] = <int>roomiest, -norm
            count += 1
        for i in range(count):
            slack = 2 * (self.multipliers[self.clipped[i]] + shared)
            slack += self.clips[i] * self.norms[self.clipped[i]]
            for j in range(i):
                slack += 2 * self.clips[j] * self.product(self.clipped[i], self.clipped[j])
            square += self.clips[i] * slack
        return square
