# Reading the folds' error paths.
#
# A fold of g rows has records (position, e_1 ... e_g) in ascending position. Its errors are linear
# between records and constant outside them. A first position of NaN withdraws the records.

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
    cdef Py_ssize_t folds, most_records

    def __init__(self, data, starts, rows, row_starts):
        self.data, self.starts, self.rows, self.row_starts = data, starts, rows, row_starts
        self.folds = self.starts.shape[0] - 1
        self.most_records = self.data.shape[0] // 2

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

    def last_position(self):
        cdef double last = -INFINITY
        cdef ErrorPath path
        cdef Py_ssize_t fold
        for fold in range(self.folds):
            path = self.path(fold)
            if path.count:
                last = max(last, path.data[(path.count - 1) * (path.rows + 1)])
        return last

    def errors_at(self, const double[::1] positions, double[:, :] out, const Py_ssize_t[::1] slots):
        """Write the rows' errors at each position into the given columns of `out`."""
        cdef ErrorPath path
        cdef Py_ssize_t fold, row, k, after
        cdef double slope
        with nogil:
            for fold in range(self.folds):
                path = self.path(fold)
                for k in range(positions.shape[0] if path.count else 0):
                    after = first_after(&path, positions[k])
                    for row in range(path.rows):
                        out[self.rows[self.row_starts[fold] + row], slots[k]] = interpolate(
                            &path, after, row, positions[k], &slope
                        )


cdef struct ErrorPath:
    const double* data
    Py_ssize_t rows
    Py_ssize_t count


cdef inline Py_ssize_t first_after(const ErrorPath* path, double position) noexcept nogil:
    """Count the records at or before a position."""
    cdef Py_ssize_t half, low = 0, size = path.count, stride = path.rows + 1
    while size > 1:
        half = size >> 1
        low += half if path.data[(low + half) * stride] <= position else 0
        size -= half
    return low + (path.data[low * stride] <= position)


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
