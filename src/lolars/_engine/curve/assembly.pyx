# From the folds' error paths to the pieces of the curve, over one chunk of positions.

cimport cython
from libc.math cimport INFINITY, pow
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..folds.error_paths cimport ErrorPath, RecordView, Sums, add_total, error_path, likely_after
from ..native.memory cimport Arena, Tape, drain, new_columns
from ..native.simd cimport prefetch
from ..native.vectors cimport padded
from .kinks cimport Kink, add_group_kinks, add_row_kinks
from .running_sums cimport RUN, RunningSums, is_stale, leap, pass_kink, pass_piece, restart
from .turns cimport is_falling, note_turns, turn

import numpy as np


@cython.final
cdef class Assembly:
    """Collects the kinks in (start, stop); NumPy sorts their keys; `sweep` adds them up."""

    cdef list batches
    cdef Arena arena
    cdef void** records
    cdef Py_ssize_t n_batches, count, folds, settled
    cdef double start, stop, begin, last
    cdef double gentle  # a curvature under this multiple of the value leaves harmless rounding
    cdef Sums opening
    cdef object scratch
    cdef Kink* kinks
    cdef Tape turns
    cdef int index_bits

    def __init__(self, list batches, double start, double stop, double begin, double last):
        """Pieces begin at `begin` or at the first kink, if that is earlier; all is flat before.

        If `stop` is infinite they end at the last record, or at `last` if that is later.
        """
        cdef Py_ssize_t b
        self.begin, self.last = begin, last
        self.batches, self.n_batches, self.start, self.stop = batches, len(batches), start, stop
        # An open-ended span reaches about as far again as the full path does.
        self.gentle = 1e4 / pow((2 * last if stop == INFINITY else stop) - start, 2)
        self.arena = Arena()
        self.records = <void**>self.arena.take(self.n_batches * sizeof(void*))
        for b in range(self.n_batches):
            self.records[b] = <void*><RecordView?>batches[b]

    def __dealloc__(self):
        free(self.turns.items)

    def collect(self):
        """Return a sort key for each kink: its leading bits of position, then its index."""
        cdef Py_ssize_t b, room = 1
        for b in range(self.n_batches):
            room += (<RecordView>self.records[b]).data.shape[0]  # two kinks a record, at most
        self.scratch = new_columns(1, padded(4 * room))[0]
        cdef double[::1] scratch = self.scratch
        self.kinks = <Kink*>&scratch[0]
        with nogil:
            for b in range(self.n_batches):
                self.collect_batch(<RecordView>self.records[b])
            if self.stop == INFINITY:
                self.stop = self.last
            self.fill_keys(<uint64_t*>&scratch[3 * self.count])
        return self.scratch[3 * self.count : 4 * self.count].view(np.uint64)

    cdef void collect_batch(self, RecordView batch) noexcept nogil:
        cdef Sums sums = Sums(0, 0, 0)
        cdef ErrorPath path
        cdef Py_ssize_t fold, k = 0
        cdef double start = self.start, stop = self.stop, last = self.last
        cdef Kink* kinks = self.kinks + self.count
        for fold in range(batch.folds):
            path = error_path(batch, fold)
            if path.count == 0:
                continue
            k = likely_after(&path, start, k)
            if path.rows == 1:
                kinks = add_row_kinks(
                    ErrorPath(path.data, 1, path.count), k, start, stop, self.gentle, &sums, kinks
                )
            else:
                kinks = add_group_kinks(path, k, start, stop, &sums, kinks)
            if stop == INFINITY:
                last = max(last, path.data[(path.count - 1) * (path.rows + 1)])
        self.last = last
        self.count = kinks - self.kinks
        self.folds += batch.folds
        add_total(&self.opening, sums)

    cdef void fill_keys(self, uint64_t* keys) noexcept nogil:
        cdef const Kink* kinks = self.kinks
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
        cdef const Kink* kinks = self.kinks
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
            (<RecordView>self.records[b]).add_sums(position, &sums)
        return sums

    def sweep(self, uint64_t[::1] keys, double scale, bint keep_pieces):
        """Return the turning points, and if asked the pieces; `CurveChunk` describes both."""
        array = np.empty((self.count + 1 if keep_pieces else 1, 4))
        cdef double[:, ::1] pieces = array
        cdef Py_ssize_t size
        with nogil:
            size = self.accumulate(
                &keys[0] if self.count else NULL, scale, &pieces[0, 0], 4 * keep_pieces
            )
        if keep_pieces:
            array = array[:size] if 2 * size > self.count else array[:size].copy()
        return drain(&self.turns).reshape(-1, 3), array if keep_pieces else None

    cdef inline void gather(
        self, uint64_t* keys, Py_ssize_t first, Py_ssize_t size, Kink* run
    ) noexcept nogil:
        """Copy out kinks in order. Those before them must have been asked for."""
        cdef const Kink* kinks = self.kinks
        cdef uint64_t mask = (<uint64_t>1 << self.index_bits) - 1
        cdef Py_ssize_t i, last = self.count - 1
        for i in range(first, first + size):
            prefetch(kinks + (keys[min(i + RUN, last)] & mask))
            if i < last and keys[i + 1] ^ keys[i] <= mask and i >= self.settled:
                self.settled = self.settle(keys, i)
            run[i - first] = kinks[keys[i] & mask]

    cdef Py_ssize_t accumulate(
        self, uint64_t* keys, double scale, double* out, Py_ssize_t out_step
    ) except -1 nogil:
        cdef Kink[RUN + 1] run
        cdef RunningSums running
        cdef double gentle = self.gentle / max(self.folds, 1), length
        cdef double long_piece = 0.02 * (self.stop - self.begin)
        cdef Py_ssize_t i, count, first = 0, size
        cdef bint falling = False, turned, is_last
        running.here, running.pieces = self.begin, 0
        if self.count:
            self.gather(keys, 0, 1, run)
            running.here = min(running.here, run[0].position)
        restart(&running, self.opening)
        while first <= self.count:
            count = min(RUN, self.count - first)
            self.gather(keys, first, count, run)
            first += RUN
            if count < RUN:
                run[count] = Kink(self.stop, 0, 0)
            elif not out_step and running.pieces and leap(&running, run, falling):
                continue
            for i in range(count + (count < RUN)):
                length, size, is_last = run[i].position - running.here, running.pieces, i == count
                if length > 0 or (is_last and size == 0):
                    # A long or final piece may be flat, and should come out exactly flat.
                    if is_stale(&running, length, is_last or length > long_piece):
                        restart(&running, self.sums_at(running.here))
                    pass_piece(&running, run[i].position, gentle, scale, out)
                    turned = falling != is_falling(out, running.here)
                    if size == 0 or turned or (out[2] < 0 and running.cross > 0):
                        falling = note_turns(
                            &self.turns, out, running.here, size, falling, size == 0
                        )
                    out += out_step
                pass_kink(&running, run[i].cross, run[i].curvature)
        turn(&self.turns, self.stop, scale * running.value, running.pieces - 1)
        return running.pieces


cdef inline uint64_t ordinal(double value) noexcept nogil:
    """Map doubles to integers in the same order."""
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    return ~bits if bits >> 63 else bits | <uint64_t>1 << 63
