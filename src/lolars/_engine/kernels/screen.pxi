# Safe screening for wide data, and the loop that drives walkers.
#
# A screen multiplies a residual by every column, in single precision and for many walkers in one
# matrix product. The walker then watches the columns nearest to their bounds. By Cauchy-Schwarz no
# other column can bind until the residual has moved by the smallest of their distances, less the
# worst rounding of the product; then the walker asks again. So nothing is ever guessed.

@cython.final
cdef class Screen:
    """Unit columns in single precision."""

    cdef Matrix matrix
    cdef object arrays
    cdef float* columns
    cdef float* closeness  # ceiling / (|x_j| |y|): a bound of lambda in the product's units
    cdef Py_ssize_t spare  # how many inactive columns a walker should watch

    def __init__(self, Matrix matrix, Py_ssize_t spare):
        cdef float[:, ::1] columns = np.empty((matrix.p, matrix.stride), np.float32)
        cdef float[::1] closeness = np.empty(matrix.p, np.float32)
        cdef Py_ssize_t i, j, rows = matrix.stride
        cdef double scale
        self.matrix, self.spare, self.arrays = matrix, spare, (columns, closeness)
        self.columns, self.closeness = &columns[0, 0], &closeness[0]
        with nogil:
            for j in range(matrix.p):
                scale = 1 / matrix.norm[j]
                self.closeness[j] = <float>min(scale * matrix.ceiling / matrix.y_norm, 1e30)
                for i in range(rows):
                    self.columns[j * rows + i] = <float>(scale * matrix.columns[j * rows + i])

    cdef int serve(
        self, void** walkers, int count, float* residuals, float* products
    ) except -1 nogil:
        cdef int w, rows = <int>self.matrix.stride, p = <int>self.matrix.p, one = 1
        cdef float unit = 1, zero = 0
        for w in range(count):
            normalise((<Walker>walkers[w]).centre, residuals + w * rows, rows)
        if count == 1:
            sgemv("T", &rows, &p, &unit, self.columns, &rows, residuals, &one, &zero, products, &one)
        else:
            sgemm(
                "T", "N", &p, &count, &rows, &unit, self.columns, &rows, residuals, &rows,
                &zero, products, &p,
            )
        for w in range(count):
            self.choose(<Walker>walkers[w], products + <Py_ssize_t>w * p)
        return 0

    cdef int choose(self, Walker walker, float* distance) except -1 nogil:
        """Turn products into distances from the bounds, and watch the nearest columns."""
        cdef Py_ssize_t j, start, p = self.matrix.p
        cdef double length = sqrt(dot(walker.centre, walker.centre, self.matrix.stride))
        cdef double reach = walker.centre_penalty / self.matrix.ceiling * self.matrix.y_norm
        cdef float bound = <float>min(reach / length, 1e6) * (1 - 8 * FLT_EPSILON)
        cdef float error = (self.matrix.stride + 8) * FLT_EPSILON
        cdef const float* closeness = self.closeness
        if self.matrix.positive:
            for j in range(p):
                distance[j] = bound * closeness[j] - distance[j]
        else:
            for j in range(p):
                distance[j] = bound * closeness[j] - fabsf(distance[j])
        cdef float threshold = find_threshold(
            distance, p, walker.factor.size + self.spare, walker.threshold, 2 * error
        )
        walker.watching = 0
        for start in range(0, p, 16):
            if start + 16 > p or count_below(distance + start, 16, threshold):
                for j in range(start, min(start + 16, p)):
                    if distance[j] <= threshold and walker.signs[j] in (0, BLOCKED):
                        walker.watch(<int>j, 0)
        walker.correlate(walker.residual, walker.correlation)
        walker.threshold = threshold
        walker.radius = (threshold - error) * length
        walker.aimed = False
        walker.progress = WALKING
        return 0


cdef void normalise(const double* vector, float* out, Py_ssize_t length) noexcept nogil:
    cdef double norm = sqrt(dot(vector, vector, length))
    cdef double scale = 1 / norm if norm > 0 else 0
    cdef Py_ssize_t i
    for i in range(length):
        out[i] = <float>(scale * vector[i])


cdef inline int count_below(const float* values, Py_ssize_t size, float limit) noexcept nogil:
    cdef int count = 0
    cdef Py_ssize_t j
    for j in range(size):
        count += values[j] <= limit
    return count


cdef float find_threshold(
    const float* values, Py_ssize_t size, Py_ssize_t wanted, float guess, float least
) noexcept nogil:
    """Find a level, at least `least`, that roughly `wanted` of the values are under."""
    cdef float low = least, high = INFINITY, level = max(guess, least) if guess > 0 else 0.05
    cdef int count
    level = max(level, least)
    for _ in range(12):
        count = count_below(values, size, level)
        if 8 * count > 9 * wanted:
            high = level
        elif 8 * count < 7 * wanted and count < size:
            low = level
        else:
            break
        level = 1.5 * level if high == INFINITY else 0.5 * (low + high)
    return level


def advance_walkers(list walkers, Screen screen, double stop, Py_ssize_t steps):
    """Take each walker to the position `stop`, or `steps` steps towards it."""
    cdef Arena arena = Arena()
    cdef int w, waiting, count = len(walkers)
    cdef void** queue = <void**>arena.take(count * sizeof(void*))
    cdef float* residuals = NULL
    cdef float* products = NULL
    cdef Walker walker
    for w in range(count):
        walker = walkers[w]
        if not walker.started:
            walker.begin()
        if walker.progress == ARRIVED:
            walker.progress = WALKING
        walker.steps_left = steps
        queue[w] = <void*>walker
    if screen is not None:
        residuals = <float*>arena.take(count * screen.matrix.stride * sizeof(float))
        products = <float*>arena.take(count * screen.matrix.p * sizeof(float))
    with nogil:
        while count:
            waiting = 0
            for w in range(count):
                (<Walker>queue[w]).advance(stop)
                if (<Walker>queue[w]).progress == NEEDS_SCREEN:
                    queue[waiting] = queue[w]
                    waiting += 1
            count = waiting
            if count:
                screen.serve(queue, count, residuals, products)
