# What the folds read of an anchor, and of the window that it serves.
#
# Columns are signed so that the anchor's coefficients are positive. Entry j of a vector v is minus
# the coefficient of an active column, or the correlation of an inactive one with the residual.
# Columns are renumbered so that those nearest to their bounds come first; see ordering.pxi.

cdef enum:
    TABLEAU_LINES = 6  # v0, v1, inactive, entry_noise, exit_noise and per_norm lie in one block
    CHUNK = 32  # columns that are evaluated, or proved clear, together

cdef enum:
    # Three scales follow each column of T. For a unit of the column's unknown, they say ...
    OWN_NORM = 0  # how far the residual moves
    MAGNITUDE = 1  # how much sum |coef_j| |x_j| can change
    GRAIN = 2  # how much of the data's rounding that brings in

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
    double* v0
    double* v1
    double* inactive  # 1 or 0, and NaN in the padding
    const double** columns  # of T; NULL until some fold needs one
    double t0
    double t1
    double conditioning  # of the active columns
    double row_conditioning  # how much of that reaches a row's scores
    const double* scores  # Q, if it is in the data's own rows; otherwise NULL
    Py_ssize_t scores_stride
    Py_ssize_t size
    int* active  # by the design's numbers
    double* r_inverse
    double* row_map  # a row's scores on Q times this give V_i, r0 and r1, but for x_i and y_i
    int* order  # the design's number of each column
    int* number  # the reverse
    signed char* signs
    signed char* next_signs
    double* entry_noise  # the excess over each column's bound that is only rounding
    double* exit_noise
    double* per_norm  # 1 / |x_j|, or for an active column 1 / sqrt(T_jj)
    double* clearances  # NULL, or for each chunk two numbers; see ordering.pxi
    double low  # the range of lambda in which the clearances hold
    double high
    Py_ssize_t changes
    int* changed  # the columns whose signs differ at the next anchor
    double start
    double stop
    double weight
    double foresight  # a fall in lambda within which most folds meet an event
    bint abreast  # whether the anchor is empty, and rows are to cross the whole path abreast
    Py_ssize_t n_segments  # 0 if rows are not to go in step
    Segment* segments
    void* owner


cdef inline const double* tableau_column(const Tableau* tableau, int index) except NULL nogil:
    if not tableau.columns[index]:
        (<Anchor>tableau.owner).fetch(index)
    return tableau.columns[index]


cdef inline double leverage_rounding(const Tableau* tableau, double leverage) noexcept nogil:
    """Estimate the rounding in a row's leverage on the anchor."""
    return DBL_EPSILON * (3 + leverage * tableau.row_conditioning)
