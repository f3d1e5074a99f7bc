# Sweeping several columns at once. core_tableau.py has the formula.

from ..native.blas cimport multiply
from ..native.memory cimport Arena
from ..native.vectors cimport sum_of_squares

cdef enum:
    TILE = 256  # lines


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
