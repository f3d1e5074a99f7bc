# The kinks of the folds' squared errors.

from ..folds.error_paths cimport ErrorPath, Sums, add_square, interpolate, slope_before

cdef struct Kink:
    double position
    double cross  # what the kink adds to each sum
    double curvature


cdef inline Kink* add_kink(
    Kink* kink, double position, double cross, double old, double new, double gentle
) noexcept nogil:
    """Write a kink. A steep piece's curvature gets a kink of its own, so as to cancel exactly."""
    if old + new <= gentle:
        kink[0] = Kink(position, cross, new - old)
        return kink + 1
    kink[0], kink[1] = Kink(position, cross, new), Kink(position, 0, -old)
    return kink + 2


cdef inline Kink* add_row_kinks(
    const ErrorPath path, Py_ssize_t k, double start, double stop, double gentle, Sums* opening,
    Kink* kink,
) noexcept nogil:
    """Write a fold's kinks from record k, the first after `start`; return the end of them."""
    cdef double before, after, error
    error = interpolate(&path, k, 0, start, &before)
    add_square(opening, error, before)
    while k < path.count and path.data[2 * k] < stop:
        after = slope_before(&path, k + 1, 0)
        error = path.data[2 * k + 1]
        kink = add_kink(
            kink, path.data[2 * k], error * (after - before), before * before, after * after,
            gentle * error * error,
        )
        before = after
        k += 1
    return kink


cdef inline Kink* add_group_kinks(
    const ErrorPath path, Py_ssize_t k, double start, double stop, Sums* opening, Kink* kink
) noexcept nogil:
    """The same for a fold of many rows, which are best read one record at a time."""
    cdef Py_ssize_t row, stride = path.rows + 1
    cdef double before, after, error, per_before, per_after, cross, old, new
    cdef const double* record = path.data + k * stride
    cdef const double* left
    cdef const double* right
    for row in range(path.rows):
        error = interpolate(&path, k, row, start, &before)
        add_square(opening, error, before)
    while k < path.count and record[0] < stop:
        left = record - stride if k else record
        right = record + stride if k + 1 < path.count else record
        per_before = 1 / (record[0] - left[0]) if k else 0
        per_after = 1 / (right[0] - record[0]) if right != record else 0
        cross = old = new = 0
        for row in range(1, stride):
            before = (record[row] - left[row]) * per_before
            after = (right[row] - record[row]) * per_after
            cross += record[row] * (after - before)
            old += before * before
            new += after * after
        kink = add_kink(kink, record[0], cross, old, new, -1)
        record += stride
        k += 1
    return kink
