# Reading the curve's pieces: rows (start, a, b, c), each a + bh + ch² at a distance h from start.

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free

from ..folds.error_paths cimport ErrorPath, first_after
from ..native.memory cimport Tape, drain
from ..native.tolerances cimport ROUNDING, TIE
from .turns cimport note_turns, turn

import numpy as np


cdef int find_turns(
    const double* piece, Py_ssize_t count, double stop, bint continuous, Tape* turns
) except -1 nogil:
    cdef Py_ssize_t i
    cdef double end, length
    cdef bint falling = False
    for i in range(count):
        end = piece[4] if i + 1 < count else stop
        falling = note_turns(turns, piece, end, i, falling, i == 0 or not continuous)
        if i + 1 == count or not continuous:
            length = end - piece[0]
            turn(turns, end, piece[1] + length * (piece[2] + length * piece[3]), i)
        piece += 4
    return 0


def turning_points(const double[:, ::1] pieces, double stop, bint continuous):
    """Return rows (position, value, piece), ends included; the curve is monotone between them."""
    cdef Tape turns = Tape(NULL, 0, 0)
    try:
        with nogil:
            find_turns(&pieces[0, 0], pieces.shape[0], stop, continuous, &turns)
        return drain(&turns).reshape(-1, 3)
    finally:
        free(turns.items)


cdef inline Py_ssize_t find_piece(
    const ErrorPath* starts, double position, bint before
) noexcept nogil:
    cdef Py_ssize_t piece = first_after(starts, position) - 1
    return max(piece - (before and piece > 0 and starts.data[4 * piece] == position), 0)


def locate_piece(const double[:, ::1] pieces, double position, bint before):
    """Find a position's piece: at a breakpoint, the one after it or `before` it."""
    cdef ErrorPath starts = ErrorPath(&pieces[0, 0], 3, pieces.shape[0])
    return find_piece(&starts, position, before)


def evaluate_pieces(
    const double[:, ::1] pieces, const double[:] positions, bint before, bint slopes
):
    """Return the curve's values at these positions, or its slopes."""
    array = np.empty(positions.shape[0])
    cdef double[::1] out = array
    cdef ErrorPath starts = ErrorPath(&pieces[0, 0], 3, pieces.shape[0])
    cdef const double* piece
    cdef Py_ssize_t i, k, index = 0
    cdef double h
    with nogil:
        for i in range(positions.shape[0]):
            for k in range(max(index - 1, 0), min(index + 2, starts.count - 1)):
                # Positions often come in order, so the last one's neighbours are tried first.
                if pieces[k + before, 0] == positions[i] != pieces[k + 1 - before, 0] or (
                    pieces[k, 0] < positions[i] < pieces[k + 1, 0]
                ):
                    index = k
                    break
            else:
                index = find_piece(&starts, positions[i], before)
            piece = &pieces[index, 0]
            h = positions[i] - piece[0]
            if slopes:
                out[i] = piece[2] + 2 * piece[3] * h
            else:
                out[i] = max(piece[1] + h * (piece[2] + h * piece[3]), 0.0)
    return array


def least_in_cells(
    const double[:, ::1] pieces, const double[:, ::1] turns, const double[::1] edges
):
    """Return the least value between consecutive edges. Beyond its ends, the curve is level."""
    array = np.empty(edges.shape[0] - 1)
    cdef double[::1] least = array, inside = np.empty(edges.shape[0])
    cdef Py_ssize_t cell, k = 0, count = turns.shape[0]
    for cell in range(edges.shape[0]):
        inside[cell] = min(max(edges[cell], turns[0, 0]), turns[count - 1, 0])
    cdef const double[::1] ends = evaluate_pieces(pieces, inside, False, False)
    for cell in range(least.shape[0]):
        least[cell] = min(ends[cell], ends[cell + 1])
        while k < count and (turns[k, 0] <= edges[cell + 1] or cell + 1 == least.shape[0]):
            least[cell] = min(least[cell], turns[k, 1])
            k += 1
    return array


def lowest_turn(const double[:, ::1] turns, double floor):
    """Return the least value, and the first position that is within rounding of it."""
    cdef Py_ssize_t i
    cdef double least = INFINITY
    for i in range(turns.shape[0]):
        least = min(least, turns[i, 1])
    i = 0
    while turns[i, 1] > least + TIE * least + floor:
        i += 1
    return least, turns[i, 0]


def local_minima(list chunks, bint continuous):
    """Return |position| and value of each local minimum, given the turns of each chunk.

    A dip or a rise counts once it is larger than the curve's rounding.
    """
    cdef const double[:, ::1] turns = chunks[0]
    cdef double position = turns[0, 0], lowest = turns[0, 1], value = lowest
    cdef double floor = ROUNDING * ROUNDING * value, extreme = value
    cdef bint falling = True
    cdef Py_ssize_t i
    positions, values = [], []
    for turns in chunks:
        if continuous:
            # Each chunk has its own sums, and the step between them is only their rounding.
            extreme = turns[0, 1] + (extreme - value)
        for i in range(turns.shape[0]):
            value = turns[i, 1]
            if value < extreme * (1 - ROUNDING) - floor:
                position, lowest, extreme, falling = turns[i, 0], value, value, True
            elif not falling:
                extreme = max(extreme, value)
            elif value > extreme * (1 + ROUNDING) + floor:
                positions.append(fabs(position))
                values.append(lowest)
                extreme, falling = value, False
    if falling:
        positions.append(fabs(position))
        values.append(lowest)
    return positions, values
