# Reading the folds' error paths.
#
# A fold of g rows has records (position, e_1 ... e_g) in ascending position. Its errors are linear
# between records and constant outside them. A first position of NaN withdraws the records.

cdef struct Kink:
    double position
    double cross  # what the kink adds to each sum
    double curvature

cdef struct Sums:
    # Of e², e e' and e'²: the curve is value + 2 cross h + curvature h² a distance h further on.
    double value
    double cross
    double curvature


@cython.final
cdef class Records:
    """The kernels' view of a batch of folds."""

    cdef const double[::1] data
    cdef const Py_ssize_t[::1] starts  # of each fold in `data`
    cdef const Py_ssize_t[::1] row_starts  # of each fold in `rows`
    cdef const Py_ssize_t[::1] rows
    cdef Py_ssize_t folds

    def __init__(self, data, starts, rows, row_starts):
        self.data, self.starts, self.rows, self.row_starts = data, starts, rows, row_starts
        self.folds = self.starts.shape[0] - 1

    cdef inline ErrorPath path(self, Py_ssize_t fold) noexcept nogil:
        cdef ErrorPath path
        cdef Py_ssize_t length = self.starts[fold + 1] - self.starts[fold]
        path.rows = self.row_starts[fold + 1] - self.row_starts[fold]
        path.count = length >> 1 if path.rows == 1 else length // (path.rows + 1)
        path.data = &self.data[self.starts[fold]] if length else NULL
        if length and isnan(path.data[0]):
            path.count = 0
        return path

    cdef void add_sums(self, double position, Sums* total) noexcept nogil:
        cdef Sums sums = Sums(0, 0, 0)
        cdef ErrorPath path
        cdef Py_ssize_t fold, row, after
        cdef double error, slope
        for fold in range(self.folds):
            path = self.path(fold)
            if path.count:
                after = first_after(&path, position)
                for row in range(path.rows):
                    error = interpolate(&path, after, row, position, &slope)
                    add_square(&sums, error, slope)
        add_total(total, sums)

    def errors_at(self, const double[::1] positions, double[:, :] out, const Py_ssize_t[::1] slots):
        """Write the rows' errors at each position into the given columns of `out`."""
        cdef ErrorPath path
        cdef Py_ssize_t fold, row, k, after = 0
        cdef const Py_ssize_t* rows
        cdef double error, slope
        with nogil:
            for fold in range(self.folds):
                path, rows = self.path(fold), &self.rows[self.row_starts[fold]]
                for k in range(positions.shape[0] if path.count else 0):
                    after = likely_after(&path, positions[k], after)
                    for row in range(path.rows):
                        error = interpolate(&path, after, row, positions[k], &slope)
                        out[rows[row], slots[k]] = error


cdef struct ErrorPath:
    const double* data
    Py_ssize_t rows
    Py_ssize_t count


cdef inline Py_ssize_t first_after(const ErrorPath* path, double position) noexcept nogil:
    """Count the records at or before a position."""
    cdef Py_ssize_t half, low = 0, size = path.count, stride = path.rows + 1
    while size > 1:
        half = size >> 1
        low += half & -<Py_ssize_t>(path.data[(low + half) * stride] <= position)
        size -= half
    return low + (path.data[low * stride] <= position)


cdef inline Py_ssize_t likely_after(
    const ErrorPath* path, double position, Py_ssize_t guess
) noexcept nogil:
    """The same, given the answer for the last fold, which on tall data is nearly always right."""
    cdef const double* record = path.data + guess * (path.rows + 1)
    if 0 < guess < path.count and record[-path.rows - 1] <= position < record[0]:
        prefetch(record + 16 * path.count)  # about where the eighth next fold will be read
        return guess
    return first_after(path, position)


cdef inline double slope_before(
    const ErrorPath* path, Py_ssize_t record, Py_ssize_t row
) noexcept nogil:
    if record == 0 or record == path.count:
        return 0
    cdef const double* right = path.data + record * (path.rows + 1)
    cdef const double* left = right - path.rows - 1
    return (right[row + 1] - left[row + 1]) / (right[0] - left[0])


cdef inline double interpolate(
    const ErrorPath* path, Py_ssize_t after, Py_ssize_t row, double position, double* slope
) noexcept nogil:
    cdef const double* left = path.data + max(after - 1, 0) * (path.rows + 1)
    slope[0] = slope_before(path, after, row)
    return left[row + 1] + slope[0] * (position - left[0]) if slope[0] else left[row + 1]


cdef inline void add_square(Sums* sums, double error, double slope) noexcept nogil:
    sums.value += error * error
    sums.cross += error * slope
    sums.curvature += slope * slope


cdef inline void add_total(Sums* total, Sums part) noexcept nogil:
    total.value += part.value
    total.cross += part.cross
    total.curvature += part.curvature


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


cdef Kink* add_group_kinks(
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
