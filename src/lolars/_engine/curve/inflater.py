"""Choosing the windows in which to inflate the residuals.

A window may clear a bar by itself, or only leave fewer folds to walk. A long one is cheap, but its
core lacks the columns that enter or leave in it. These choices cost only time.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import Cuts
from ..folds.strategy import Strategy
from ..path.trace import SIGN, SIZE
from .bonus import Bonus
from .core_tableau import is_wide
from .floor import Residuals
from .inflation import Inflated, window_seconds
from .interval import Interval
from .proof import Guide, share_of_folds

WORTH_A_JOIN = 40
"""Cells: folds had better walk on through fewer than stop and join again."""
_LEAST_SECONDS = 0.03  # for all folds to walk the cells in question
_LEAST_EASED = 0.05  # seconds, for the folds that they need
_PRICE = 1.3  # of a window, over its guessed time: each round of folds has to renew it
_LONGEST = 200  # cells
_CROWDED = 0.9  # active columns a row
_FEW_COLUMNS = 30
_CHEAP_TABLEAU = 3e8  # multiplications
_LENGTHS = np.array([8, 12, 20, 32, 48, 72])  # of windows that leave some folds to walk


class Inflater:
    def __init__(
        self,
        data: Data,
        cuts: Cuts,
        residuals: Residuals,
        bonus: Bonus,
        guide: Guide,
        strategy: Strategy,
    ) -> None:
        self._data, self._cuts, self._residuals = data, cuts, residuals
        self._bonus, self._floor, self._guide, self._strategy = bonus, bonus.floor, guide, strategy
        # On wide data folds must walk the path's end, and they pass the rest on their way.
        suits = not (data.grouped or is_wide(data))
        self._longest = np.full(cuts.n_cells, _LONGEST * suits)
        """How long a window from each cell may be. One that fails is tried again shorter."""
        self._yields = np.ones(cuts.n_cells)
        """What the last window up to each cell gained, over what was foreseen."""

    def may_help(self, cells: Indices) -> bool:
        """Whether any of some ascending cells is still worth a try."""
        if self._longest[cells].any():
            first, last = cells.item(0), cells.item(-1) + 1
            if self._strategy.seconds(self._cuts, first, last, self._data.n_folds) > _LEAST_SECONDS:
                return True
            self._longest[cells] = 0
        return False

    def lift(
        self, interval: Interval, cells: Indices, bar: float, workers: Workers, progress: Progress
    ) -> None:
        """Raise the floor of some ascending cells over a bar, wherever that is worth while."""
        proved = self._floor > bar
        cells = cells[(self._longest[cells] > 0) & ~proved[cells]]
        folds = self._guide.folds(cells, bar)

        def windows(part: slice) -> Iterator[tuple[int, int]]:
            hoped = proved.copy()  # the other stretches will probably be proved too
            hoped[cells], hoped[cells[part]] = True, False
            return self._plan(cells[part], folds[part], hoped, bar)

        self._inflate(interval, cells, cells + 1, windows, bar, workers, progress)

    def ease(
        self,
        interval: Interval,
        first: int,
        short: Floats,
        rest: Floats,
        bar: float,
        workers: Workers,
        progress: Progress,
    ) -> bool:
        """Inflate the cells from `first` wherever that spares enough folds. Say if there were any.

        Their floor is `short` of a bar, and all the other folds would add the `rest` to it.
        They walk their own paths, so those that a cell needs also pass the cells before it.
        """
        if self._data.grouped:
            return False
        cuts, last = self._cuts, first + len(short)
        cells, others = slice(first, last), int(np.count_nonzero(~interval.walked))
        needed = others * share_of_folds(short / rest)
        marks = np.unique(np.linspace(first, last - 1, 4).astype(np.intp)).tolist()
        steps = [self._strategy.own_step_seconds(cuts, cut) for cut in marks]
        if needed.max() * len(short) * max(steps) < _LEAST_EASED:
            return False
        rows, lengths = self._data.design.rows, _LENGTHS[:, None]
        open_ = np.array([window is None for window in self._bonus.windows[cells]]) & (short > 0)
        open_ &= self._bonus.sizes[cells] < rows  # as a ridge term's may not be
        if not open_.any():
            return False
        plain = self._bonus.plain_part(interval, cells)
        bonus = (
            np.maximum((rest + plain) / (1 + self._bonus.gap(cells, lengths)) - plain, 0) * open_
        )
        eased = others * share_of_folds((short - bonus) / np.maximum(rest - bonus, 1e-3 * rest))
        needed, eased = (np.maximum.accumulate(x.T[::-1])[::-1].T for x in (needed, eased))
        savings = (needed - eased) * np.interp(np.arange(first, last), marks, steps)
        seconds = window_seconds(rows, self._bonus.sizes[cells], lengths, others / rows)
        windows = list(_best_windows(first, open_, savings, _PRICE * seconds))
        if windows:
            starts, ends = np.array(windows).T
            self._inflate(interval, starts, ends, windows.__getitem__, bar, workers, progress)
        return bool(windows)

    def _inflate(
        self,
        interval: Interval,
        starts: Indices,
        ends: Indices,
        windows: Callable[[slice], Iterable[tuple[int, int]]],
        bar: float,
        workers: Workers,
        progress: Progress,
    ) -> None:
        """Divide some runs of cells into stretches, and inflate the `windows` of each in order.

        A stretch begins a tableau, so it is long unless that is cheap. Whichever thread is free
        helps with the last.
        """
        sizes = np.maximum.accumulate(self._bonus.sizes[starts]) + _FEW_COLUMNS
        cheap = self._data.design.rows * self._bonus.sizes.max() ** 2 < _CHEAP_TABLEAU
        halvings = (np.log2(sizes[-1:] / sizes) * (1 + 1.5 * cheap)).astype(np.intp)
        edges = np.diff(halvings, prepend=-1, append=-1).nonzero()[0].tolist()
        parts = [slice(*pair) for pair in pairwise(edges)][::-1]

        def inflate(part: slice) -> None:
            last = ends.item(part.stop - 1)
            inflation = self._bonus.inflation(last, workers, progress)
            for window in windows(part):
                self._learn(self._bonus.add(inflation, interval, *window, bar), last)
                progress.advance(self._bonus.seconds(*window))

        seconds = sum(self._bonus.seconds(starts[p.start], ends[p.stop - 1]) for p in parts)
        workers.map(inflate, parts, seconds)

    def cell_seconds(self, cell: int, bar: float) -> float:
        """Guess what it costs for each cell to pass a bar here; infinite if it cannot be done."""
        end = self._reach(cell, self._cuts.n_cells, bar)
        return self._bonus.seconds(cell, end) / (end - cell) if end > cell else math.inf

    def advise(self, cell: int) -> None:
        """Tell the guide of the last window before a cell, if it has seen nothing so late."""
        near = self._bonus.windows[self._guide.cell + WORTH_A_JOIN + 1 : cell + WORTH_A_JOIN]
        if latest := next(filter(None, reversed(near)), None):
            gains = latest.gains
            gains = np.where(gains, gains, gains.sum() / max(np.count_nonzero(gains), 1))
            self._guide.suppose(latest.last - 1, gains * self._residuals.at(latest.last) ** 2)

    def _learn(self, found: Inflated, until: int) -> None:
        first, last = found.first, found.last
        self._longest[first:last] = np.minimum(self._longest[first:last], (last - first) * 2 // 3)
        gained, foreseen = found.bonus[-1], found.share * self._gains(first, last)[-1]
        if 0 <= gained < 10 * foreseen:
            self._yields[first:until] += 0.4 * (gained / foreseen - self._yields[first:until])

    def _gains(self, first: int, last: int) -> Floats:
        """Guess what a window from `first` adds to the floor at its end, for each end to `last`."""
        segments, knots = self._cuts.segments, self._cuts.trace.knots
        ends = np.array(segments[first + 1 : last + 1]) - segments[first]
        exits = (knots[segments[first] : segments[last] + 1, SIGN] == 0).cumsum()[ends]
        size = knots[segments[first], SIZE] + len(self._data.basis) - 1 - exits
        leverage = np.minimum(np.maximum(size, 0) / self._data.design.rows, 0.99)
        # This is GCV on the core, less what its signs take.
        square = (1 - 0.4 * leverage**2) / (1 - leverage) ** 2
        return np.asarray(self._residuals.floor[first:last] * (square - 1))

    def _plan(
        self, cells: Indices, folds: Floats, proved: NDArray[np.bool_], bar: float
    ) -> Iterator[tuple[int, int]]:
        """Yield windows for those of some cells where they should cost less than their `folds`.

        Each is to be inflated before the next is planned.
        """
        while len(cells):
            first = cells.item(0)
            count = int(cells.searchsorted(self._reach(first, cells.item(-1) + 1, bar)))
            end = cells.item(max(count, 1) - 1) + 1
            # Cells between proved ones would cost the folds a join.
            spared = count + WORTH_A_JOIN * (proved[first - 1] and proved[end : end + 1].all())
            walking = self._strategy.seconds(self._cuts, first, first + 1, int(folds[0]) + 1) / 2
            # Near the rank, folds that have had to begin would walk on in any case.
            crowded = self._bonus.sizes[first] > _CROWDED * self._data.design.rows
            caution = 1.2 if proved[first - 1] else 20 if crowded else 2.5
            if count and spared * walking > caution * self._bonus.seconds(first, end):
                yield first, end
                proved[first:end] = self._floor[first:end] > bar
            else:
                self._longest[cells[: cells.searchsorted(first + 4 + first // 16)]] = 0
            open_ = (self._longest[cells] > 0) & ~proved[cells]
            cells, folds = cells[open_], folds[open_]

    def _reach(self, first: int, last: int, bar: float) -> int:
        """Guess where a window from `first` should end, to pass a bar at the least cost a cell."""
        if (last := min(first + self._longest.item(first), last)) == first:
            return first  # tested here, as other threads may shorten it during a forecast
        gains = self._yields[first] * self._gains(first, last)
        shares = np.maximum(bar - self._residuals.floor[first:last], 0) / np.maximum(gains, 1e-300)
        count = int(np.append(shares < 0.97, False).argmin())
        if count < 2:
            return first + count
        # The rows with the largest residuals hold most of their squares.
        rows, cells = 1 - np.cbrt(1 - shares[:count]), np.arange(1, count + 1)
        seconds = window_seconds(self._data.design.rows, self._bonus.sizes.item(first), cells, rows)
        return first + 1 + int((seconds / cells).argmin())


def _best_windows(
    first: int, open_: NDArray[np.bool_], savings: Floats, seconds: Floats
) -> Iterator[tuple[int, int]]:
    """Yield windows that save more than they cost, given both by length and by cell."""
    cell, kinds = 0, np.arange(len(_LENGTHS))
    saved = np.pad(savings.cumsum(axis=1), ((0, 0), (1, 0)))
    while len(later := open_[cell:].nonzero()[0]):
        cell += later.item(0)
        ends = np.minimum(cell + _LENGTHS, cell + later.item(-1) - later.item(0) + 1)
        profits = (saved[kinds, ends] - saved[:, cell] - seconds[:, cell]) / (ends - cell)
        end = ends.item(profits.argmax() if profits.max() > 0 else 0)
        if profits.max() > 0:
            yield first + cell, first + end
        cell = end
