"""The exact curve where it is needed, and a floor under it everywhere else."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.blocks import WindowBatch
from ..folds.plan import Cuts
from ..folds.records import RecordedErrors, errors_at
from ..folds.walker import FoldWalker, RestartNeeded
from .bonus import Bonus
from .chunk import CurveChunk
from .exact import chunks_of, spans_of
from .floor import Residuals, least_errors
from .inflater import WORTH_A_JOIN
from .interval import Interval
from .planner import Planner
from .precedent import Precedent

# A floor proves something only by this share of |y|, in root sum of squares. The folds' errors are
# accurate to 1e-9 of y's spread, and the residuals to a few times that of |y|.
_MARGIN = 1e-7
# Below this share of the largest λ, a fold's coefficients can be so large that precision ends.
_FRAGILE = 1e-5
_CELLS_ON_DEMAND = 16
_WORTH_SCOUTING = 10  # cells


class LazyCurve:
    """`scale` times Σ e_i², on a full path that is known to its end.

    Unless it is to `store` them, it forgets the chunks that it has handed on, and keeps the floor.
    """

    def __init__(
        self,
        data: Data,
        cuts: Cuts,
        by_norm: bool,
        scale: float,
        store: bool,
        precedent: Precedent | None,
        workers: Workers,
    ) -> None:
        self._data, self.cuts, self._scale, self._store = data, cuts, scale, store
        self._residuals = Residuals(data, cuts, workers)
        self._floor = self._residuals.floor.copy()
        """The best that is known in each cell."""
        self._walker = FoldWalker(data, by_norm, set())
        self._bonus = Bonus(data, cuts, self._residuals, self._floor, by_norm)
        self._planner = Planner(data, cuts, self._residuals, self._bonus, self._walker, precedent)
        self._no_folds = np.zeros(data.n_folds, bool)
        self._intervals = [Interval(0, cuts.n_cells, self._no_folds, self._residuals.floor)]
        self._batch: WindowBatch | None = None
        self._put_off = 0
        """The cut up to which a search has left cells for later, beyond its first."""
        self.limit, self._end, self._handed_on = math.inf, cuts.n_cells, -math.inf
        """Where precision is known to end, the cut after that, and the furthest chunk given out."""
        self._secure = cuts.n_cells
        """Precision can end unseen from this cell on, so exact cells beyond it leave no gap."""
        if data.compression is None or not data.compression.by_cholesky:
            fragile = np.less(cuts.penalties[1:], _FRAGILE * data.design.ceiling)
            self._secure = int(np.append(fragile, True).argmax())

    def known(self) -> list[CurveChunk]:
        """Return the chunks that are at hand, in order."""
        own = [each for each in self._intervals if each.first < min(self._end, self._secure + 1)]
        return [chunk for interval in own for chunk in interval.chunks or ()]

    def floor(self, positions: Floats) -> Floats:
        cells = np.searchsorted(self.cuts.positions[1:-1], positions)
        return self._scale * self._floor[cells]

    def precedent(self) -> Precedent | None:
        return Precedent.of(self._data, self.cuts, self._excess) if self._store else None

    def _excess(self, cut: int) -> Floats:
        """Return each fold's excess at a cut, or NaN if it has not been walked up to there."""
        interval, rows = self._intervals[self._index(cut - 1)], self._data.design.rows
        sets = [each for part in interval.within(cut - 1, cut).parts for each in part.sets]
        errors = errors_at(RecordedErrors(sets), self.cuts.positions[cut], rows, Workers())
        excess = self._residuals.excess(cut, np.arange(self._data.n_folds), errors)
        return np.where(interval.walked, excess, np.nan)

    def missing(self, first: int = 0, last: float = math.inf) -> list[tuple[int, int, int]]:
        """List (cut, later cut, number of folds) for what is not yet walked between two cuts."""
        return [
            (low, high, int(np.count_nonzero(~each.walked)))
            for each in self._intervals
            if each.chunks is None
            and (low := max(each.first, first)) < (high := int(min(each.last, last, self._end)))
        ]

    def seconds(self, first: int = 0, last: float = math.inf) -> float:
        """Guess what it would cost to have all of the curve between two cuts."""
        return sum(
            self._walker.strategy.seconds(self.cuts, *run) for run in self.missing(first, last)
        )

    def search(
        self, last: int, level: Callable[[], float], workers: Workers, progress: Progress
    ) -> Iterator[CurveChunk]:
        """Yield chunks that hold all that is under a level before a cut, the likeliest first."""
        first, self._planner.searching, self._put_off = self.first_cell(last), True, 0
        try:
            yield from self.chunks(first, last, level, workers, progress)
        finally:
            first, self._planner.searching = max(first, self._put_off), False
        if first and self._scout(first, level(), workers, progress):
            first, last = self.first_cell(first), first
            yield from self.chunks(first, last, level, workers, progress)
        yield from self.chunks(0, first, level, workers, progress)

    def first_cell(self, last: int) -> int:
        """Say where a search for the minimum before a cut had best begin."""
        cell = min(self._planner.guide.first_cell(), self._secure, last - 1)
        # Folds on their own paths would pass the earlier cells anyway.
        return cell * self._walker.strategy.is_anchored(self.cuts, cell, self._data.n_folds)

    def _scout(self, last: int, level: float, workers: Workers, progress: Progress) -> bool:
        """If a few folds have misled the search, walk them up to a cut, and say so."""
        first = int(np.append(self._floor[:last] <= level / self._scale, True).argmax())
        if last - first < _WORTH_SCOUTING or last > self._end:
            return False
        if not len(folds := self._planner.outliers(workers)):
            return False
        while first < min(last, self._end):
            interval = self._intervals[self._index(first)]
            if len(lacking := folds[~interval.walked[folds]]):
                self._add(lacking, first, min(interval.last, last), True, workers, progress)
            first = self._intervals[self._index(first)].last
        self._planner.guide.absorb(folds, self._floor[:last])
        self._planner.scouts = len(folds)
        return True

    def around(self, positions: Floats) -> list[tuple[int, int]]:
        """Choose runs of cells that hold these positions, and that are worth a walk each."""
        edges, runs = np.array(self.cuts.positions[1:-1]), list[tuple[int, int]]()
        cells = np.union1d(edges.searchsorted(positions), edges.searchsorted(positions, "right"))
        for cell in np.unique(np.minimum(cells, self._end - 1)).tolist():
            if runs and cell < runs[-1][1]:
                continue
            interval = self._intervals[self._index(cell)]
            first, last = interval.first, interval.last
            if interval.chunks is None:
                # Asking for one point after another should cost little more than asking for all.
                aligned = cell - cell % _CELLS_ON_DEMAND
                first, last = max(first, aligned), min(last, aligned + _CELLS_ON_DEMAND)
            runs.append((runs.pop()[0] if runs and runs[-1][1] >= first else first, last))
        return runs

    def chunks(
        self,
        first: int,
        last: int,
        level: Callable[[], float] | None,
        workers: Workers,
        progress: Progress,
    ) -> Iterator[CurveChunk]:
        """Yield in order the chunks between two cuts, or enough to hold all that is under a level.

        The level may fall as chunks are read. The first chunk may begin before `first`.
        """
        try:
            while first < min(last, self._end):
                first, found = self._step(first, last, level, workers, progress)
                yield from found
        finally:
            self._batch, self._planner.latest = None, self._planner.latest if self._store else None
            self._walker.rest()

    def _step(
        self,
        cell: int,
        last: int,
        level: Callable[[], float] | None,
        workers: Workers,
        progress: Progress,
    ) -> tuple[int, list[CurveChunk]]:
        """Pass settled cells, or else walk some folds. Return the next cell, and any chunks."""
        interval = self._intervals[self._index(cell)]
        if interval.chunks is not None and self._secure < interval.first:
            gap = self._intervals[self._index(self._secure)]
            if gap.chunks is None:
                self._complete(self._secure, interval.first, workers, progress)
            else:
                self._leave(gap)
            return cell, []
        if interval.chunks is not None:
            return interval.last, self._leave(interval)
        bar = math.inf
        if level is not None:
            bar = (math.sqrt(level() / self._scale) + _MARGIN * self._data.design.y_norm) ** 2
        stop = min(interval.last, last, self._end)
        unproved = cell + (~(self._floor[cell:stop] > bar)).nonzero()[0]
        if len(unproved) == 0:
            self._leave(interval)
            return stop, []
        ahead = cell, min(last, self._end)
        progress.expect(lambda: self._forecast(*ahead, bar) if level else self.seconds(*ahead))
        if level is None:
            self._complete(*ahead, workers, progress)
        elif not self._planner.lift(interval, unproved, bar, workers, progress):
            end = unproved.item(np.append(np.diff(unproved) > WORTH_A_JOIN, True).argmax()) + 1
            first = unproved.item(0)
            folds, begin, end = self._planner.next(interval, first, end, bar, workers, progress)
            if len(folds):
                self._add(folds, begin, end, True, workers, progress)
            if begin > first and self._planner.searching:
                cell = self._put_off = begin
        return cell, []

    def _forecast(self, first: int, last: int, bar: float) -> float:
        def walked(cell: int) -> int:
            return int(np.count_nonzero(self._intervals[self._index(cell)].walked))

        return self._planner.forecast(first, last, bar, walked)

    def _leave(self, interval: Interval) -> list[CurveChunk]:
        chunks = interval.chunks or []
        if chunks:
            self._handed_on = max(self._handed_on, chunks[-1].stop)
            self._secure = max(self._secure, interval.last)
        if not self._store:
            interval.floor = self._residuals.floor[interval.first : interval.last]
            interval.walked, interval.parts, interval.chunks = self._no_folds, [], None
        return chunks

    def _add(
        self,
        folds: Indices,
        first: int,
        last: int,
        with_floor: bool,
        workers: Workers,
        progress: Progress,
    ) -> None:
        """Walk one batch of some folds that the cells lack, from one cut towards another."""
        cuts, walker, interval = self.cuts, self._walker, self._intervals[self._index(first)]
        batch: WindowBatch | None
        if with_floor and self._planner.layers.begun[first]:
            batch, self._batch = walker.strategy.plan_alone(cuts, first, last, len(folds)), None
        elif (batch := self._reused(interval, first, last, len(folds))) is None:
            self._batch = None  # its anchors go before others are built
            batch = walker.plan(cuts, first, last, folds)
            self._batch = batch if batch.windows else None
        parts, limit = walker.walk(cuts, batch, folds, workers, progress)
        self._end_at(limit)
        changed, walked = slice(self._split(batch.first), self._split(batch.last)), []
        for old in self._intervals[changed]:
            walked.append(replace(old, walked=old.walked.copy(), parts=old.parts + parts))
            walked[-1].walked[folds] = True
            if old.first < self._end and (with_floor or walked[-1].walked.all()):
                self._add_up(walked[-1], workers)
        self._intervals[changed] = walked
        ended = [part for part in parts if part.last == batch.last]
        self._planner.latest = batch.last, folds, ended

    def _reused(self, interval: Interval, first: int, last: int, folds: int) -> WindowBatch | None:
        """Return windows of the last batch that will serve, if their anchors are worth keeping."""
        batch = self._batch
        if batch is None or not batch.first <= first < batch.last:
            return None
        batch = batch.around(first, last)
        spare = first - batch.first + max(batch.last - last, 0)
        fits = interval.first <= batch.first and batch.last <= interval.last
        return batch if fits and spare * folds * batch.seconds < batch.anchor_seconds else None

    def _complete(self, first: int, last: int, workers: Workers, progress: Progress) -> None:
        """Walk one batch of the folds that the cells from `first` lack, whatever their floor."""
        index = self._index(first)
        lacking, end = ~self._intervals[index].walked, self._intervals[index].last
        count = int(np.count_nonzero(lacking))
        # Anchors serve all folds at once, but a fold on its own had better go far in one walk.
        if not self._walker.strategy.is_anchored(self.cuts, first, count):
            for interval in self._intervals[index + 1 :]:
                common = lacking & ~interval.walked
                if end >= last or 2 * np.count_nonzero(common) < count:
                    break
                lacking, end = common, interval.last
        self._add(lacking.nonzero()[0], first, min(end, last), False, workers, progress)

    def _split(self, cut: int) -> int:
        """Make an interval begin at a cut, and return its index."""
        index = self._index(cut)
        old = self._intervals[index]
        if old.first < cut < old.last:
            self._intervals[index : index + 1] = (
                old.within(old.first, cut),
                old.within(cut, old.last),
            )
        return index + (old.first < cut)

    def _end_at(self, limit: float) -> None:
        if limit < self.limit:
            if limit < self._handed_on:
                raise RestartNeeded([])
            self.limit, self._end = limit, self.cuts.cell_of(limit) + 1
            for interval in self._intervals:
                if interval.chunks and interval.chunks[-1].stop > limit > interval.chunks[0].start:
                    raise RestartNeeded([])

    def _add_up(self, interval: Interval, workers: Workers) -> None:
        """Give an interval its chunks, or else its floor."""
        data, first, last = self._data, interval.first, min(interval.last, self._end)
        spans = spans_of(self.cuts, interval.parts, first, last, self.limit)
        walked = int(np.count_nonzero(interval.walked))
        kinks = (last - first) * walked
        if walked == data.n_folds:
            interval.chunks = chunks_of(spans, self._scale, kinks, workers)
            floor = min(chunk.turns[:, 1].min() for chunk in interval.chunks) / self._scale
        else:
            rows = data.rows_of(interval.walked)
            floor = least_errors(self.cuts, spans, kinks, workers)
            floor += self._residuals.least(first, last, rows, workers)
            interval.floor = np.append(floor, interval.floor[last - first :])
            self._bonus.renew(interval, last, workers)
        np.maximum(self._floor[first:last], floor, out=self._floor[first:last])

    def _index(self, cell: int) -> int:
        return bisect_right(self._intervals, cell, key=attrgetter("first")) - 1
