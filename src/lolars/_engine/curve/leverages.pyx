# Approximate leave-one-out: each row's leverage and residual along the full path, O(1) a knot.
#
# build: per processor

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport uint64_t

from ..native.blas cimport multiply
from ..native.memory cimport Arena
from ..native.simd cimport (
    LANES, smaller, vdiv, vec, vfill, vfma, vless, vload, vmax, vmul, vstore, vsub, vsum,
)
from ..native.tolerances cimport SATURATED, TIE
from ..path.knots cimport Knot

import numpy as np

cdef enum:
    ROWS_AT_ONCE = 128
    KNOTS_AT_ONCE = 32


def pass_knots(
    const double[:, ::1] log, const double[:, ::1] left, const double[:, ::1] right,
    double[:, ::1] state, Py_ssize_t first, Py_ssize_t last,
):
    """Take a range of rows across the logged knots.

    `state` holds 1 - leverage, the residual, and the residual at the segment's end point. Row k of
    left @ right (or of `right` alone) is the unit vector that the active span gains or loses at
    knot k. For the segment that ends at each knot, returns the sums of e², e Δe and Δe², where e
    is the error at its start and Δe its change, and whether some leverage is 1.
    """
    cdef Py_ssize_t k, start = 0, rows, some, count = log.shape[0], stride = right.shape[1]
    array = np.zeros((count, 4))
    cdef double[:, ::1] sums = array
    cdef Arena arena = Arena()
    cdef double* lifted = arena.doubles(ROWS_AT_ONCE * KNOTS_AT_ONCE)
    cdef const double* direction
    with nogil:
        while first < last:
            rows = min(ROWS_AT_ONCE, last - first)
            for k in range(count):
                if left is None:
                    direction = &right[k, first]
                else:
                    if k % KNOTS_AT_ONCE == 0:
                        start, some = k, min(KNOTS_AT_ONCE, count - k)
                        multiply(
                            "NN", rows, some, left.shape[1], 1, &right[0, first], stride,
                            &left[k, 0], left.shape[1], 0, lifted, ROWS_AT_ONCE,
                        )
                    direction = lifted + (k - start) * ROWS_AT_ONCE
                pass_knot(
                    <const Knot*>&log[k, 0], direction, &state[0, first], stride, rows, &sums[k, 0]
                )
            first += rows
    return array


cdef inline void pass_knot(
    const Knot* knot, const double* direction, double* state, Py_ssize_t stride, Py_ssize_t rows,
    double* sums,
) noexcept nogil:
    cdef vec side = vfill(0 if knot.column < 0 else -1 if knot.sign else 1)
    cdef vec gain = vmul(side, vfill(knot.gain)), keep = vfill(knot.keep), step = vfill(knot.step)
    cdef vec squares = vfill(0), cross = vfill(0), changes = vfill(0)
    cdef vec free, error, change, before, end, scale, entry
    cdef uint64_t saturated = 0
    cdef Py_ssize_t i = 0
    while i < rows:
        free, before = vload(state + i), vload(state + stride + i)
        end, entry = vload(state + 2 * stride + i), vload(direction + i)
        saturated |= vless(free, vfill(SATURATED))
        scale = vdiv(vfill(1), vmax(free, vfill(SATURATED)))
        error, change = vmul(scale, before), vmul(vmul(step, scale), vsub(end, before))
        squares, cross = vfma(error, error, squares), vfma(error, change, cross)
        changes = vfma(change, change, changes)
        vstore(state + i, vfma(vmul(side, entry), entry, free))
        vstore(state + stride + i, vfma(keep, before, vmul(step, end)))
        vstore(state + 2 * stride + i, vfma(gain, entry, end))
        i += LANES
    sums[0] += vsum(squares)
    sums[1] += vsum(cross)
    sums[2] += vsum(changes)
    sums[3] += saturated != 0


def approximate_pieces(
    const double[:, ::1] log, Py_ssize_t first, const double[:, ::1] sums, double scale
):
    """Turn the sums for the knots from `first` into pieces. Ties have none."""
    array = np.empty((sums.shape[0], 4))
    cdef double[:, ::1] pieces = array
    cdef const Knot* knots = <const Knot*>&log[first, 0]
    cdef Py_ssize_t k, size = 0
    cdef double length
    for k in range(sums.shape[0]):
        if knots[k].step > TIE:
            length = knots[k - 1].penalty * knots[k].step
            # The empty model's piece is flat, and the curve begins at its end.
            pieces[size, 0] = -knots[k - (first + k > 1)].penalty
            pieces[size, 1] = INFINITY if sums[k, 3] else scale * sums[k, 0]
            pieces[size, 2] = 0 if sums[k, 3] else 2 * scale * sums[k, 1] / length
            pieces[size, 3] = 0 if sums[k, 3] else scale * sums[k, 2] / (length * length)
            size += 1
    return array[:size]


def approximate_errors(const double[:, ::1] state, Py_ssize_t rows, double keep):
    """At `keep` times the last knot's lambda, return the errors' sum of squares, the errors, and
    the mean and the largest leverage.
    """
    array = np.empty(rows)
    cdef double[::1] errors = array
    cdef double total = 0, free = 0, least_free = 1
    cdef Py_ssize_t i
    for i in range(rows):
        errors[i] = (keep * state[1, i] + (1 - keep) * state[2, i]) / state[0, i]
        errors[i] = NAN if state[0, i] < SATURATED else errors[i]
        total += errors[i] * errors[i]
        free, least_free = free + state[0, i], smaller(least_free, state[0, i])
    return INFINITY if isnan(total) else total, array, 1 - free / rows, 1 - least_free
