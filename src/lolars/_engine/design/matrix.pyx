# The kernels' view of a `Design`.

cimport cython


@cython.final
cdef class Matrix:
    """Pointers into the arrays of a design, which it keeps alive."""

    def __init__(self, design):
        cdef const double[:, ::1] columns = design.columns
        cdef const double[:, ::1] scales = design.scales
        self.arrays = (columns, scales)
        self.p = columns.shape[0] - 1
        self.stride = columns.shape[1]
        self.columns = &columns[0, 0]
        self.y = &columns[self.p, 0]
        self.norm = &scales[0, 0]
        self.noise = &scales[1, 0]
        self.ridge_root = &scales[2, 0]
        self.y_norm = self.norm[self.p]
        self.y_spread, self.ceiling = design.y_spread, design.ceiling
        self.positive = design.positive
        self.has_ridge = design.has_ridge
