# Reading a homotopy's log at one position.

from libc.math cimport fabs

from ..native.tolerances cimport ROUNDING

import numpy as np


def point_on_path(
    const double[:, ::1] log, const double[:, ::1] pairs, const double[::1] norms, double position,
    bint by_norm,
):
    """Return the coefficients, lambda, their norm and how many are not 0. Clips to the path."""
    cdef const Knot* knots = <const Knot*>&log[0, 0]
    cdef Py_ssize_t j, k, entry = 0, size = 0, p = norms.shape[0] - 1
    cdef Py_ssize_t before = 0, after = 0, count = log.shape[0]
    cdef double low, high, share, keep = 0, step = 1, norm = 0
    array = np.zeros(p)
    cdef double[::1] coef = array
    while after + 1 < count and position_of(knots + after, by_norm) < position:
        before, after = after, after + 1
    low, high = position_of(knots + before, by_norm), position_of(knots + after, by_norm)
    # Within rounding of a knot, take the knot: the column that enters there is then exactly 0.
    if position - low <= ROUNDING * fabs(low):
        after = before
    elif high - position > ROUNDING * fabs(high):
        keep, step = (high - position) / (high - low), (position - low) / (high - low)
    while keep == 0 and after + 1 < count and (knots[after + 1].tied or after == 0):
        after += 1
    for k in range(after + 1):
        share = step if k == after else keep if k == before else 0
        for j in range(entry, entry + <Py_ssize_t>knots[k].size if share else 0):
            coef[<Py_ssize_t>pairs[j, 0]] += share * pairs[j, 1]
        entry += <Py_ssize_t>knots[k].size
    for j in range(p):
        if fabs(coef[j]) * norms[j] <= ROUNDING * norms[p]:
            coef[j] = 0
        norm += fabs(coef[j])
        size += coef[j] != 0
    return array, keep * knots[before].penalty + step * knots[after].penalty, norm, size


cdef inline double position_of(const Knot* knot, bint by_norm) noexcept nogil:
    return knot.norm if by_norm else -knot.penalty
