"""How to walk a set of folds. These choices affect the time, never the answer.

None depends on the clock or the number of threads, so that not even the rounding does.
"""

import math

from ..design.data import Data
from ..path.trace import SIZE
from .blocks import WindowBatch
from .plan import Cuts
from .qr_folds import fold_seconds, walkers_at_once

_MOST_BLOCKS = 32
_LEAST_TASK_SECONDS = 6e-4
_MOST_TASK_SECONDS = 0.1
_BATCH_BREAKPOINTS = 1_000_000
_LEAST_ANCHOR_BYTES = 6e5


class Strategy:
    def __init__(self, data: Data) -> None:
        n, p = data.design.rows, data.design.p
        self._data, self.may_anchor = data, not (data.grouped or data.design.graded)
        self._in_step = n >= max(16 * p, p * p)
        self.window_knots = 4 if self._in_step and n < 2000 else 6 if n > 200_000 else 9
        self.departures = 0.0

    def observe(self, batch: WindowBatch, departures: float) -> None:
        """Note in how many columns a fold differed from the full path, on average."""
        self.departures = departures

    def is_anchored(self, cuts: Cuts, cut: int, folds: int) -> bool:
        n, p = self._data.design.rows, self._data.design.p
        size = cuts.trace.knots.item(cuts.segments[cut], SIZE)
        if not self.may_anchor or (p >= 400 + 8 * n and (n < 100 or p >= 60 * n or size > n / 4)):
            return False
        return self._in_step or size < 0.55 * n

    def own_seconds(self, cuts: Cuts, first: int, last: int) -> float:
        """Guess what it costs one fold to walk its own path between two cuts."""
        return fold_seconds(self._data, cuts.segments[last] - cuts.segments[first] + 1)

    def cell_seconds(self, cuts: Cuts, cell: int, folds: int) -> float:
        """Guess what one of this many folds costs in a cell."""
        p = self._data.design.p
        if not self.is_anchored(cuts, cell, folds):
            return fold_seconds(self._data, 100) / 100
        return 2.5e-8 + 1e-9 * p if self._in_step else 3e-7 + 3e-9 * p

    def seconds(self, cuts: Cuts, first: int, last: int, folds: int) -> float:
        """Guess what it costs to take this many folds between two cuts."""
        step = max((last - first) // 8, 1)
        cells = range(first + step // 2, last, step)
        total = sum(self.cell_seconds(cuts, cell, folds) for cell in cells)
        return folds * (last - first) * total / len(cells)

    def stride(self, cuts: Cuts, first: int, least_seconds: float) -> int:
        """Choose how many knots to go from a cut before looking at the curve again."""
        folds = self._data.n_folds
        worth = int(2 * least_seconds / (folds * self.cell_seconds(cuts, first, folds)))
        return max(cuts.segments[first] // 3, int(1.5 * self.window_knots), 10, worth)

    def plan(self, cuts: Cuts, first: int, last: int, folds: int) -> WindowBatch:
        """Plan a batch from one cut towards another."""
        design, seconds = self._data.design, self.cell_seconds(cuts, first, folds)
        knots = _BATCH_BREAKPOINTS * self._data.n_folds // (folds * design.rows)
        if not self.is_anchored(cuts, first, folds):
            return WindowBatch(first, cuts.after(first, max(knots, 9), last), seconds)
        anchor_bytes = 8 * design.p * min(design.p, design.rows, 400)
        room = max(_LEAST_ANCHOR_BYTES, design.columns.nbytes)
        knots = min(
            knots,
            int(_MOST_TASK_SECONDS / (seconds * max(folds / _MOST_BLOCKS, 32))),
            self.window_knots * max(int(room / anchor_bytes), 2),
        )
        last = cuts.after(first, max(knots, self.window_knots), last)
        windows = cuts.windows(first, last, self.window_knots, centred=not self._in_step)
        return WindowBatch(first, last, seconds, windows, self._in_step)

    def block(self, batch: WindowBatch, folds: int) -> int:
        """Choose how many folds go through a batch's windows as one task."""
        worth = _LEAST_TASK_SECONDS / (batch.seconds * (batch.last - batch.first))
        least = max(folds / _MOST_BLOCKS, worth)
        tile = 64 if self._data.design.p <= 512 and folds > 512 else 32 if folds > 128 else 8
        return min(tile * math.ceil(least / tile), folds)

    def task(self, cuts: Cuts, batch: WindowBatch, folds: int) -> int:
        """Choose how many folds walk their own paths as one task."""
        seconds = self.own_seconds(cuts, batch.first, batch.last)
        size = max(round(_LEAST_TASK_SECONDS / seconds), folds // _MOST_BLOCKS, 1)
        if self._data.design.screened and folds >= 12:
            size = max(size, min(walkers_at_once(self._data), math.ceil(folds / 2)))
        return size
