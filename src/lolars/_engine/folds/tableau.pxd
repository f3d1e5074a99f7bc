# What the folds read of an anchor, and of the window that it serves.
#
# Columns are signed so that the anchor's coefficients are positive. Entry j of a vector v is minus
# the coefficient of an active column, or the correlation of an inactive one with the residual.
# Columns are renumbered so that those nearest to their bounds come first; see ordering.pxd.

from libc.float cimport DBL_EPSILON

from ..native.simd cimport load_acquire

cdef enum:
    TABLEAU_LINES = 6  # v0, v1, inactive, entry_noise, exit_noise and per_norm lie in one block
    CHUNK = 32  # columns that are evaluated, or proved clear, together
    BUNDLE = 8  # columns that are tracked together; see tracking.pxd

cdef enum:
    # Three scales follow each column of T. For a unit of the column's unknown, they say ...
    OWN_NORM = 0  # how far the residual moves
    MAGNITUDE = 1  # how much sum |coef_j| |x_j| can change
    NOISE = 2  # how much of the data's rounding that brings in
    PEAKS = 8  # From here, for each bundle: the largest entry over its norm, but the column's own

cdef struct SweptSegment:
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

cdef struct Boundary:
    # The full path at one end of a window.
    signed char* signs
    int* changed  # the columns whose signs are not the anchor's
    Py_ssize_t changes

cdef struct Window:
    double start
    double stop
    double weight  # of the folds' coefficients at `stop`
    double penalty  # the full path's lambda at `start`
    double anchor_penalty  # a lambda at which the anchor is the full path's active set
    double foresight  # a fall in lambda within which most folds meet an event
    Boundary opening
    Boundary closing
    SweptSegment* segments  # and after them the first again, as if it had no event
    Py_ssize_t n_segments  # 0 if rows are not to go in step

cdef struct RowMap:
    # A row's scores on Q, times `matrix`, give V_i, r0 and r1, but for x_i and y_i.
    double* matrix
    const double* scores  # Q, if it is in the data's own rows; otherwise NULL
    Py_ssize_t scores_stride
    int* active  # by the design's numbers
    double* r_inverse

cdef struct Ordering:
    int* order  # the design's number of each column
    int* number  # the reverse
    double* clearances  # NULL, or for each chunk two numbers; see ordering.pxd
    double low  # the range of lambda in which the clearances hold
    double high
    double inside  # the largest share of an inactive column's norm that lies in the active span

cdef struct Tableau:
    Py_ssize_t p
    Py_ssize_t width  # p, padded
    Py_ssize_t size  # of the active set
    signed char* signs
    double* v0
    double* v1
    double* inactive  # 1 or 0, and NaN in the padding
    double* entry_noise  # the excess over each column's bound that is only rounding
    double* exit_noise
    double* per_norm  # 1 / |x_j|, or for an active column 1 / sqrt(T_jj)
    double t0
    double t1
    double conditioning  # of the active columns
    double row_conditioning  # how much of that reaches a row's scores
    const double** columns  # of T; NULL until some fold has `anchor` fetch one
    void* anchor
    const double* (*fetch)(void* anchor, int index) except NULL nogil
    Window window
    RowMap rows
    Ordering ordering


cdef inline const double* tableau_column(const Tableau* tableau, int index) except NULL nogil:
    cdef const double* column = load_acquire(tableau.columns + index)
    return column if column else tableau.fetch(tableau.anchor, index)


cdef inline double leverage_rounding(const Tableau* tableau, double leverage) noexcept nogil:
    """Estimate the rounding in a row's leverage on the anchor."""
    return DBL_EPSILON * (3 + leverage * tableau.row_conditioning)
