# Safe screening for wide data, and the loop that drives paths.
#
# A screen multiplies a residual by every column, in 16-bit integers and for many paths in one
# matrix product. The columns nearest to their bounds become the path's near ones, and the least
# slack of the rest, less the worst rounding of the product, is the radius of its cone. When it
# leaves that, the path asks again. So nothing is ever guessed.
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
from .cover cimport CoveredSegment, find_threshold
from .homotopy cimport ARRIVED, NEEDS_SCREEN, WALKING, QRHomotopy
from .segment cimport BLOCKED


cdef struct Request:
    # In units of the residual's length: column j is near if |product| is within `threshold` of
    # its bound, which is bound * closeness[j], or on the wrong side of it.
    void* path
    float bound
    float threshold
    float least  # that the threshold may be, for the rounding
    Py_ssize_t wanted  # how many near columns
    Py_ssize_t most  # columns to list before the threshold is lowered
    double length


def advance_paths(list paths, Panels panels, double stop, Py_ssize_t steps):
    """Take each path to the position `stop`, but end once any has taken `steps` steps.

    The others are not made to catch up, since their last screens would serve few paths.
    """
    cdef Arena arena = Arena()
    cdef int w, waiting, count = len(paths)
    cdef Request* queue = <Request*>arena.take(count * sizeof(Request))
    cdef int* residuals = NULL
    cdef bint spent = False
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
        residuals = arena.ints((count + GROUP) * panels.pairs)
    with nogil:
        while count and not spent:
            waiting = 0
            for w in range(count):
                (<QRHomotopy>queue[w].path).advance(stop)
                if (<QRHomotopy>queue[w].path).progress == NEEDS_SCREEN:
                    queue[waiting].path = queue[w].path
                    waiting += 1
                spent |= (<QRHomotopy>queue[w].path).progress == WALKING
            count = waiting
            if count:
                screen(panels, queue, count, residuals)


cdef int screen(Panels panels, Request* queue, Py_ssize_t count, int* residuals) except -1 nogil:
    cdef Py_ssize_t w, panel
    for w in range(count):
        open_request(panels, queue + w, w, residuals)
    for panel in range(panels.count):
        w = 0
        while w < count:
            if count - w > 2:
                scan(panels, panel, residuals, queue, w, count, GROUP)
            else:
                scan(panels, panel, residuals, queue, w, count, 2)
            w += GROUP
    for w in range(count):
        close_request(<QRHomotopy>queue[w].path, queue + w)
    return 0


cdef void open_request(
    Panels panels, Request* request, Py_ssize_t place, int* residuals
) noexcept nogil:
    cdef Py_ssize_t rows = panels.matrix.stride
    cdef const double* centre = (<QRHomotopy>request.path).centre
    cdef double length = sqrt(dot(centre, centre, rows)), scale = 1 / length if length > 0 else 0
    cdef double bound = (<QRHomotopy>request.path).centre_penalty * (
        panels.matrix.y_norm / panels.matrix.ceiling
    )
    # Any threshold is safe. One a little above the last seldom needs lowering more than once.
    cdef double margin = (<QRHomotopy>request.path).margin
    if not (<QRHomotopy>request.path).n_active():
        margin = INFINITY
    panels.interleave(centre, scale, place, (<CoveredSegment>request.path).rounded, residuals)
    request.bound = <float>(min(bound / length, 1e6) if length > 0 else 1e6) * (1 - 8 * FLT_EPSILON)
    request.wanted = min(max(3 * rows // 2, 128), 512)
    request.least, request.most = <float>(2 * panels.rounding), 2 * request.wanted
    request.length = length
    request.threshold = <float>min(max(1.2 * margin, <double>request.least), 1e6)
    (<CoveredSegment>request.path).watching = (<CoveredSegment>request.path).n_near = 0


cdef inline int scan(
    Panels panels, Py_ssize_t panel, const int* residuals, Request* queue,
    Py_ssize_t first, Py_ssize_t count, const Py_ssize_t size,
) except -1 nogil:
    """Multiply a panel by a group of residuals, and list the columns near their bounds."""
    cdef svec[GROUP][PANEL_VECTORS] sums
    cdef svec closeness, signs, bound, mirror = sfill(panels.matrix.positive - 1.0)
    cdef uint64_t bits, near
    cdef Py_ssize_t k, w
    cdef const int* columns = panels.entries + panel * PANEL * panels.pairs
    cdef const float* sides
    cdef Request* request
    cdef float[PANEL] products
    multiply_panel(columns, panels.pairs, residuals, first, count, size, sums)
    for w in range(min(size, count - first)):
        request, near = queue + first + w, 0
        sides = (<QRHomotopy>request.path).sides
        for k in range(PANEL_VECTORS):
            closeness = sload(panels.closeness + panel * PANEL + 2 * LANES * k)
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
            list_near(<CoveredSegment>request.path, request, panel, near, products)
    return 0


cdef int list_near(
    CoveredSegment path, Request* request, Py_ssize_t panel, uint64_t lanes, const float* products
) except -1 nogil:
    cdef const float* closeness = path.panels.closeness + panel * PANEL
    cdef double slack
    cdef int lane, column
    cdef Py_ssize_t count = path.n_near
    cdef bint is_candidate
    if path.n_near + PANEL > path.near_room:
        path.make_near_room(PANEL)
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        column, slack = <int>(panel * PANEL) + lane, <double>request.bound * closeness[lane]
        if path.sides and path.sides[column]:
            slack = path.sides[column] * products[lane] - slack * (1 + 16 * FLT_EPSILON)
            is_candidate = True
        else:
            slack -= products[lane] if path.matrix.positive else fabs(products[lane])
            is_candidate = (path.signs[column] == 0) | (path.signs[column] == BLOCKED)
        # Without a branch: which columns are active is what a processor cannot predict.
        path.near[count], path.slack[count] = column, slack
        count += is_candidate
    path.n_near = count
    if path.n_near > request.most:
        keep_nearest(path, request)
    return 0


cdef void keep_nearest(CoveredSegment path, Request* request) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    request.threshold = <float>find_threshold(
        path.slack, path.n_near, request.least, request.threshold, request.wanted
    )
    for j in range(path.n_near):
        path.near[count], path.slack[count] = path.near[j], path.slack[j]
        count += path.slack[j] < request.threshold
    path.n_near, request.most = count, 2 * max(count, request.wanted)


cdef int close_request(QRHomotopy path, Request* request) except -1 nogil:
    if path.n_near > 1.25 * request.wanted:
        keep_nearest(path, request)
    path.radius = request.length * (
        request.threshold * (1 - 8 * FLT_EPSILON) - path.panels.rounding
    )
    path.margin = request.threshold * (2.0 if 2 * path.n_near < request.wanted else 1.0)
    path.progress = WALKING
    return path.regroup()
