# Sweeping several columns at once. core_tableau.py has the formula.

from libc.string cimport memcpy, memset

from ..native.blas cimport factorise_cholesky, invert_factor, multiply
from ..native.memory cimport Arena
from ..native.vectors cimport sum_of_squares

import numpy as np

cdef enum:
    TILE = 256  # lines


def take_pivots(
    double[:, ::1] lines, const Py_ssize_t[::1] slots, double way, const double[::1] turns
):
    """Return R⁻¹ and W, and leave only −way I in the lines of these slots; None if R fails.

    The sweep will multiply each of their columns by its entry of `turns`.
    """
    cdef Py_ssize_t i, j, size = slots.shape[0], stride = lines.shape[1]
    arrays = np.zeros((size, size)), np.empty((2, size, stride))
    cdef double[:, ::1] mixing = arrays[0], pivots = arrays[1][0], terms = arrays[1][1]
    cdef bint sound
    with nogil:
        for i in range(size):
            memcpy(&pivots[i, 0], &lines[slots[i], 0], stride * sizeof(double))
            memset(&lines[slots[i], 0], 0, stride * sizeof(double))
            for j in range(size):
                mixing[i, j], pivots[i, slots[j]] = -way * pivots[i, slots[j]] * (j >= i), 0
            pivots[i, slots[i]] = lines[slots[i], slots[i]] = -way * turns[slots[i]]
        sound = factorise_cholesky(&mixing[0, 0], <int>size)
        if sound:
            invert_factor(&mixing[0, 0], <int>size, <int>size)
            multiply(
                "NT", stride, size, size, 1, &pivots[0, 0], stride, &mixing[0, 0], size, 0,
                &terms[0, 0], stride,
            )
    return (arrays[0], arrays[1][1]) if sound else None


def sweep_lines(
    double[:, ::1] lines, const Py_ssize_t[::1] slots, const double[:, ::1] mixing,
    const double[:, ::1] terms, double way, double[::1] free,
):
    """With Y = lines[:, slots] @ mixing: clear those slots, and add way Y @ terms to the lines.

    Each line's entry of `free` loses way |Y|².
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, j, count, first = 0, size = slots.shape[0], stride = lines.shape[1]
    cdef double* taken = arena.doubles(min(TILE, lines.shape[0]) * size)
    cdef double* mixed = arena.doubles(min(TILE, lines.shape[0]) * size)
    cdef double* line
    with nogil:
        while first < lines.shape[0]:
            count = min(TILE, lines.shape[0] - first)
            for i in range(count):
                line = &lines[first + i, 0]
                for j in range(size):
                    taken[i * size + j], line[slots[j]] = line[slots[j]], 0
            multiply("NN", size, count, size, 1, &mixing[0, 0], size, taken, size, 0, mixed, size)
            multiply(
                "NN", stride, count, size, way, &terms[0, 0], stride, mixed, size, 1,
                &lines[first, 0], stride,
            )
            for i in range(count):
                free[first + i] -= way * sum_of_squares(mixed + i * size, size)
            first += count


def negated_table(
    const double[:, ::1] gram, const Py_ssize_t[::1] places, const double[:, ::1] columns,
    const Py_ssize_t[::1] chosen, double[:, ::1] out,
):
    """Fill in minus the Gram matrix at some `places`, and then minus the `chosen` columns' rows."""
    cdef Py_ssize_t i, j, first = 0, width = places.shape[0], rows = out.shape[0] - width
    with nogil:
        for i in range(width):
            for j in range(width):
                out[i, j] = -gram[places[i], places[j]]
        while first < rows:
            for j in range(width):
                for i in range(first, min(first + 16, rows)):
                    out[width + i, j] = -columns[chosen[j], i]
            first += 16
