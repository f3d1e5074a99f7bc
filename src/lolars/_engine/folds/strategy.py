"""How to walk a set of folds. These choices affect the time, never the answer.

None depends on the clock or the number of threads, so that not even the rounding does. Costs are
guesses in seconds on one core.
"""

import math
from typing import NamedTuple

from ..._runtime.workers import equal_parts, inside_task
from ..design.data import Data
from ..design.design import SECONDS_PER_PRODUCT
from ..path.costs import step_seconds, sweeps_from
from ..path.trace import SIZE
from .blocks import Gram, WindowBatch
from .plan import Cuts
from .qr_folds import FULLEST_JOIN, downdates, fold_seconds, joins_from, walkers_at_once

_MOST_BLOCKS = 32
_LEAST_TASK_SECONDS = 6e-4
_MOST_TASK_SECONDS = 0.1
_BATCH_BREAKPOINTS = 1_000_000
_LEAST_ANCHOR_BYTES = 6e5
_OPENING_KNOTS = 4
_DEPARTURES = 1.2
_WIDEST_GRAM = 3  # columns a row
_WORTH_GRAM_ROWS = 1.5e5  # entries of X
_IN_CACHE = 2.5e5  # entries


class _Way(NamedTuple):
    seconds: float
    """For one fold at one knot."""
    window_knots: int = 0
    """0 if each fold walks its own path."""
    opening_seconds: float = 0.0
    """To build an anchor, or to resume one fold."""


class Strategy:
    def __init__(self, data: Data) -> None:
        n, p = data.design.rows, data.design.p
        self._data, self._in_step = data, n >= max(16 * p, p * p)
        self.may_anchor = not (data.grouped or data.design.graded)
        self._least_task = _MOST_TASK_SECONDS / 4 if inside_task() else _LEAST_TASK_SECONDS
        """One fit of many need not be split finely: the other threads have fits of their own."""
        self._own_ways: dict[int, _Way] = {}
        self._departures, self._seen = _DEPARTURES, 0
        """|D| over `_usual_departures`, and the largest active set at which it has been seen."""

    def observe(self, cuts: Cuts, cut: int, departures: float) -> None:
        """Note the mean |D| of some folds. Those of least excess differ least, and count less."""
        size = size_at(cuts, cut)
        ratio = departures / self._usual_departures(size)
        self._departures = max(ratio, 0.8 * self._departure_ratio(size))
        self._seen = max(self._seen, size)

    def _departure_ratio(self, size: float) -> float:
        return self._departures if size <= 1.5 * self._seen + 30 else _DEPARTURES

    def _usual_departures(self, size: float) -> float:
        rows = self._data.design.rows
        return 0.5 + size / math.sqrt(max(rows - size, 0.1 * rows))

    def _anchor_columns(self, size: float) -> float:
        """Guess how many columns of length p an anchor has: its row map's, and T's."""
        return size + min(self._data.design.p, 1.5 * self._data.design.rows, 40 + 3 * size)

    def _on_anchors(self, size: float, folds: int) -> _Way:
        data = self._data
        n, p = data.design.rows, data.design.p
        if self._in_step:
            return _Way(2.5e-8 + 1e-9 * p, 4 if n < 2000 else 6 if n > 200_000 else 9, 5e-5)
        length = data.reduced.rows + data.design.has_ridge * size
        columns = self._anchor_columns(size)
        inactive = min(p - size, columns / 3)
        products = size * p * (length + columns - size) + inactive * (p + size) * length
        if p <= _WIDEST_GRAM * n and size < 0.85 * n:
            products = size * p * (columns + size / 2) / 1.5
        elif n * p > _WORTH_GRAM_ROWS and 2 * size < n:
            products = p * (size * (columns + size / 2) / 1.5 + (20 + size / 2) * n)
        anchor = 5e-5 + 5e-7 * p + SECONDS_PER_PRODUCT * products + 5e-9 * size * (length + p)
        departures = self._departure_ratio(size) * self._usual_departures(size)
        # In each window a fold's V_i is computed, and its equations are solved afresh.
        opening = (
            anchor / folds
            + p * (2e-9 + 6e-9 * (p > 2000) + SECONDS_PER_PRODUCT * size)
            + 5e-11 * departures**3
        )
        per_departure = 1e-8 + 2e-10 * p * min(1 + (departures * p / _IN_CACHE) ** 2, 6)
        # A knot away from the anchor is one more departure, and the mean distance is a quarter.
        knots = min(max(math.sqrt(9 * opening / per_departure), 9), 20 + size / 3)
        step = 4e-7 + per_departure * (departures + knots / 4) + 1e-10 * departures**2
        # As the active columns near the rows, nearly every column is near its bound.
        crowding = 1 + 1.6 * min(size / n, 1) ** 10
        return _Way(crowding * (step + opening / knots), round(knots), anchor)

    def _alone(self, size: int) -> _Way:
        if size not in self._own_ways:
            start = fold_seconds(self._data, 0, size)
            step = fold_seconds(self._data, 1, size) - start
            self._own_ways[size] = _Way(step + start / max(size, 10), 0, start)
        return self._own_ways[size]

    def is_anchored(self, cuts: Cuts, cut: int, folds: int) -> bool:
        """Whether this many folds should depart from anchors here, or each walk its own path."""
        design, size = self._data.design, size_at(cuts, cut)
        if self._in_step or not self.may_anchor:
            return self.may_anchor
        room = design.columns.nbytes + 12 * design.rows * len(cuts.knots) + 2.5e6
        fits = 8 * design.p * self._anchor_columns(1.25 * size) <= room  # further into the batch
        # A path that is not yet known to its end will probably go on for half as long again.
        ahead = max(cuts.n_cells - cut, cut / 2 * (cuts.penalties[-1] > 0), 1)
        seconds = self._on_anchors(size, folds).seconds if fits else math.inf
        if seconds < step_seconds(self._data.reduced, size):
            return True  # which spares a small fit the longer reckoning
        return seconds < self._alone(size).seconds + self.arrival_seconds(cuts, cut) / ahead

    def arrival_seconds(self, cuts: Cuts, cut: int) -> float:
        """Guess what it costs to put one fold on its own path at a cut."""
        size, first, design = size_at(cuts, cut), joins_from(self._data), self._data.design
        walk = cuts.segments[cut] * self._alone(size // 2).seconds + self._alone(0).opening_seconds
        if first is None or size < first:
            return walk
        if sweeps_from(design) is not None:
            return self._alone(size).opening_seconds
        # A descent takes about a step for each departure, and may have to walk on from there.
        joined = min(size, int(FULLEST_JOIN * design.rows))
        steps = 4 + 1.5 * self._usual_departures(joined)
        if joined < size:
            steps += cuts.segments[cut] - int((cuts.trace.knots[:, SIZE] >= joined).argmax())
        return min(walk, steps * self._alone(size).seconds)

    def _way(self, cuts: Cuts, cut: int, folds: int) -> _Way:
        size = size_at(cuts, cut)
        anchored = self.is_anchored(cuts, cut, folds)
        return self._on_anchors(size, folds) if anchored else self._alone(size)

    def seconds(self, cuts: Cuts, first: int, last: int, folds: int) -> float:
        """Guess what it costs to take this many folds between two cuts."""
        step = max((last - first) // 3, 8)
        cells = range(first + min(step, last - first) // 2, last, step)
        total = sum(self._way(cuts, cell, folds).seconds for cell in cells)
        return folds * (cuts.segments[last] - cuts.segments[first] + 1) * total / len(cells)

    def own_seconds(self, cuts: Cuts, first: int, last: int) -> float:
        """Guess what it costs one fold to walk its own path between two cuts."""
        knots = cuts.segments[last] - cuts.segments[first] + 1
        return fold_seconds(self._data, knots, size_at(cuts, first))

    def own_step_seconds(self, cuts: Cuts, cut: int) -> float:
        way = self._alone(size := size_at(cuts, cut))
        return way.seconds - way.opening_seconds / max(size, 10)

    def stride(self, cuts: Cuts, first: int, least_seconds: float) -> int:
        """Choose how many knots to go from a cut before looking at the curve again.

        Short strides waste little beyond the minimum, and long ones have less overhead.
        """
        folds = self._data.n_folds
        way = self._way(cuts, first, folds)
        worth = int(2 * least_seconds / (folds * way.seconds))
        step = way.seconds - way.opening_seconds / max(size_at(cuts, first), 10)
        least = 2 * way.window_knots or int(6 * way.opening_seconds / step)
        return max(cuts.segments[first] // 3, least, 10, worth)

    def _most_knots(self, folds: int) -> int:
        return _BATCH_BREAKPOINTS * self._data.n_folds // (folds * self._data.design.rows)

    def plan_alone(self, cuts: Cuts, first: int, last: int, folds: int) -> WindowBatch:
        """Plan a batch in which each fold walks its own path."""
        # A downdate costs as much as p knots, whose records are no larger than X.
        least = max(9, downdates(self._data) * self._data.design.p)
        last = cuts.after(first, max(self._most_knots(folds), least), last)
        return WindowBatch(first, last, self.own_step_seconds(cuts, first))

    def plan(self, cuts: Cuts, first: int, last: int, folds: int, joins: bool) -> WindowBatch:
        """Plan a batch from one cut towards another. With `joins`, most folds begin there."""
        design = self._data.design
        seconds, window_knots, anchor_seconds = self._way(cuts, first, folds)
        if not window_knots:
            return self.plan_alone(cuts, first, last, folds)
        knots = self._most_knots(folds)
        anchor_bytes = 8 * design.p * min(design.p, design.rows, 400)
        room = max(_LEAST_ANCHOR_BYTES, design.columns.nbytes)
        knots = min(knots, window_knots * max(int(room / anchor_bytes), 2))
        # Ctrl-C has to wait for a task, but two anchors can be built at once.
        brief = _MOST_TASK_SECONDS / (seconds * max(folds / _MOST_BLOCKS, 8))
        knots = min(knots, max(int(brief), 2 * window_knots))
        last = cuts.after(first, max(knots, window_knots), last)
        knots = cuts.segments[last] - cuts.segments[first]
        if anchor_seconds > self._least_task and knots > 0.8 * window_knots:
            # An even number of anchors suits two threads.
            window_knots = knots // (2 * max(round(knots / window_knots / 2), 1)) + 2
        # An anchor is best in its window's middle, but folds join and go in step from its start.
        middle = last if self._in_step else first
        joins = joins and folds * seconds * window_knots > anchor_seconds
        if not self._in_step and (joins or first == 0):
            # The path soon leaves the empty model too far to prove any column clear from there.
            opening = _OPENING_KNOTS if first == 0 and design.screened else window_knots
            middle = cuts.after(first, opening, last)
        windows = cuts.windows(first, middle, window_knots, False) if first < middle else []
        windows += cuts.windows(middle, last, window_knots, True) if middle < last else []
        gram = self._gram(cuts, last)
        return WindowBatch(first, last, seconds, windows, self._in_step, anchor_seconds, gram)

    def _gram(self, cuts: Cuts, cut: int) -> Gram:
        """Tall data has all of it already, and a path that grows long will probably want it."""
        n, p = self._data.design.rows, self._data.design.p
        if self._data.compression or p <= min(_WIDEST_GRAM * n, 8 * size_at(cuts, cuts.n_cells)):
            return Gram.WHOLE
        return Gram.ROWS if n * p > _WORTH_GRAM_ROWS and 2 * size_at(cuts, cut) < n else Gram.NONE

    def block(self, batch: WindowBatch, folds: int) -> int:
        """Choose how many folds go through a batch's windows as one task."""
        seconds = folds * batch.seconds * (batch.last - batch.first + 1)
        # An even number of equal blocks suits two threads.
        pairs = int(min(seconds / (3 * self._least_task + 1e-12) + 0.6, _MOST_BLOCKS / 2))
        least = folds / (2 * pairs or 1)
        tile = min(
            2 ** int(max(math.log2(folds) - 3.5, 0)), 64 if self._data.design.p <= 512 else 32
        )
        return min(tile * math.ceil(least / tile), folds)

    def tasks(self, folds: int, seconds: float, active: int) -> list[slice]:
        """Divide some folds, which walk their own paths for these seconds each, among tasks."""
        size = max(round(self._least_task / seconds), folds // _MOST_BLOCKS, 1)
        if self._data.design.screened and folds >= 12:
            size = max(size, min(walkers_at_once(self._data, active), math.ceil(folds / 2)))
        # An even number of equal tasks suits two threads.
        count = 2 * math.ceil(folds / size / 2) if folds > size else 1
        return equal_parts(folds, count)


def size_at(cuts: Cuts, cut: int) -> int:
    return int(cuts.trace.knots.item(cuts.segments[cut], SIZE))
