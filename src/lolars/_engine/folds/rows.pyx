# A block of leave-one-out folds through consecutive windows, one tile of rows at a time.
#
# build: per processor

cimport cython
from libc cimport stdlib
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ..design.matrix cimport Matrix
from ..native.memory cimport Arena, Tape, append, drain
from ..native.products cimport WIDE, add_product
from ..native.simd cimport LANES, PANEL_VECTORS, prefetch, vload, vmul, vstore, vsub
from ..native.vectors cimport largest_product, padded, scale_into
from .anchor cimport Anchor
from .equations cimport Fold, new_fold, use_tableau
from .fold cimport RowState, cross, record
from .in_step cimport TILE, TILE_STRIDE, RowsInStep
from .join cimport join
from .ordering cimport FEWEST_TO_ORDER
from .tableau cimport Tableau

import numpy as np


@cython.final
cdef class RowBlock:
    cdef Matrix matrix
    cdef Fold* fold
    cdef RowsInStep in_step
    cdef Arena arena
    cdef const double* free  # one less each row's leverage on the unpenalised columns
    cdef const double* peaks
    cdef const Tableau* tableau
    cdef double* coefs  # rows x p, if any window has a weight
    cdef Py_ssize_t count, height, stride  # of the tile
    cdef Py_ssize_t[TILE] rows
    cdef bint consecutive
    cdef double* tile  # V by columns, then r0, r1 and 1 - leverage
    cdef double* gathered
    cdef double* scores
    cdef Py_ssize_t filled, place  # how many columns of V the tile has; the fold at hand
    cdef RowState[TILE] states
    cdef Tape signs
    cdef object records  # an array that the caller provides, or a larger one if that fills up
    cdef double[::1] room
    cdef Py_ssize_t used

    def __init__(
        self, Matrix matrix, Py_ssize_t rows, Py_ssize_t fixed, list anchors, bint by_norm
    ):
        cdef Anchor anchor
        cdef Py_ssize_t size = 0, knots = 0
        for anchor in anchors:
            size = max(size, anchor.tableau.size)
            knots = max(knots, anchor.tableau.window.n_segments)
        self.matrix = matrix
        self.arena = Arena()
        self.fold = new_fold(self.arena, matrix, rows, fixed, by_norm)
        self.fold.block, self.fold.reveal = <void*>self, reveal_row
        if knots:
            self.in_step = RowsInStep(matrix, knots, by_norm, self.fold.spread)
        # A tile's V is computed as far as any of its rows needs it, so a low one saves work.
        self.height = TILE if knots or matrix.p < FEWEST_TO_ORDER else padded(PANEL_VECTORS * LANES)
        self.stride = self.height + (TILE_STRIDE - TILE) * (self.height > 8)
        self.tile = self.arena.doubles((matrix.p + 3) * self.stride)
        self.gathered = self.arena.doubles(size * self.stride)
        self.scores = self.arena.doubles(size * self.stride)

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(TILE):
            stdlib.free(self.states[i].signs.items)
            stdlib.free(self.states[i].records.items)
        stdlib.free(self.signs.items)

    cdef inline void take(self, double* target, double scale, const double* column) noexcept nogil:
        """Copy a multiple of a column's entries in the tile's rows."""
        cdef Py_ssize_t i, count = padded(self.count)
        if self.consecutive:
            scale_into(target, scale, column + self.rows[0], count)
            for i in range(0, count, 8):
                prefetch(column + self.rows[0] + count + i)
        else:
            for i in range(count):
                target[i] = scale * column[self.rows[i]]

    cdef inline void ask_for(self, const double* column) noexcept nogil:
        cdef Py_ssize_t i = 0, step = 8 if self.consecutive else 2
        while i < self.count:
            prefetch(column + self.rows[i])
            i += step

    cdef void start_tile(self) noexcept nogil:
        """Compute the rows' r0, r1 and leverages from the data, so that nothing drifts."""
        cdef const Tableau* tableau = self.tableau
        cdef Py_ssize_t i, j, count = padded(self.count), stride = self.stride
        cdef Py_ssize_t size = tableau.size, p = tableau.p
        cdef const double* data = self.matrix.columns
        cdef const double* column
        cdef double* free = self.tile + (p + 2) * stride
        self.take(self.tile + p * stride, 1, self.matrix.y)
        memset(free - stride, 0, count * sizeof(double))
        self.take(free, 1, self.free)
        if tableau.rows.scores:
            for j in range(size):
                column = tableau.rows.scores + j * tableau.rows.scores_stride
                self.take(self.scores + j * stride, 1, column)
        else:
            for j in range(size):
                column = data + tableau.rows.active[j] * self.matrix.stride
                self.take(self.gathered + j * stride, 1, column)
            memset(self.scores, 0, size * stride * sizeof(double))
            for i in range((size + WIDE - 1) // WIDE):  # by panels, since inverse(R) is triangular
                j = i * WIDE
                add_product(
                    self.scores + j * stride, stride, count, min(<Py_ssize_t>WIDE, size - j), 1,
                    self.gathered, stride, min(j + WIDE, size), tableau.rows.r_inverse + j * size,
                    1, size,
                )
        self.filled = 0
        self.add_scores(p, p + 2)
        for j in range(size):
            column = self.scores + j * stride
            i = 0
            while i < count:
                vstore(free + i, vsub(vload(free + i), vmul(vload(column + i), vload(column + i))))
                i += LANES

    cdef void add_scores(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t size = self.tableau.size
        add_product(
            self.tile + first * self.stride, self.stride, padded(self.count), last - first, 1,
            self.scores, self.stride, size, self.tableau.rows.matrix + first * size, 1, size,
        )

    cdef void fill_tile(self, Py_ssize_t count) noexcept nogil:
        """Compute the rows' V to at least this many columns, while the next few of X arrive."""
        cdef const Tableau* tableau = self.tableau
        cdef const double* column
        cdef Py_ssize_t j, last
        while self.filled < min(count, tableau.p):
            last = min(self.filled + WIDE, tableau.p)
            for j in range(self.filled, last):
                column = self.matrix.columns + tableau.ordering.order[j] * self.matrix.stride
                self.take(self.tile + j * self.stride, -tableau.inactive[j], column)
                j = tableau.ordering.order[min(j + 2 * WIDE, tableau.p - 1)]
                self.ask_for(self.matrix.columns + j * self.matrix.stride)
            self.add_scores(self.filled, last)
            self.filled = last

    cdef void reveal(self, Py_ssize_t count) noexcept nogil:
        """Give the fold at hand this many entries of its V."""
        cdef Fold* fold = self.fold
        cdef const double* entries = self.tile + self.place
        cdef Py_ssize_t j, first = fold.known, stride = self.stride
        self.fill_tile(count)
        for j in range(first, min(count, self.tableau.p)):
            fold.row[j] = entries[j * stride]
        fold.known = count
        if self.tableau.ordering.clearances:
            fold.row_reach = max(
                fold.row_reach,
                largest_product(fold.row + first, self.tableau.per_norm + first, count - first),
            )

    cdef uint64_t go_in_step(self, const Tableau* tableau) except? 0 nogil:
        cdef uint64_t rows = 0
        cdef RowState* state
        cdef Py_ssize_t i
        for i in range(self.count):
            rows |= <uint64_t>(self.states[i].penalty == INFINITY) << i
        cdef uint64_t joined = rows & self.in_step.join(tableau, self.tile) if rows else 0
        rows = 0
        for i in range(self.count):
            state = self.states + i
            if joined >> i & 1:
                state.penalty, state.error = self.in_step.penalty[i], self.in_step.error[i]
            self.in_step.penalty[i], self.in_step.error[i] = state.penalty, state.error
            if state.signs.size == 0 and not state.failed and state.penalty < INFINITY:
                rows |= <uint64_t>1 << i
        rows = self.in_step.march(tableau, self.tile, rows)
        for i in range(self.count):
            if rows >> i & 1:
                self.in_step.report(tableau, i, self.states + i)
        return rows

    cdef int cross_window(self, const Tableau* tableau) except -1 nogil:
        cdef Py_ssize_t i, p = tableau.p, stride = self.stride
        cdef Fold* fold = self.fold
        cdef double* coef
        cdef const double* entries
        cdef uint64_t done = 0
        self.tableau = tableau
        self.start_tile()
        if tableau.window.n_segments:
            self.fill_tile(p)
            done = self.go_in_step(tableau)
        for i in range(self.count):
            if self.states[i].failed or done >> i & 1:
                continue
            entries = self.tile + i
            fold.r0, fold.r1 = entries[p * stride], entries[(p + 1) * stride]
            fold.diagonal = -entries[(p + 2) * stride]
            self.place, fold.known, fold.row_reach = i, 0, 0
            if tableau.ordering.clearances:
                # V_ij is the scores' product with Q'x_j, less x_ij.
                fold.far_reach = sqrt(fabs(self.free[self.rows[i]] + fold.diagonal))
                fold.far_reach = self.peaks[self.rows[i]] + fold.far_reach * tableau.ordering.inside
            coef = self.coefs + i * p if self.coefs else NULL
            if self.states[i].penalty == INFINITY:
                join(fold, self.states + i, coef)
            else:
                cross(fold, self.states + i, coef)
        return 0

    cdef int load_states(
        self, const Py_ssize_t* rows, const double[:, :] table, const double* signs
    ) except -1 nogil:
        cdef RowState* state
        cdef Py_ssize_t i
        self.consecutive = rows[0] % 8 == 0 and rows[self.count - 1] - rows[0] == self.count - 1
        for i in range(TILE):
            self.rows[i] = rows[min(i, self.count - 1)]
        for i in range(self.count):
            state = self.states + i
            state.penalty, state.error, state.failed = table[0, i], table[1, i], table[2, i] < 0
            state.signs.size = state.records.size = 0
            if table[2, i] > 0:
                append(&state.signs, signs + <Py_ssize_t>table[3, i], <Py_ssize_t>table[2, i])
        return 0

    cdef int store_states(
        self, double[:, :] table, Py_ssize_t* starts, double stop
    ) except -1 nogil:
        cdef RowState* state
        cdef Py_ssize_t i
        for i in range(self.count):
            state = self.states + i
            table[0, i], table[1, i] = state.penalty, state.error
            table[2, i] = -1 if state.failed else state.signs.size
            table[3, i] = self.signs.size
            if not state.failed:
                if state.penalty > 0 or not self.fold.by_norm:
                    record(state, stop, state.error)
                append(&self.signs, state.signs.items, state.signs.size)
                self.keep(&state.records)
            starts[i + 1] = self.used
        return 0

    cdef int move_records(self, Py_ssize_t count) except -1 with gil:
        self.records, old = np.empty(self.used + self.used // 2), self.records
        self.records[:count] = old[:count]
        self.room = self.records
        return 0

    cdef inline int keep(self, const Tape* records) except -1 nogil:
        cdef Py_ssize_t used = self.used
        self.used += records.size
        if self.used > self.room.shape[0]:
            self.move_records(used)
        memcpy(&self.room[used], records.items, records.size * sizeof(double))
        return 0


cdef void reveal_row(void* block, Py_ssize_t count) noexcept nogil:
    (<RowBlock>block).reveal(count)


def advance_rows(
    data, list anchors, bint by_norm, const Py_ssize_t[::1] rows, const double[:, :] table,
    const double[::1] signs, double[:, ::1] coefs, room,
):
    """Take the folds of some rows, in ascending order, through consecutive windows.

    `table` has a column for each fold: its lambda, its held-out error, how many entries of `signs`
    are its own (-1 once it has failed), and where they begin. Returns the new table and signs, the
    records (in `room`, if they fit), and where each fold's records start.
    """
    design = data.design
    cdef RowBlock block = RowBlock(design.matrix, design.rows, len(data.basis), anchors, by_norm)
    cdef const double[::1] free = data.free, peaks
    if (<Anchor>anchors[0]).tableau.ordering.clearances:
        peaks = design.row_peaks
        block.peaks = &peaks[0]
    cdef Py_ssize_t done = 0, count = rows.shape[0], window, windows = len(anchors)
    cdef Tableau** tableaus = <Tableau**>block.arena.take(windows * sizeof(void*))
    cdef const double* all_signs = &signs[0] if signs.shape[0] else NULL
    arrays = np.empty((4, count)), np.zeros(count + 1, np.intp)
    cdef double[:, :] after = arrays[0]
    cdef Py_ssize_t[::1] starts = arrays[1]
    for window in range(windows):
        tableaus[window] = &(<Anchor>anchors[window]).tableau
    block.free, block.records, block.room = &free[0], room, room
    with nogil:
        while done < count:
            block.count = min(block.height, count - done)
            block.coefs = NULL if coefs is None else &coefs[done, 0]
            block.load_states(&rows[done], table[:, done:], all_signs)
            for window in range(windows):
                use_tableau(block.fold, tableaus[window])
                block.cross_window(tableaus[window])
            block.store_states(after[:, done:], &starts[done], tableaus[windows - 1].window.stop)
            done += block.count
    return arrays[0], drain(&block.signs), block.records[: block.used], arrays[1]
