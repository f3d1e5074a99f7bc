# From the folds' error paths to the pieces of the curve, over one stretch of positions.

cdef struct Kink:
    double position
    double cross  # what the kink adds to each sum
    double curvature


@cython.final
cdef class Assembly:
    """Collects the kinks in (start, stop); NumPy sorts their keys; `sweep` adds them up."""

    cdef list batches
    cdef Arena arena
    cdef void** records
    cdef Py_ssize_t n_batches, count
    cdef double start, stop
    cdef Sums opening
    cdef Tape kinks
    cdef int index_bits

    def __init__(self, list batches, double start, double stop):
        cdef Py_ssize_t b
        self.batches, self.n_batches, self.start, self.stop = batches, len(batches), start, stop
        self.arena = Arena()
        self.records = <void**>self.arena.take(self.n_batches * sizeof(void*))
        for b in range(self.n_batches):
            self.records[b] = <void*><Records?>batches[b]

    def __dealloc__(self):
        free(self.kinks.items)

    def collect(self, Py_ssize_t expected):
        """Return a sort key for each kink: its leading bits of position, then its index."""
        cdef Py_ssize_t b
        with nogil:
            grow_tape(&self.kinks, 3 * expected)
            for b in range(self.n_batches):
                self.collect_batch(<Records>self.records[b])
        self.count = self.kinks.size // 3
        array = np.empty(self.count, np.uint64)
        cdef uint64_t[::1] keys = array
        if self.count:
            with nogil:
                self.fill_keys(&keys[0])
        return array

    cdef int collect_batch(self, Records batch) except -1 nogil:
        cdef Sums sums = Sums(0, 0, 0)
        cdef ErrorPath path
        cdef Py_ssize_t fold, row, k, first, last
        cdef double before, after, error, stop = self.stop
        cdef const double* record
        cdef Kink* kinks
        for fold in range(batch.folds):
            path = batch.path(fold)
            if path.count == 0:
                continue
            first = first_after(&path, self.start)
            kinks = <Kink*>extend(&self.kinks, 3 * (path.count - first))
            last = first
            for row in range(path.rows):
                error = interpolate(&path, first, row, self.start, &before)
                add_square(&sums, error, before)
                record = path.data + first * (path.rows + 1)
                k = first
                while k < path.count and record[0] < stop:
                    after = slope_before(&path, k + 1, row)
                    if row == 0:
                        kinks[k - first] = Kink(record[0], 0, 0)
                    kinks[k - first].cross += record[row + 1] * (after - before)
                    kinks[k - first].curvature += (after - before) * (after + before)
                    before = after
                    record += path.rows + 1
                    k += 1
                last = k
            self.kinks.size -= 3 * (path.count - last)
        add_total(&self.opening, sums)
        return 0

    cdef void fill_keys(self, uint64_t* keys) noexcept nogil:
        cdef const Kink* kinks = <Kink*>self.kinks.items
        cdef uint64_t key, low = ordinal(self.start), span = ordinal(self.stop) - low
        cdef Py_ssize_t i
        cdef int spare = 0
        while self.count >> self.index_bits:
            self.index_bits += 1
        while spare < 63 and not (span << spare) >> 63:
            spare += 1
        for i in range(self.count):
            key = (ordinal(kinks[i].position) - low) << spare
            keys[i] = key >> self.index_bits << self.index_bits | i

    cdef inline Py_ssize_t settle(self, uint64_t* keys, Py_ssize_t first) noexcept nogil:
        """Order the run of keys from `first` that share their leading bits; return its end."""
        cdef const Kink* kinks = <Kink*>self.kinks.items
        cdef uint64_t key, mask = (<uint64_t>1 << self.index_bits) - 1
        cdef Py_ssize_t i, gap, j, last = first + 1
        while last < self.count and keys[last] ^ keys[first] <= mask:
            last += 1
        gap = last - first
        while gap > 1:  # Shell sort: repeated rows can make a run long
            gap = max(gap * 2 // 5, 1)
            for i in range(first + gap, last):
                key, j = keys[i], i
                while j - gap >= first and (
                    kinks[keys[j - gap] & mask].position > kinks[key & mask].position
                ):
                    keys[j] = keys[j - gap]
                    j -= gap
                keys[j] = key
        return last

    cdef Sums sums_at(self, double position) noexcept nogil:
        cdef Sums sums = Sums(0, 0, 0)
        cdef Py_ssize_t b
        for b in range(self.n_batches):
            (<Records>self.records[b]).add_sums(position, &sums)
        return sums

    def sweep(self, uint64_t[::1] keys, double scale):
        """Return rows (start, value, slope, half the second derivative), one a piece."""
        array = np.empty((self.count + 1, 4))
        cdef double[:, ::1] pieces = array
        cdef Py_ssize_t size
        with nogil:
            size = self.accumulate(&keys[0] if self.count else NULL, scale, &pieces[0, 0])
        return array[:size] if 2 * size > self.count else array[:size].copy()

    cdef Py_ssize_t accumulate(self, uint64_t* keys, double scale, double* out) noexcept nogil:
        cdef const Kink* kinks = <Kink*>self.kinks.items
        cdef const Kink* kink = NULL
        cdef uint64_t mask = (<uint64_t>1 << self.index_bits) - 1
        cdef Sums sums = self.opening, fresh
        cdef double here = self.start, origin = self.start, there, length, reach
        cdef double peak_value = 0, peak_curvature = 0
        cdef Py_ssize_t i, size = 0, settled = 0, count = self.count
        for i in range(count + 1):
            there = self.stop
            if i < count:
                if i + 1 < count and i >= settled and keys[i + 1] ^ keys[i] <= mask:
                    settled = self.settle(keys, i)
                prefetch(kinks + (keys[min(i + 16, count - 1)] & mask))
                kink = kinks + (keys[i] & mask)
                there = kink.position
            length, reach = there - here, there - origin
            if length > 0 or (i == count and size == 0):
                # A running sum keeps the rounding of its largest terms. Start again from the
                # folds' own values when that is no longer small beside the sum.
                if peak_value + peak_curvature * reach * reach > 1e4 * (
                    sums.value + sums.curvature * length * length
                ):
                    fresh = self.sums_at(here)
                    sums, origin, peak_value, peak_curvature = fresh, here, 0, 0
                peak_value = max(peak_value, sums.value)
                peak_curvature = max(peak_curvature, sums.curvature)
                out[0], out[1] = here, scale * sums.value
                out[2], out[3] = 2 * scale * sums.cross, scale * sums.curvature
                out += 4
                size += 1
                sums.value += length * (2 * sums.cross + length * sums.curvature)
                sums.cross += length * sums.curvature
                here = there
            if i < count:
                sums.cross += kink.cross
                sums.curvature += kink.curvature
        return size


cdef inline uint64_t ordinal(double value) noexcept nogil:
    """Map doubles to integers in the same order."""
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    return ~bits if bits >> 63 else bits | <uint64_t>1 << 63


cdef inline int turn(Tape* turns, double position, double value, Py_ssize_t piece) except -1 nogil:
    cdef double* row = extend(turns, 3)
    row[0], row[1], row[2] = position, max(value, 0.0), piece
    return 0


cdef int find_turns(
    const double* piece, Py_ssize_t count, double stop, bint continuous, Tape* turns
) except -1 nogil:
    cdef Py_ssize_t i
    cdef double length = 0, end_slope, offset
    cdef bint falling = piece[2] < 0
    for i in range(count):
        length = (piece[4] if i + 1 < count else stop) - piece[0]
        if falling != (piece[2] < 0) or i == 0 or not continuous:
            turn(turns, piece[0], piece[1], i)
        end_slope = piece[2] + 2 * length * piece[3]
        falling = piece[2] < 0
        if falling and end_slope > 0:
            offset = min(-0.5 * piece[2] / piece[3], length)
            turn(turns, piece[0] + offset, piece[1] + 0.5 * offset * piece[2], i)
        falling = falling and end_slope <= 0
        if i + 1 == count or not continuous:
            turn(
                turns, piece[4] if i + 1 < count else stop,
                piece[1] + length * (piece[2] + length * piece[3]), i,
            )
        piece += 4
    return 0


def turning_points(const double[:, ::1] pieces, double stop, bint continuous):
    """Return rows (position, value, piece), ends included; the curve is monotone between them."""
    cdef Tape turns = Tape(NULL, 0, 0)
    try:
        with nogil:
            find_turns(&pieces[0, 0], pieces.shape[0], stop, continuous, &turns)
        return drain(&turns).reshape(-1, 3)
    finally:
        free(turns.items)


def locate_pieces(const double[:, ::1] pieces, const double[:] positions, bint before):
    """Find each position's piece, without the copy that NumPy would make of a strided column."""
    array = np.empty(positions.shape[0], np.intp)
    cdef Py_ssize_t[::1] found = array
    cdef ErrorPath starts = ErrorPath(&pieces[0, 0], 3, pieces.shape[0])
    cdef Py_ssize_t i, piece
    with nogil:
        for i in range(positions.shape[0]):
            piece = first_after(&starts, positions[i]) - 1
            found[i] = max(piece - (before and piece > 0 and pieces[piece, 0] == positions[i]), 0)
    return array
