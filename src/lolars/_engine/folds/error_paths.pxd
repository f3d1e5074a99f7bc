cimport cython
from libc.math cimport isnan

from ..native.simd cimport prefetch

cdef struct ErrorPath:
    const double* data
    Py_ssize_t rows
    Py_ssize_t count

cdef struct Sums:
    # Of e², e e' and e'²: the curve is value + 2 cross h + curvature h² a distance h further on.
    double value
    double cross
    double curvature


@cython.final
cdef class RecordView:
    cdef const double[::1] data
    cdef const Py_ssize_t[::1] starts  # of each fold in `data`
    cdef const Py_ssize_t[::1] row_starts  # of each fold in `rows`
    cdef const Py_ssize_t[::1] rows
    cdef Py_ssize_t folds

    cdef void add_sums(self, double position, Sums* total) noexcept nogil


cdef inline ErrorPath error_path(RecordView batch, Py_ssize_t fold) noexcept nogil:
    cdef ErrorPath path
    cdef Py_ssize_t length = batch.starts[fold + 1] - batch.starts[fold]
    path.rows = batch.row_starts[fold + 1] - batch.row_starts[fold]
    path.count = length >> 1 if path.rows == 1 else length // (path.rows + 1)
    path.data = &batch.data[batch.starts[fold]] if length else NULL
    if length and isnan(path.data[0]):
        path.count = 0
    return path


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
