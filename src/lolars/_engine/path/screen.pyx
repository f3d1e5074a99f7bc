# Safe screening for wide data, and the loop that drives paths.
#
# A screen multiplies a residual by every column, in single precision and for many paths in one
# matrix product. The path then watches the columns nearest to their bounds. By Cauchy-Schwarz no
# other column can bind until the residual has moved by the smallest of their distances, less the
# worst rounding of the product; then the path asks again. So nothing is ever guessed.
#
# build: per processor

from libc.float cimport FLT_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..design.panels cimport GROUP, Panels, multiply_panel
from ..native.memory cimport Arena
from ..native.simd cimport (
    LANES, PANEL, PANEL_VECTORS, lowest_bit, sfill, sfma, sless, sload, smax, smul, svec,
)
from ..native.vectors cimport dot
from .homotopy cimport ARRIVED, NEEDS_SCREEN, WALKING, QRHomotopy
from .segment cimport BLOCKED, Segment

cdef enum:
    WATCHED = 128  # about how many columns a path should watch

cdef struct Request:
    # In units of the residual's length: column j is watched if |product| is within `threshold` of
    # its bound, which is bound * closeness[j], or on the wrong side of it.
    void* path
    float bound
    float threshold
    float least  # that the threshold may be, for the rounding
    Py_ssize_t most  # columns to list before the threshold is lowered
    double length


def advance_paths(list paths, Panels panels, double stop, Py_ssize_t steps):
    """Take each path to the position `stop`, or `steps` steps towards it."""
    cdef Arena arena = Arena()
    cdef int w, waiting, count = len(paths)
    cdef Request* queue = <Request*>arena.take(count * sizeof(Request))
    cdef float* residuals = NULL
    cdef QRHomotopy path
    for w in range(count):
        path = paths[w]
        if not path.started:
            path.begin()
        if path.progress == ARRIVED:
            path.progress = WALKING
        path.steps_left = steps
        queue[w].path = <void*>path
    if panels is not None:
        residuals = <float*>arena.take((count + GROUP) * panels.matrix.stride * sizeof(float))
    with nogil:
        while count:
            waiting = 0
            for w in range(count):
                (<QRHomotopy>queue[w].path).advance(stop)
                if (<QRHomotopy>queue[w].path).progress == NEEDS_SCREEN:
                    queue[waiting].path = queue[w].path
                    waiting += 1
            count = waiting
            if count:
                screen(panels, queue, count, residuals)


cdef int screen(Panels panels, Request* queue, Py_ssize_t count, float* residuals) except -1 nogil:
    cdef Py_ssize_t w, panel, rows = panels.matrix.stride
    for w in range(count):
        open_request(panels, queue + w, residuals + w // GROUP * GROUP * rows + w % GROUP)
    for panel in range(panels.count):
        w = 0
        while w < count:
            if count - w > 2:
                scan(panels, panel, residuals, queue, w, count, GROUP)
            else:
                scan(panels, panel, residuals, queue, w, count, 2)
            w += GROUP
    for w in range(count):
        close_request(<QRHomotopy>queue[w].path, queue + w, panels)
    return 0


cdef void open_request(Panels panels, Request* request, float* residual) noexcept nogil:
    cdef Py_ssize_t i, rows = panels.matrix.stride
    cdef const double* centre = (<QRHomotopy>request.path).centre
    cdef double length = sqrt(dot(centre, centre, rows)), scale = 1 / length if length > 0 else 0
    cdef double bound = (<QRHomotopy>request.path).centre_penalty * (
        panels.matrix.y_norm / panels.matrix.ceiling
    )
    # Any threshold is safe. One a little above the last seldom needs lowering more than once.
    cdef double margin = (<QRHomotopy>request.path).margin
    if not (<QRHomotopy>request.path).n_active():
        margin = INFINITY
    for i in range(rows):
        residual[i * GROUP] = <float>(scale * centre[i])
    request.bound = <float>(min(bound / length, 1e6) if length > 0 else 1e6) * (1 - 8 * FLT_EPSILON)
    request.least, request.most, request.length = 2 * panels.rounding, 2 * WATCHED, length
    request.threshold = <float>min(max(1.2 * margin, <double>request.least), 1e6)
    (<Segment>request.path).watching = 0


cdef inline int scan(
    Panels panels, Py_ssize_t panel, const float* residuals, Request* queue,
    Py_ssize_t first, Py_ssize_t count, const Py_ssize_t size,
) except -1 nogil:
    """Multiply a panel by a group of residuals, and watch the columns near their bounds."""
    cdef svec[GROUP][PANEL_VECTORS] sums
    cdef svec closeness, signs, bound, mirror = sfill(panels.matrix.positive - 1.0)
    cdef uint64_t bits, near
    cdef Py_ssize_t k, w, rows = panels.matrix.stride
    cdef const float* columns = panels.entries + panel * PANEL * (rows + 1)
    cdef const float* sides
    cdef Request* request
    cdef float[PANEL] products
    cdef double slack
    cdef int lane, column
    multiply_panel(columns, rows, residuals, first, count, size, sums)
    for w in range(min(size, count - first)):
        request, near = queue + first + w, 0
        sides = (<QRHomotopy>request.path).sides
        for k in range(PANEL_VECTORS):
            closeness = sload(columns + rows * PANEL + 2 * LANES * k)
            bound = sfma(sfill(request.bound), closeness, sfill(-request.threshold))
            bits = sless(bound, smax(sums[w][k], smul(mirror, sums[w][k])))
            if sides:
                signs = sload(sides + panel * PANEL + 2 * LANES * k)
                bound = sfma(
                    sfill(request.bound * (1 + 16 * FLT_EPSILON)), closeness,
                    sfill(request.threshold),
                )
                bits |= sless(sfill(0), smul(signs, signs))
                bits &= ~sless(bound, smul(signs, sums[w][k]))
            near |= bits << 2 * LANES * k
        if near:
            memcpy(products, sums[w], sizeof(products))
        while near:
            lane, near = lowest_bit(near), near & (near - 1)
            column = <int>(panel * PANEL) + lane
            slack = <double>request.bound * columns[rows * PANEL + lane]
            if sides and sides[column]:
                slack = sides[column] * products[lane] - slack * (1 + 16 * FLT_EPSILON)
            elif (<Segment>request.path).signs[column] in (0, BLOCKED):
                slack -= products[lane] if panels.matrix.positive else fabs(products[lane])
            else:
                continue
            (<Segment>request.path).watch(column, slack)
        if (<Segment>request.path).watching > request.most:
            keep_nearest(<QRHomotopy>request.path, request)
    return 0


cdef void keep_nearest(QRHomotopy path, Request* request) noexcept nogil:
    """Lower the threshold towards WATCHED columns. `correlation` holds their slacks for now."""
    cdef Py_ssize_t j, count = path.watching
    cdef float middle, low = request.least
    for _ in range(32):
        if 0.8 * WATCHED < count <= 1.25 * WATCHED or request.threshold < 1.01 * low:
            break
        middle, count = <float>sqrt(low * request.threshold), 0
        for j in range(path.watching):
            count += path.correlation[j] < middle
        if count > 0.8 * WATCHED:
            request.threshold = middle
        else:
            low = middle
    count = 0
    for j in range(path.watching):
        path.watched[count], path.correlation[count] = path.watched[j], path.correlation[j]
        count += path.correlation[j] < request.threshold
    path.watching, request.most = count, 2 * max(count, <Py_ssize_t>WATCHED)


cdef void close_request(QRHomotopy path, Request* request, Panels panels) noexcept nogil:
    if path.watching > WATCHED:
        keep_nearest(path, request)
    path.aim_afresh()
    path.radius = (request.threshold * (1 - 8 * FLT_EPSILON) - panels.rounding) * request.length
    path.margin = request.threshold * (2.0 if 2 * path.watching < WATCHED else 1.0)
    path.least_norm, path.progress = panels.least_norm, WALKING
