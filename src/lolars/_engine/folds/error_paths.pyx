# Reading the folds' error paths.
#
# A fold of g rows has records (position, e_1 ... e_g) in ascending position. Its errors are linear
# between records and constant outside them. A first position of NaN withdraws the records.

cimport cython


@cython.final
cdef class RecordView:
    """The kernels' view of a batch of folds."""

    def __init__(self, data, starts, rows, row_starts):
        self.data, self.starts, self.rows, self.row_starts = data, starts, rows, row_starts
        self.folds = self.starts.shape[0] - 1

    cdef void add_sums(self, double position, Sums* total) noexcept nogil:
        cdef Sums sums = Sums(0, 0, 0)
        cdef ErrorPath path
        cdef Py_ssize_t fold, row, after
        cdef double error, slope
        for fold in range(self.folds):
            path = error_path(self, fold)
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
                path, rows = error_path(self, fold), &self.rows[self.row_starts[fold]]
                for k in range(positions.shape[0] if path.count else 0):
                    after = likely_after(&path, positions[k], after)
                    for row in range(path.rows):
                        error = interpolate(&path, after, row, positions[k], &slope)
                        out[rows[row], slots[k]] = error
