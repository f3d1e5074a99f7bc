# The small linear system by which a fold departs from the anchor.
#
# The fold's vector is v0 + lambda v1 + sum(u_l column_l). Unknown 0 is the held-out error, and its
# column is the row's V_i. Each other unknown belongs to a column whose status differs from the
# anchor's. An unknown is either solved for, or pinned, with zeros in its row of the inverse.

from libc.math cimport fabs
from libc.string cimport memcpy

from ..native.memory cimport Arena
from ..native.simd cimport LANES, vabs, vadd, vec, vfill, vfma, vload, vmul, vstore, vsum
from ..native.tolerances cimport CANCELLED, DELICATE
from ..native.vectors cimport add_multiple, scale_into
from .tableau cimport NOISE, OWN_NORM

cdef enum:
    STRIP = 4  # vectors of the inverse's rows that are taken together

cdef enum Role:
    ROW  # u is the held-out error; the row's residual is 0
    ADDED  # u is the coefficient; v_j = sign * lambda
    REMOVED  # u is the correlation less lambda; v_j = 0
    FLIPPED  # active with the other sign; u is pinned at -2 lambda

cdef struct Unknown:
    const double* column
    const double* scales
    double sign  # the added column's; otherwise 0
    double per_scale  # 1 / its entry of SCALE
    int index
    Role role


cdef enum:
    # The lines of `SchurSystem.lines`, which hold one number for each unknown, and 0 beyond `size`.
    VALUE = 0  # u at the present lambda
    SLOPE = 1  # du / dlambda
    WEIGHT = 2  # what a unit of u adds to t
    SIDE = 3  # u must keep side * u <= 0 ...
    FLOOR = 4  # ... and floor * u <= lambda
    SCALE = 5  # makes the unknowns' sizes comparable
    BORDER = 6
    IMAGE = 7  # inverse @ border
    SPARE = 8
    LINES = 9


cdef struct SchurSystem:
    Py_ssize_t size
    Py_ssize_t capacity
    Unknown* unknowns
    double* lines[LINES]
    double* inverse  # of the system's matrix, zero beyond `size`
    double[2] moved  # the multiples of IMAGE by which u's value and slope last changed
    bint delicate  # whether some pivot has lost digits


cdef inline int grow_system(SchurSystem* system, Arena arena) except -1 nogil:
    cdef Py_ssize_t row, capacity = 2 * system.capacity + 24
    cdef size_t used = system.size * sizeof(double)
    cdef double* inverse = arena.doubles(capacity * capacity)
    for row in range(system.size):
        memcpy(inverse + row * capacity, system.inverse + row * system.capacity, used)
    system.unknowns = <Unknown*>arena.enlarged(
        system.unknowns, system.size * sizeof(Unknown), capacity * sizeof(Unknown)
    )
    for row in range(LINES):
        system.lines[row] = <double*>arena.enlarged(
            system.lines[row], used, capacity * sizeof(double)
        )
    system.inverse, system.capacity = inverse, capacity
    return 0


cdef inline void clear(SchurSystem* system, int lines) noexcept nogil:
    """Zero the inverse and the first few lines. With VALUE and SLOPE, that pins everything at 0."""
    cdef Py_ssize_t row, i = 0, size = system.size, stride = system.capacity
    cdef double* inverse = system.inverse
    while i < size:
        for row in range(size):
            vstore(inverse + row * stride + i, vfill(0))
        for row in range(lines):
            vstore(system.lines[row] + i, vfill(0))
        i += LANES


cdef inline void erase(SchurSystem* system, Py_ssize_t place) noexcept nogil:
    cdef Py_ssize_t i, stride = system.capacity
    for i in range(system.size):
        system.inverse[place * stride + i] = system.inverse[i * stride + place] = 0


cdef inline void drop(SchurSystem* system, Py_ssize_t place) noexcept nogil:
    """Delete an unknown whose row of the inverse is zero but for rounding."""
    cdef Py_ssize_t i, last = system.size - 1, stride = system.capacity
    cdef double* inverse = system.inverse
    cdef double entry, corner = inverse[last * stride + last]
    for i in range(last):
        entry = inverse[last * stride + i]
        inverse[place * stride + i] = inverse[i * stride + place] = entry
        inverse[last * stride + i] = inverse[i * stride + last] = 0
    inverse[place * stride + place] = corner
    inverse[last * stride + last] = 0
    system.unknowns[place] = system.unknowns[last]
    for i in range(SPARE):
        system.lines[i][place] = system.lines[i][last]
        system.lines[i][last] = 0
    system.size = last


cdef inline void update(
    SchurSystem* system, double scale, double value, double slope
) noexcept nogil:
    """inverse += scale image image', and u += (value, slope) image."""
    cdef Py_ssize_t i = 0, size = system.size
    system.moved = [value, slope]
    add_multiple(system.lines[VALUE], value, system.lines[IMAGE], size)
    add_multiple(system.lines[SLOPE], slope, system.lines[IMAGE], size)
    while i + (STRIP - 1) * LANES < size:
        update_strip(system, i, STRIP, scale)
        i += STRIP * LANES
    while i < size:
        update_strip(system, i, 1, scale)
        i += LANES


cdef inline void update_strip(
    SchurSystem* system, Py_ssize_t first, const Py_ssize_t vectors, double scale
) noexcept nogil:
    cdef const double* image = system.lines[IMAGE]
    cdef double* entry = system.inverse + first
    cdef Py_ssize_t row, k, stride = system.capacity
    cdef vec[STRIP] scaled
    cdef vec factor
    for k in range(vectors):
        scaled[k] = vmul(vfill(scale), vload(image + first + k * LANES))
    for row in range(system.size):
        factor = vfill(image[row])
        for k in range(vectors):
            vstore(entry + k * LANES, vfma(factor, scaled[k], vload(entry + k * LANES)))
        entry += stride


cdef inline void image_strip(
    SchurSystem* system, Py_ssize_t first, const Py_ssize_t vectors
) noexcept nogil:
    """Compute a few vectors of IMAGE abreast, since in one each sum must wait for the last."""
    cdef const double* entry = system.inverse + first
    cdef Py_ssize_t row, k
    cdef vec[STRIP] sums
    for k in range(vectors):
        sums[k] = vfill(0)
    for row in range(system.size):
        for k in range(vectors):
            sums[k] = vfma(vfill(system.lines[BORDER][row]), vload(entry + k * LANES), sums[k])
        entry += system.capacity
    for k in range(vectors):
        vstore(system.lines[IMAGE] + first + k * LANES, sums[k])


cdef inline bint release(
    SchurSystem* system, Py_ssize_t place, double scale, double value, double slope
) noexcept nogil:
    """Solve for a pinned unknown, unless its pivot has cancelled to nothing.

    BORDER holds its row of the matrix, and (value, slope) is by how much its equation now fails.
    `scale` is the size of the terms that formed the diagonal entry.
    """
    cdef Py_ssize_t i = 0, size = system.size
    cdef const double* border = system.lines[BORDER]
    cdef double* image = system.lines[IMAGE]
    cdef vec part, terms = vfill(0), sizes = vfill(0)
    while i + (STRIP - 1) * LANES < size:
        image_strip(system, i, STRIP)
        i += STRIP * LANES
    while i < size:
        image_strip(system, i, 1)
        i += LANES
    i = 0
    while i < size:
        part = vmul(vload(image + i), vload(border + i))
        terms, sizes = vadd(terms, part), vadd(sizes, vabs(part))
        i += LANES
    image[place] = -1
    cdef double pivot = border[place] - vsum(terms)
    scale += vsum(sizes)
    if not fabs(pivot) > DELICATE * scale:
        system.delicate = True
        if not fabs(pivot) > CANCELLED * scale:
            return False
    pivot = 1 / pivot
    update(system, pivot, value * pivot, slope * pivot)
    return True


cdef inline bint pin(
    SchurSystem* system, Py_ssize_t place, double value, double slope
) noexcept nogil:
    """Fix a solved unknown, unless its pivot is nothing. The caller erases or drops it."""
    cdef const double* row = system.inverse + place * system.capacity
    cdef double pivot = row[place], norm = system.unknowns[place].scales[OWN_NORM]
    cdef double* values = system.lines[VALUE]
    cdef double* slopes = system.lines[SLOPE]
    scale_into(system.lines[IMAGE], 1, row, system.size)
    # An active column can always leave, but a removed one may now be in the span of the others.
    if system.unknowns[place].role == REMOVED and not fabs(pivot) * norm * norm > DELICATE:
        system.delicate = True
        if not fabs(pivot) * norm * norm > CANCELLED:
            return False
    pivot = 1 / pivot
    update(system, -pivot, (value - values[place]) * pivot, (slope - slopes[place]) * pivot)
    values[place], slopes[place] = value, slope
    return True


cdef inline bint is_noise(
    const SchurSystem* system, double excess, double penalty, double y_norm
) noexcept nogil:
    """After a refused pivot: whether `excess` is what an exactly dependent column would show."""
    cdef double noise = 0, reach = y_norm
    cdef Py_ssize_t i
    for i in range(system.size):
        noise += fabs(system.lines[IMAGE][i]) * system.unknowns[i].scales[NOISE]
        reach += system.unknowns[i].scales[OWN_NORM] * (
            fabs(system.lines[VALUE][i]) + fabs(penalty * system.lines[SLOPE][i])
        )
    return excess <= noise * reach
