# Safe screening for wide data, and the loop that drives paths.
#
# A screen multiplies a residual by every column, in single precision and for many paths in one
# matrix product. The path then watches the columns nearest to their bounds. By Cauchy-Schwarz no
# other column can bind until the residual has moved by the smallest of their distances, less the
# worst rounding of the product; then the path asks again. So nothing is ever guessed.
#
# build: per processor

cimport cython
from libc.float cimport FLT_EPSILON
from libc.math cimport NAN, pow, sqrt
from libc.stdint cimport uint64_t

from ..design.matrix cimport Matrix
from ..native.memory cimport Arena, new_columns
from ..native.simd cimport (
    LANES, PANEL, PANEL_VECTORS, lowest_bit, prefetch, sfill, sfma, sless, sload, smax, smul, svec,
)
from ..native.vectors cimport dot
from .homotopy cimport ARRIVED, NEEDS_SCREEN, WALKING, QRHomotopy
from .segment cimport BLOCKED, Segment

cdef enum:
    GROUP = 6  # residuals multiplied together

cdef struct Request:
    # In units of the residual's length: column j is watched if
    # bound * closeness[j] - |product| < threshold.
    float bound
    float threshold
    double length


@cython.final
cdef class Screen:
    """Unit columns in single precision, in panels of PANEL columns stored row by row.

    BLAS would rearrange the matrix in every call, which costs more than these thin products do.
    """

    cdef Matrix matrix
    cdef object array
    cdef float* panels  # each ends with a row of `closeness`: ceiling / (|x_j| |y|)
    cdef Py_ssize_t n_panels
    cdef Py_ssize_t spare  # how many inactive columns a path should watch

    def __init__(self, Matrix matrix, Py_ssize_t spare):
        cdef Py_ssize_t i, j, rows = matrix.stride
        cdef double scale
        cdef const double* column
        cdef float* target
        self.matrix, self.spare, self.n_panels = matrix, spare, (matrix.p + PANEL - 1) // PANEL
        self.array = new_columns(1, self.n_panels * PANEL * (rows + 1) // 2)
        cdef double[:, ::1] memory = self.array
        self.panels = <float*>&memory[0, 0]
        with nogil:
            for j in range(self.n_panels * PANEL):
                target = self.panels + j // PANEL * PANEL * (rows + 1) + j % PANEL
                column = matrix.columns + min(j, matrix.p) * rows
                scale = 1 / matrix.norm[j] if j < matrix.p else 0
                for i in range(rows):
                    target[i * PANEL] = <float>(scale * column[i])
                target[rows * PANEL] = (
                    <float>min(scale * matrix.ceiling / matrix.y_norm, 1e30) if scale else NAN
                )

    cdef int serve(
        self, void** paths, Py_ssize_t count, Request* requests, float* residuals
    ) except -1 nogil:
        cdef Py_ssize_t w, panel, rows = self.matrix.stride
        cdef const float* columns
        for w in range(count):
            requests[w] = self.open(
                <QRHomotopy>paths[w], residuals + w // GROUP * GROUP * rows + w % GROUP
            )
        for panel in range(self.n_panels):
            columns = self.panels + panel * PANEL * (rows + 1)
            w = 0
            while w < count:
                # Constant sizes let the compiler keep every sum in a register.
                if count - w > 2:
                    self.scan(panel, columns, residuals, paths, requests, w, count, GROUP)
                else:
                    self.scan(panel, columns, residuals, paths, requests, w, count, 2)
                w += GROUP
        for w in range(count):
            self.close(<QRHomotopy>paths[w], requests[w])
        return 0

    cdef inline float rounding(self) noexcept nogil:
        return (self.matrix.stride + 8) * FLT_EPSILON

    cdef Request open(self, QRHomotopy path, float* residual) noexcept nogil:
        cdef Py_ssize_t i, rows = self.matrix.stride
        cdef double length = sqrt(dot(path.centre, path.centre, rows))
        cdef double scale = 1 / length if length > 0 else 0
        cdef double reach = path.centre_penalty / self.matrix.ceiling * self.matrix.y_norm
        cdef double least_bound = 2 * reach * scale  # that of the longest column
        for i in range(rows):
            residual[i * GROUP] = <float>(scale * path.centre[i])
        path.watching = 0
        return Request(
            <float>(min(reach / length, 1e6) if length > 0 else 1e6) * (1 - 8 * FLT_EPSILON),
            <float>max(path.margin * min(least_bound, 1.0), 2.0 * self.rounding()),
            length,
        )

    cdef inline int scan(
        self, Py_ssize_t panel, const float* columns, const float* residuals, void** paths,
        Request* requests, Py_ssize_t first, Py_ssize_t count, const Py_ssize_t size,
    ) except -1 nogil:
        """Multiply a panel by a group of residuals, and watch the columns near their bounds."""
        cdef svec[GROUP][PANEL_VECTORS] sums
        cdef svec[PANEL_VECTORS] entries
        cdef svec product, mirror = sfill(self.matrix.positive - 1.0)
        cdef uint64_t[GROUP] near
        cdef Py_ssize_t i, k, w, rows = self.matrix.stride
        cdef Py_ssize_t ahead = PANEL * (rows + 1) if first == 0 else 0
        cdef int column
        residuals += first * rows
        for w in range(size):
            for k in range(PANEL_VECTORS):
                sums[w][k] = sfill(0)
        for i in range(rows):
            for k in range(PANEL_VECTORS):
                entries[k] = sload(columns + i * PANEL + 2 * LANES * k)
                prefetch(columns + ahead + i * PANEL + 2 * LANES * k)
            for w in range(size):
                for k in range(PANEL_VECTORS):
                    sums[w][k] = sfma(entries[k], sfill(residuals[i * GROUP + w]), sums[w][k])
        for w in range(size):
            near[w] = 0
            for k in range(PANEL_VECTORS):
                product = smax(sums[w][k], smul(mirror, sums[w][k]))
                near[w] |= sless(
                    sfma(
                        sfill(requests[first + w].bound),
                        sload(columns + rows * PANEL + 2 * LANES * k),
                        sfill(-requests[first + w].threshold),
                    ),
                    product,
                ) << 2 * LANES * k
        for w in range(first, min(first + size, count)):
            while near[w - first]:
                column = <int>(panel * PANEL) + lowest_bit(near[w - first])
                near[w - first] &= near[w - first] - 1
                if (<QRHomotopy>paths[w]).signs[column] in (0, BLOCKED):
                    (<Segment>paths[w]).watch(column, 0)
        return 0

    cdef void close(self, QRHomotopy path, Request request) noexcept nogil:
        cdef double fullness = path.watching / <double>self.spare
        path.aim_afresh()
        path.radius = (request.threshold - self.rounding()) * request.length
        path.progress = WALKING
        # Any margin is safe. Steer it towards one that takes in `spare` columns.
        if path.qr.size:
            path.margin *= pow(1.25 / (0.25 + min(fullness, 4.0)), 0.2)
            path.margin = min(max(path.margin, 1e-6), 1e6)


def advance_paths(list paths, Screen screen, double stop, Py_ssize_t steps):
    """Take each path to the position `stop`, or `steps` steps towards it."""
    cdef Arena arena = Arena()
    cdef int w, waiting, count = len(paths)
    cdef void** queue = <void**>arena.take(count * sizeof(void*))
    cdef float* residuals = NULL
    cdef Request* requests = NULL
    cdef QRHomotopy path
    for w in range(count):
        path = paths[w]
        if not path.started:
            path.begin()
        if path.progress == ARRIVED:
            path.progress = WALKING
        path.steps_left = steps
        queue[w] = <void*>path
    if screen is not None:
        residuals = <float*>arena.take((count + GROUP) * screen.matrix.stride * sizeof(float))
        requests = <Request*>arena.take((count + GROUP) * sizeof(Request))
    with nogil:
        while count:
            waiting = 0
            for w in range(count):
                (<QRHomotopy>queue[w]).advance(stop)
                if (<QRHomotopy>queue[w]).progress == NEEDS_SCREEN:
                    queue[waiting] = queue[w]
                    waiting += 1
            count = waiting
            if count:
                screen.serve(queue, count, requests, residuals)
