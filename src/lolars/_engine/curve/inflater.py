"""Choosing the windows in which inflated residuals should prove more cheaply than folds.

A long window is cheap, but its core lacks the columns that enter or leave in it. These choices
cost only time.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import Cuts
from ..folds.strategy import Strategy, size_at
from ..path.trace import SIGN, SIZE
from .floor import Residuals
from .inflation import Inflated, inflate
from .proof import Guide

WORTH_A_JOIN = 40
"""Cells: folds had better walk on through fewer than stop and join again."""
_LEAST_SECONDS = 0.03  # for all folds to walk the cells in question
_WINDOW_SECONDS = 3e-4
_WIDEST = 1.25  # columns a row; with more, most of the excess comes of columns that a fold adds
_LONGEST = 200  # cells
_WINDOWS_AT_ONCE = 6


class Inflater:
    def __init__(
        self,
        data: Data,
        cuts: Cuts,
        residuals: Residuals,
        guide: Guide,
        strategy: Strategy,
        by_norm: bool,
    ) -> None:
        self._data, self._cuts, self._residuals = data, cuts, residuals
        self._guide, self._strategy, self._by_norm = guide, strategy, by_norm
        self.floor = np.zeros(cuts.n_cells)
        suits = not data.grouped and data.design.p <= _WIDEST * data.design.rows
        self._longest = np.full(cuts.n_cells, _LONGEST * suits)
        """How long a window from each cell may be. One that fails is tried again shorter."""
        self._yields = np.ones(cuts.n_cells)
        """What the last window up to each cell gained, over what was foreseen."""
        self._factors: dict[int, Floats] = {}
        """Those of the windows that end a run, by their last cells."""

    def may_help(self, cells: Indices) -> bool:
        """Whether any of some ascending cells is still worth a try."""
        if self._longest[cells].any():
            first, last = cells.item(0), cells.item(-1) + 1
            if self._strategy.seconds(self._cuts, first, last, self._data.n_folds) > _LEAST_SECONDS:
                return True
            self._longest[cells] = 0
        return False

    def lift(self, cells: Indices, bar: float, workers: Workers, progress: Progress) -> None:
        """Raise the floor of some ascending cells over a bar, wherever that is worth while."""
        residuals = self._residuals

        def check() -> None:
            workers.check()
            progress.advance()

        def run(window: tuple[int, int]) -> Inflated:
            inflated = inflate(self._data, residuals, self._by_norm, window, bar, check)
            progress.advance(self._seconds(*window))
            return inflated

        while windows := list(islice(self._plan(cells, bar), _WINDOWS_AT_ONCE)):
            seconds = sum(self._seconds(*window) for window in windows)
            found = workers.map(run, windows[::-1], seconds)[::-1]
            for window, inflated in zip(windows, found, strict=True):
                self._keep(*window, inflated)

    def cell_seconds(self, cell: int, bar: float) -> float:
        """Guess what it costs for each cell to pass a bar here; infinite if it cannot be done."""
        end = self._reach(cell, self._cuts.n_cells, bar) if self._longest[cell] else cell
        return self._seconds(cell, end) / (end - cell) if end > cell else math.inf

    def advise(self, cell: int) -> None:
        """Tell the guide of the last window before a cell, if it has seen nothing so late."""
        latest = max((end for end in self._factors if end < cell + WORTH_A_JOIN), default=0)
        if latest > self._guide.cell + WORTH_A_JOIN:
            gains = self._factors[latest] ** 2 - 1
            gains[gains == 0] = gains.sum() / max(np.count_nonzero(gains), 1)
            self._guide.suppose(latest, gains * self._residuals.at(latest + 1) ** 2)

    def _keep(self, first: int, last: int, inflated: Inflated) -> None:
        np.maximum(self.floor[first:last], inflated.floor, out=self.floor[first:last])
        self._longest[first:last] = np.minimum(self._longest[first:last], (last - first) * 2 // 3)
        self._factors.pop(first - 1, None)
        self._factors[last - 1] = inflated.factors
        squares = self._residuals.at(last) ** 2
        share = squares[inflated.factors > 1].sum() / max(squares.sum(), 1e-300)
        gained = inflated.floor[-1] - self._residuals.floor[last - 1]
        if 0 <= gained < 10 * (foreseen := share * self._gains(first, last)[-1]):
            self._yields[first:] += 0.4 * (gained / foreseen - self._yields[first:])

    def _seconds(self, first: int, last: int) -> float:
        rows, size = self._data.design.rows, size_at(self._cuts, first)
        return float(_window_seconds(rows, size, last - first, 0.7))

    def _gains(self, first: int, last: int) -> Floats:
        """Guess what a window from `first` adds to the floor at its end, for each end to `last`."""
        segments, knots = self._cuts.segments, self._cuts.trace.knots
        ends = np.array(segments[first + 1 : last + 1]) - segments[first]
        exits = (knots[segments[first] : segments[last] + 1, SIGN] == 0).cumsum()[ends]
        size = knots[segments[first], SIZE] + len(self._data.basis) - 1 - exits
        leverage = np.clip(size / self._data.design.rows, 0, 0.99)
        # This is GCV on the core, less what its signs take.
        square = (1 - 0.4 * leverage**2) / (1 - leverage) ** 2
        return np.asarray(self._residuals.floor[first:last] * (square - 1))

    def _plan(self, cells: Indices, bar: float) -> Iterator[tuple[int, int]]:
        """Yield windows that cover those of some cells where they should cost less than folds."""
        cells = cells[(self._longest[cells] > 0) & ~(self.floor[cells] > bar)]
        folds, planned = self._guide.folds(cells, bar), -1
        while len(cells):
            first = cells.item(0)
            count = int(cells.searchsorted(self._reach(first, cells.item(-1) + 1, bar)))
            end = cells.item(max(count, 1) - 1) + 1
            # Cells between proved ones would cost the folds a join.
            follows = first == planned or self.floor[first - 1] > bar
            spared = count + WORTH_A_JOIN * (follows and (self.floor[end : end + 1] > bar).all())
            walking = self._strategy.seconds(self._cuts, first, first + 1, int(folds[0]) + 1) / 2
            if count and spared * walking > 2 * self._seconds(first, end):
                yield first, (planned := end)
            else:
                count = int(cells.searchsorted(first + 4 + first // 16))
                self._longest[cells[:count]] = 0
            cells, folds = cells[count:], folds[count:]

    def _reach(self, first: int, last: int, bar: float) -> int:
        """Guess where a window from `first` should end, to pass a bar at the least cost a cell."""
        last = min(first + self._longest.item(first), last)
        gains = self._yields[first] * self._gains(first, last)
        shares = np.maximum(bar - self._residuals.floor[first:last], 0) / np.maximum(gains, 1e-300)
        count = int(np.append(shares < 0.97, False).argmin())
        if count < 2:
            return first + count
        # The rows with the largest residuals hold most of their squares.
        rows, cells = 1 - np.cbrt(1 - shares[:count]), np.arange(1, count + 1)
        seconds = _window_seconds(self._data.design.rows, size_at(self._cuts, first), cells, rows)
        return first + 1 + int((seconds / cells).argmin())


def _window_seconds(rows: int, size: int, cells: ArrayLike, share: ArrayLike) -> Floats:
    """Guess what a window costs, if this share of the rows is inflated."""
    residuals = 4e-11 * np.multiply(cells, np.add(share, 1))
    per_entry = 1e-9 + residuals + np.multiply(share, 1.2e-8 + 2.7e-11 * size)
    core = size**2 * (4e-9 + 2.5e-11 * size)
    return np.asarray(_WINDOW_SECONDS + core + rows * (1e-7 + size * per_entry))
