# The kernels' view of an `Anchor`, and of the window that it serves.
#
# Columns are signed so that the anchor's coefficients are positive. Entry j of a vector v is minus
# the coefficient of an active column, or the correlation of an inactive one with the residual.

cdef enum:
    # Three scales follow each column of T; `Anchor.columns` defines them.
    OWN_NORM = 0
    MAGNITUDE = 1
    GRAIN = 2

cdef struct Segment:
    # A segment of the full path, and the event that ends it (column -1 for the last).
    double* v0
    double* v1
    double* signs
    double* pivot_row  # T[column] / T[column, column]
    int* others  # the other columns: active ones, then inactive ones
    int n_active
    int n_others
    int column
    double target  # the sign with which the column enters, or 0
    double inverse_pivot
    double t0
    double t1

cdef struct Tableau:
    Py_ssize_t p
    Py_ssize_t width  # p, padded
    const double* v0
    const double* v1
    const double* inactive  # 1 or 0, and NaN in the padding
    const double** columns  # of T; NULL until some fold needs one
    double t0
    double t1
    double conditioning
    Py_ssize_t size
    int* active
    const double* r_inverse
    const double* row_map
    const signed char* signs
    const signed char* next_signs
    Py_ssize_t changes
    int* changed  # the columns whose signs differ at the next anchor
    double start
    double stop
    double weight
    Py_ssize_t n_segments  # 0 if rows are not to go in step
    Segment* segments
    void* owner


@cython.final
cdef class WindowView:
    """Owns a tableau's memory, and fetches columns of T from the anchor."""

    cdef Tableau tableau
    cdef object anchor
    cdef list arrays
    cdef Arena arena

    def __init__(self, anchor, window):
        cdef const double[:, ::1] lines = anchor.lines
        cdef const double[:, ::1] r_inverse = anchor.r_inverse, row_map = anchor.row_map
        cdef const Py_ssize_t[::1] active = anchor.active
        cdef const signed char[::1] signs = window.signs, next_signs = window.next_signs
        cdef Py_ssize_t j
        cdef Tableau* t = &self.tableau
        self.anchor, t.owner = anchor, <void*>self
        self.arrays = [lines, r_inverse, row_map, signs, next_signs]
        self.arena = Arena()
        t.p, t.width, t.size = signs.shape[0], lines.shape[1], active.shape[0]
        t.v0, t.v1, t.inactive = &lines[0, 0], &lines[1, 0], &lines[2, 0]
        t.signs, t.next_signs = &signs[0], &next_signs[0]
        t.start, t.stop, t.weight = window.start, window.stop, window.weight
        t.conditioning = anchor.conditioning
        t.columns = <const double**>self.arena.take(t.p * sizeof(double*))
        t.active = self.arena.ints(t.size)
        t.changed = self.arena.ints(t.p)
        if t.size:
            t.r_inverse, t.row_map = &r_inverse[0, 0], &row_map[0, 0]
        for j in range(t.size):
            t.active[j] = <int>active[j]
            t.t0 -= t.v0[active[j]]
            t.t1 -= t.v1[active[j]]
        for j in range(t.p):
            if signs[j] != next_signs[j]:
                t.changed[t.changes] = <int>j
                t.changes += 1

    def load(self, const Py_ssize_t[::1] which):
        """Have the anchor compute these columns of T."""
        cdef const double[:, ::1] block = self.anchor.columns(np.asarray(which))
        cdef Py_ssize_t j
        self.arrays.append(block)
        for j in range(which.shape[0]):
            self.tableau.columns[which[j]] = &block[j, 0]

    def schedule(self, const Py_ssize_t[::1] columns, const double[::1] signs):
        """Let rows go in step with these events of the full path."""
        fill_schedule(&self.tableau, self.arena, columns, signs)


cdef inline const double* tableau_column(const Tableau* tableau, int index) except NULL nogil:
    if not tableau.columns[index]:
        with gil:
            (<object>tableau.owner).load(np.array([index], np.intp))
    return tableau.columns[index]
