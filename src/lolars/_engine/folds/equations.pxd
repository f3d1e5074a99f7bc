# A fold's equations on one anchor: setting them up, and bounding their rounding.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy

from ..design.matrix cimport Matrix
from ..native.memory cimport Arena
from ..native.tolerances cimport ACCURACY, CANCELLED, DELICATE, ROUNDING
from ..native.vectors cimport add_multiple, dot, padded
from .ordering cimport unproven
from .ratio_test cimport Event, RatioTest
from .schur cimport (
    ADDED, BORDER, FLIPPED, FLOOR, IMAGE, REMOVED, SCALE, SIDE, SLOPE, SPARE, VALUE, WEIGHT, Role,
    SchurSystem, Unknown, grow_system, release,
)
from .tableau cimport CHUNK, MAGNITUDE, OWN_NORM, Tableau, leverage_rounding, tableau_column
from .tracking cimport Tracker, forget, prepare_tracker

cdef struct Fold:
    Tableau tableau
    SchurSystem system
    RatioTest ratios
    Tracker tracker
    void* arena
    bint by_norm
    bint any_flipped
    Py_ssize_t rank  # the most columns that a fold can have
    double y_norm  # these three are the design's
    double y_spread
    double ceiling
    double spread  # y's standard deviation
    double r0  # the row's equation: r0 + lambda r1 + diagonal e + ... = 0
    double r1
    double diagonal
    double[3] row_scales
    double* row  # V_i, as far as it is `known`
    Py_ssize_t known
    void* block
    void (*reveal)(void* block, Py_ssize_t count) noexcept nogil  # makes more of it known
    double* faded  # room for v0 and v1 of a join
    double row_reach  # the most that a unit of e moves a known entry of v, for its norm
    double far_reach  # a bound on that for the others
    Py_ssize_t near  # how many columns are evaluated at every step; all departed ones are
    int* blocked
    Py_ssize_t n_blocked


cdef inline Fold* new_fold(
    Arena arena, Matrix matrix, Py_ssize_t rows, Py_ssize_t fixed, bint by_norm
) except NULL:
    """Make the room in which one fold after another is worked on.

    `fixed` columns are unpenalised.
    """
    cdef Py_ssize_t width = padded(matrix.p)
    cdef Fold* fold = <Fold*>arena.take(sizeof(Fold))
    fold.arena, fold.by_norm, fold.ceiling = <void*>arena, by_norm, matrix.ceiling
    fold.y_norm, fold.y_spread = matrix.y_norm, matrix.y_spread
    fold.spread = matrix.y_spread / sqrt(rows)
    fold.rank = matrix.p if matrix.has_ridge else rows - 1 - fixed
    grow_system(&fold.system, arena)
    fold.row_scales = [1, 1, ROUNDING]
    fold.row, fold.blocked = arena.doubles(width), arena.ints(matrix.p)
    fold.faded = arena.doubles(2 * width)
    fold.ratios = RatioTest(
        0, arena.doubles(width), arena.doubles(width), arena.doubles(width), matrix.positive - 1.0,
        NULL, NULL, <Event*>arena.take((matrix.p + 1) * sizeof(Event)),
    )
    prepare_tracker(&fold.tracker, arena, width)
    return fold


cdef inline void use_tableau(Fold* fold, const Tableau* tableau) noexcept nogil:
    fold.tableau = tableau[0]
    fold.ratios.entry_noise, fold.ratios.exit_noise = tableau.entry_noise, tableau.exit_noise
    memcpy(fold.ratios.inactive, tableau.inactive, tableau.width * sizeof(double))


cdef inline void require_row(Fold* fold, Py_ssize_t count) noexcept nogil:
    if count > fold.known:
        fold.reveal(fold.block, count)


cdef inline int depart(Fold* fold, int column, Role role, double sign) except -1 nogil:
    """Append an unknown for a column, pinned at 0."""
    cdef const double* entries = tableau_column(&fold.tableau, column)
    cdef const double* scales = entries + fold.tableau.width
    cdef double scale = max(scales[OWN_NORM], DELICATE * scales[MAGNITUDE])
    cdef Py_ssize_t place = fold.system.size
    if place == fold.system.capacity:
        grow_system(&fold.system, <Arena>fold.arena)
    fold.system.unknowns[place] = Unknown(entries, scales, sign, 1 / scale, column, role)
    fold.system.lines[SCALE][place] = scale
    fold.system.lines[WEIGHT][place] = sign - fold.tableau.v1[column]
    fold.system.size += 1
    fold.near = max(fold.near, min(column - column % CHUNK + CHUNK, fold.tableau.width))
    require_row(fold, fold.near)
    assign_role(fold, place, role)
    return 0


cdef inline void assign_role(Fold* fold, Py_ssize_t place, Role role) noexcept nogil:
    cdef double removed = role == REMOVED
    fold.system.unknowns[place].role = role
    fold.system.lines[SIDE][place] = removed - fold.system.unknowns[place].sign
    fold.system.lines[FLOOR][place] = 0.5 * removed * fold.ratios.mirror
    fold.ratios.inactive[fold.system.unknowns[place].index] = NAN
    if role == FLIPPED:
        fold.any_flipped = True
        set_bound(fold, fold.system.unknowns[place].index, -1)


cdef inline void set_bound(Fold* fold, int column, double inactive) noexcept nogil:
    fold.ratios.inactive[column] = inactive
    forget(&fold.tracker, column)


cdef inline double held_out_error(Fold* fold) noexcept nogil:
    return fold.system.lines[VALUE][0]


cdef inline bint solve_afresh(Fold* fold) noexcept nogil:
    """Solve from nothing. In this order every intermediate model has full rank."""
    cdef Py_ssize_t place, size = fold.system.size
    cdef Unknown* unknowns = fold.system.unknowns
    # Unknowns that are pinned at 0 play no part, so the system grows as they are released.
    fold.system.size = 1
    for place in range(size if fold.any_flipped else 0):
        if unknowns[place].role == FLIPPED:
            fold.system.lines[VALUE][place] = -2 * fold.ratios.penalty
            fold.system.lines[SLOPE][place], fold.system.size = -2, place + 1
    cdef bint solved = (
        release_all(fold, REMOVED, size) and release_row(fold) and release_all(fold, ADDED, size)
    )
    fold.system.size = size
    if solved and fold.system.delicate:
        refine(fold)
    return solved


cdef inline bint release_all(Fold* fold, Role role, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t place
    for place in range(1, size):
        if fold.system.unknowns[place].role == role:
            fold.system.size = max(fold.system.size, place + 1)
            if not release_column(fold, place):
                return False
    return True


cdef inline bint release_row(Fold* fold) noexcept nogil:
    cdef double slope, value = gather_row(fold, &slope)
    return release(&fold.system, 0, 1, value, slope)


cdef inline void refine(Fold* fold) noexcept nogil:
    """Correct u by what its equations still fail by: one step of iterative refinement."""
    cdef Py_ssize_t place, size = fold.system.size
    cdef double* values = fold.system.lines[IMAGE]
    cdef double* slopes = fold.system.lines[SPARE]
    cdef const double* row
    values[0] = gather_row(fold, slopes)
    for place in range(1, size):
        values[place] = gather_column(fold, place, slopes + place)
    for place in range(size):
        row = fold.system.inverse + place * fold.system.capacity
        add_multiple(fold.system.lines[VALUE], -values[place], row, size)
        add_multiple(fold.system.lines[SLOPE], -slopes[place], row, size)


cdef inline double gather_row(Fold* fold, double* rate) noexcept nogil:
    """Put the row's own equation in BORDER. Return by how much it fails, and the slope."""
    cdef double* border = fold.system.lines[BORDER]
    cdef double value = fold.r0 + fold.ratios.penalty * fold.r1, slope = fold.r1
    cdef Py_ssize_t place
    for place in range(fold.system.size):
        border[place] = fold.row[fold.system.unknowns[place].index] if place else fold.diagonal
        value += border[place] * fold.system.lines[VALUE][place]
        slope += border[place] * fold.system.lines[SLOPE][place]
    rate[0] = slope
    return value


cdef inline double gather_column(Fold* fold, Py_ssize_t place, double* rate) noexcept nogil:
    """Put a departed column's row of the matrix in BORDER. Return its v less its target."""
    cdef const Unknown* unknowns = fold.system.unknowns
    cdef const double* values = fold.system.lines[VALUE]
    cdef const double* slopes = fold.system.lines[SLOPE]
    cdef double* border = fold.system.lines[BORDER]
    cdef Py_ssize_t i, column = unknowns[place].index
    cdef double entry, slope = -fold.system.lines[WEIGHT][place]
    cdef double value = fold.tableau.v0[column] + fold.ratios.penalty * slope
    for i in range(fold.system.size):
        entry = unknowns[i].column[column]
        border[i] = entry
        value += entry * values[i]
        slope += entry * slopes[i]
    rate[0] = slope
    return value


cdef inline bint release_column(Fold* fold, Py_ssize_t place) noexcept nogil:
    cdef double slope, value = gather_column(fold, place, &slope)
    # A column in the anchor's span has a diagonal entry that is all rounding.
    cdef double magnitude = fold.system.unknowns[place].scales[MAGNITUDE]
    cdef double scale = fabs(fold.system.lines[BORDER][place])
    scale += CANCELLED * magnitude * magnitude
    return release(&fold.system, place, scale, value, slope)


cdef inline double fold_norm(Fold* fold, double* rate) noexcept nogil:
    """Return the fold's t at the present lambda, and its slope."""
    cdef Py_ssize_t place, size = padded(fold.system.size)
    cdef const double* weights = fold.system.lines[WEIGHT]
    cdef double slope, t = fold.tableau.t0 + fold.ratios.penalty * fold.tableau.t1
    t += dot(weights, fold.system.lines[VALUE], size)
    rate[0] = fold.tableau.t1 + dot(weights, fold.system.lines[SLOPE], size)
    for place in range(fold.system.size if fold.any_flipped else 0):
        if fold.system.unknowns[place].role == FLIPPED:
            t += 2 * gather_column(fold, place, &slope)
            rate[0] += 2 * slope
    return t


cdef inline Py_ssize_t count_in_doubt(Fold* fold, Py_ssize_t done, double penalty) noexcept nogil:
    """Say how many entries of v, `done` or more, could be out of bounds at a lambda."""
    cdef const Tableau* tableau = &fold.tableau
    cdef double moved = departure_bound(fold, penalty), error = fold.system.lines[VALUE][0]
    error = 1.01 * fabs(error + (penalty - fold.ratios.penalty) * fold.system.lines[SLOPE][0])
    if fold.known < tableau.width:
        require_row(fold, unproven(tableau, fold.known, penalty, moved + error * fold.far_reach))
    return min(unproven(tableau, done, penalty, moved + error * fold.row_reach), fold.known)


cdef inline double departure_bound(Fold* fold, double penalty) noexcept nogil:
    """Bound how far the departed columns move the residual at a lambda."""
    cdef const Unknown* unknowns = fold.system.unknowns
    cdef const double* values = fold.system.lines[VALUE]
    cdef const double* slopes = fold.system.lines[SLOPE]
    cdef double gap, square = 0, travel = penalty - fold.ratios.penalty
    cdef double error = values[0] + travel * slopes[0]
    cdef Py_ssize_t place, column
    if fold.any_flipped or fold.system.delicate:
        return INFINITY
    # The squared move of the residual is u'|T|u, and the equations give T u.
    for place in range(1, fold.system.size):
        column = unknowns[place].index
        gap = penalty * fold.system.lines[WEIGHT][place] - fold.tableau.v0[column]
        gap = (gap - error * fold.row[column]) * (values[place] + travel * slopes[place])
        square += (1 - 2 * fabs(unknowns[place].sign)) * gap
    return 1.01 * sqrt(fabs(square)) + 1e-6 * fold.y_norm


cdef inline bint is_accurate(Fold* fold, double travel, double t_slope) noexcept nogil:
    """Check the fold's equations a step ahead, and their effect on the held-out error."""
    cdef const Unknown* unknown
    cdef const double* influence = fold.system.inverse
    cdef const double* values = fold.system.lines[VALUE]
    cdef const double* slopes = fold.system.lines[SLOPE]
    cdef double u, penalty = fold.ratios.penalty + travel, error = values[0] + travel * slopes[0]
    cdef double row_residual = fold.r0 + penalty * fold.r1 + fold.diagonal * error
    cdef const double* noise
    cdef double residual, slope, drift = 0, sensitivity = fabs(influence[0])
    cdef double magnitude = fold.y_norm + fabs(error), reach = magnitude
    cdef double t_terms = fabs(fold.tableau.t0) + fabs(penalty * fold.tableau.t1)
    cdef Py_ssize_t place
    for place in range(1, fold.system.size):
        unknown = fold.system.unknowns + place
        u = values[place] + travel * slopes[place]
        row_residual += u * fold.row[unknown.index]
        residual = gather_column(fold, place, &slope)
        residual += travel * slope
        noise = fold.ratios.entry_noise if unknown.role == ADDED else fold.ratios.exit_noise
        if fabs(residual) * ROUNDING > ACCURACY * noise[unknown.index]:
            if unknown.role != FLIPPED:
                return False
        drift += influence[place] * residual
        sensitivity += fabs(influence[place]) * unknown.scales[OWN_NORM]
        reach += fabs(u) * unknown.scales[OWN_NORM]
        magnitude += fabs(u) * unknown.scales[MAGNITUDE]
        t_terms += fabs(u * fold.system.lines[WEIGHT][place])
    drift = fabs(drift + influence[0] * row_residual)
    # What rounding in the anchor itself can do, which no residual shows.
    cdef double inherited = DBL_EPSILON * (
        sensitivity * reach * fold.tableau.row_conditioning
        + min(4 * sensitivity, 100.0) * (fold.tableau.conditioning * fold.y_norm + magnitude)
    )
    if t_slope:
        t_terms *= fabs(slopes[0] / t_slope)
        inherited += DBL_EPSILON * fold.tableau.conditioning * t_terms
    # The row's leverage is rounded too, which moves an outlier's error in proportion to it.
    cdef double blur = leverage_rounding(&fold.tableau, 1 + fold.diagonal)
    return (
        drift <= 0.1 * ACCURACY * fold.spread
        and inherited <= ACCURACY * fold.y_spread
        and blur * fabs(influence[0] * error) <= ACCURACY * fold.spread
    )
