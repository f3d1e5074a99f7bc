"""Choosing the next round of a proof: which folds to walk and how far, or to inflate instead.

A `bar` is the sum of squares that the floor has to pass. These choices cost only time.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Indices
from ..folds.plan import Cuts
from ..folds.records import Part, RecordedErrors, errors_at
from ..folds.walker import FoldWalker
from ..path.costs import sweeps_from
from ..path.working_set import covers_all_columns
from .bonus import Bonus
from .floor import Residuals
from .inflater import Inflater
from .interval import Interval
from .layers import Layers, is_square
from .precedent import Precedent
from .proof import Guide

WORTH_A_ROUND = 1e-3
"""Seconds: about what it costs to walk some folds apart from the rest, and find their floor."""
_FORECAST_CELLS = 13


def prefetch(data: Data, workers: Workers) -> None:
    """While one thread walks the full path, let another find what it and the proof will want."""
    design = data.design
    if data.compression or sweeps_from(design) is None or not covers_all_columns(design):
        return
    workers.prefetch(lambda: design.gram(workers.check))
    if is_square(data):
        workers.prefetch(lambda: design.interpolant_errors(workers.check))


class Planner:
    def __init__(
        self,
        data: Data,
        cuts: Cuts,
        residuals: Residuals,
        bonus: Bonus,
        walker: FoldWalker,
        precedent: Precedent | None,
    ) -> None:
        self._data, self._cuts, self._residuals = data, cuts, residuals
        self._bonus, self._floor = bonus, bonus.floor
        self._walker, self._strategy = walker, walker.strategy
        self.guide = Guide(data, cuts, residuals.floor.copy())
        self.inflater = Inflater(data, cuts, residuals, bonus, self.guide, self._strategy)
        self._precedent = precedent if precedent and precedent.n_folds == data.n_folds else None
        self.layers = Layers(data, cuts, residuals, self.guide, self._strategy, self._precedent)
        self.searching = False
        """Whether the bar is the least error so far, which may yet fall."""
        self.scouts = 0
        """How many folds have been sent ahead of the search."""
        self.latest: tuple[int, Indices, list[Part]] | None = None
        """Where the last walk ended, its folds and their records, until the guide has seen them."""

    def outliers(self, workers: Workers) -> Indices:
        """Name the few folds, if any, that have misled the search."""
        if self._precedent is not None:
            return np.empty(0, np.intp)
        self._observe(workers)
        return self.guide.outliers()

    def lift(
        self, interval: Interval, cells: Indices, bar: float, workers: Workers, progress: Progress
    ) -> bool:
        """Once the minimum seems past, try to prove some cells without folds. Say if it has."""
        if bar == math.inf or not self.inflater.may_help(cells):
            return False
        self._observe(workers)
        if past := self.guide.is_past(bar):
            self.inflater.lift(interval, cells, bar, workers, progress)
        return past

    def next(
        self,
        interval: Interval,
        first: int,
        last: int,
        bar: float,
        workers: Workers,
        progress: Progress,
    ) -> tuple[Indices, int, int]:
        """Choose folds to lift the cells from `first` over a bar, and their own two cuts.

        There are none if it has inflated the residuals instead. In a search they may begin later,
        if the cells before should clear the minimum once that is known.
        """
        walked, layers = interval.walked, self.layers
        if not layers.suit(first, last, bar):
            if self._precedent is not None:
                floor = self._floor[first:last]
                folds, last = self._precedent.plan(self._cuts, first, floor, bar, walked)
                return folds, first, last
            if stride := self._stride(interval, first, last, bar, workers):
                return stride[0], first, stride[1]
        if not walked.any() and self._precedent is None:
            return layers.next(first, last, bar, None, walked)
        floor = self._floor[first:last]
        rest = self._bonus.rest(first, layers.rest(first, interval.floor_in(first, last), walked))
        short = (min(bar, (floor + rest).min()) if self.searching else bar) - floor
        if self.inflater.ease(interval, first, short, rest, bar, workers, progress):
            return np.empty(0, np.intp), first, last
        return layers.next(first, last, bar, short / rest, walked)

    def _stride(
        self, interval: Interval, first: int, last: int, bar: float, workers: Workers
    ) -> tuple[Indices, int] | None:
        """Choose folds for a short way, unless they turn out too few to be worth anchors."""
        cuts, strategy, walked = self._cuts, self._strategy, interval.walked
        folds, worth = (~walked).nonzero()[0], WORTH_A_ROUND * (1 + self._data.design.rows / 10_000)
        if len(folds) + self.scouts >= self._data.n_folds:
            last = cuts.after(first, strategy.stride(cuts, first, worth), last)
        if bar == math.inf or (all_of := strategy.seconds(cuts, first, last, len(folds))) <= worth:
            return folds, last
        self._observe(workers)
        self.inflater.advise(first)
        if (rest := self.guide.rest(first, interval.floor_in(first, last), walked)) is not None:
            wanted = ((bar - self._floor[first:last]) / self._bonus.rest(first, rest)).max()
            costs = 1.0 + 0.5 * (self._walker.reach != first)
            folds = self.guide.choose(wanted, walked, costs, int(0.5 * len(folds) * worth / all_of))
        anchored = walked.any() or strategy.is_anchored(cuts, first, len(folds))
        return (folds, last) if anchored else None

    def forecast(self, first: int, last: int, bar: float, walked: Callable[[int], int]) -> float:
        """Guess what is left of the cost of a proof, given how many folds each cell has."""
        edges = np.unique(np.linspace(first, last, _FORECAST_CELLS).round().astype(np.intp))
        cells, bar, total = (edges[:-1] + edges[1:]) // 2, self.guide.likely(bar), 0.0
        needed = self.guide.folds(cells, bar)
        for low, high, cell, folds in zip(edges[:-1], edges[1:], cells, needed, strict=True):
            if (folds := int(folds - walked(cell))) > 0 and not self._floor[cell] > bar:
                walking = self._strategy.seconds(self._cuts, low, high, folds)
                total += min(walking, (high - low) * self.inflater.cell_seconds(cell, bar))
        return total

    def _observe(self, workers: Workers) -> None:
        if self.latest is None:
            return
        (cut, folds, parts), self.latest = self.latest, None
        records = RecordedErrors([each for part in parts for each in part.sets])
        errors = errors_at(records, self._cuts.positions[cut], self._data.design.rows, workers)
        self.guide.observe(cut - 1, folds, self._residuals.excess(cut, folds, errors))
