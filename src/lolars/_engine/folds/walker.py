"""Taking any set of folds between two cuts, from wherever each was left, here or on a cluster."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from ..._runtime.cluster import Cluster, active_cluster
from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data, Walk
from ..design.design import Check, Floats, Indices
from ..design.gram_rows import GramRows
from ..native.tolerances import ACCURACY
from ..path.guide import Guide
from ..path.qr import ActiveQR
from .blocks import COUNT, ERROR, OFFSET, PENALTY, Block, WindowBatch, advance_blocks
from .leverage import doubtful_ends
from .plan import Cuts, Stop
from .qr_folds import Walked, find_guide, holds_interpreter, outlier_seconds, walk_folds
from .records import Part, RecordedErrors, RecordSet, errors_at
from .strategy import Strategy, size_at

_UNJOINED = np.array([[math.inf], [math.nan], [0], [0]])
_MOST_STALE = 20_000  # entries of `signs` that are kept though no fold may need them


class RestartNeeded(Exception):
    """Results that have been handed on are in doubt: start again with these folds unanchored."""

    def __init__(self, folds: list[int]) -> None:
        self.folds = folds


class _Task(NamedTuple):
    """Folds that walk their own paths."""

    points: dict[int, Floats | None]
    stops: list[Stop]
    coefs: dict[int, Floats]
    guide: Guide | None
    active: int
    """How many columns the full path has at the last stop."""
    seconds: float


class _Result(NamedTuple):
    walked: Walked
    coefs: dict[int, Floats]
    seconds: float


def _walk_tasks(
    by_norm: bool,
    data: Data,
    tasks: Sequence[_Task],
    workers: Workers,
    on_task: Callable[[_Result], None] = lambda _: None,
    check: Check = lambda: None,
) -> list[_Result]:
    def both_checks() -> None:
        workers.check()
        check()

    def walk(task: _Task) -> _Result:
        coefs = {fold: coef.copy() for fold, coef in task.coefs.items()}
        walked = walk_folds(
            data, task.points, task.stops, by_norm, coefs, both_checks, task.guide, task.active
        )
        result = _Result(walked, coefs, task.seconds)
        on_task(result)
        return result

    seconds, folds = sum(task.seconds for task in tasks), sum(len(task.points) for task in tasks)
    shared = not holds_interpreter(data, seconds / (folds or 1))
    return workers.map(walk, tasks, shared * seconds)


class FoldWalker:
    """Where each fold is, and the means to move it on.

    Attributes
    ----------
    reach
        The cut at which each fold's last walk ended.
    coefs
        If asked for: each fold's coefficients, summed over the cuts with their weights.
    """

    def __init__(
        self, data: Data, by_norm: bool, unanchored: set[int], with_coefs: bool = False
    ) -> None:
        self._data, self._by_norm, self.strategy = data, by_norm, Strategy(data)
        self.reach = np.zeros(data.n_folds, np.intp)
        self.coefs = np.zeros((data.n_folds, data.design.p)) if with_coefs else None
        self._table = np.zeros((4, data.n_folds))
        self._signs = np.empty(0)
        self._points: dict[int, tuple[int, Floats]] = {}
        """The cut at which a fold's last walk on its own path ended, and its point there."""
        self._passed: dict[int, tuple[int, Floats]] = {}
        """If a fold had to come from the empty model to reach a batch: its end and its records."""
        self._unanchored = unanchored | data.unanchored
        self.rest()

    def rest(self) -> None:
        """Let go of what only speeds up a run of walks."""
        self._cluster: Cluster | None = None
        self._factor: ActiveQR | None = None
        self._gram: GramRows | None = None
        self._guide: Guide | None = None

    def plan(self, cuts: Cuts, first: int, last: int, folds: Indices) -> WindowBatch:
        """Plan a batch for some folds, from one cut towards another."""
        joins = 2 * int(np.count_nonzero(self.reach.take(folds) == first)) < len(folds)
        return self.strategy.plan(cuts, first, last, len(folds), joins)

    def prepare(self, batch: WindowBatch, workers: Workers) -> None:
        """Build a batch's anchors, unless it has them or a cluster will."""
        if self._cluster is None and not batch.anchors:
            factor, self._factor = self._factor or ActiveQR(self._data.reduced.matrix), None
            known, self._gram = self._gram, None
            self._gram, self._factor = batch.build(self._data, workers, factor, known), factor

    def walk(
        self, cuts: Cuts, batch: WindowBatch, folds: Indices, workers: Workers, progress: Progress
    ) -> tuple[list[Part], float]:
        """Return the records of some ascending folds, and where the precision of one ran out."""
        self._cluster = self._cluster or active_cluster(self._data)
        table = before = self._states(folds, batch.first)
        parts, signs, limit = list[Part](), self._signs[:0], math.inf
        points: dict[int, Floats] = {}
        if batch.windows:
            parts, table, signs = self._on_anchors(cuts, batch, folds, before, workers, progress)
            self.strategy.observe(cuts, batch.last, len(signs) / 2 / len(folds))
        alone = (table[COUNT] < 0).nonzero()[0] if batch.windows else np.arange(len(folds))
        if len(alone):
            # Only a walk from the empty model settles a tie at which a join has failed.
            errors, afresh = before[ERROR, alone], self._unanchored
            if batch.windows:
                afresh = afresh.union(folds[alone[np.isnan(errors)]].tolist())
            part, points, limit = self._alone(cuts, batch, folds[alone], afresh, workers, progress)
            self._confirm(part, folds[alone], errors, cuts.positions[batch.first], limit)
            parts, table = [*parts, part], table.copy()
            table[:, alone] = _UNJOINED
            self._unanchored.update(folds[alone].tolist() if batch.windows else ())
        self._keep(folds, batch.last, table, signs, points)
        return parts, limit

    def _states(self, folds: Indices, cut: int) -> Floats:
        """Return the table for `advance_rows` of some folds at a cut."""
        every = len(folds) == len(self.reach)
        here = (self.reach if every else self.reach[folds]) == cut
        if cut and here.any():
            table = self._table if every else self._table.take(folds, axis=1)
            table = table if here.all() else np.where(here, table, _UNJOINED)
        else:
            table = _UNJOINED.repeat(len(folds), axis=1)
            table[PENALTY] = math.inf if cut else self._data.design.ceiling
        if self._unanchored:
            table = table.copy()
            table[COUNT, np.isin(folds, list(self._unanchored))] = -1
        return table

    def _keep(
        self, folds: Indices, cut: int, table: Floats, signs: Floats, points: dict[int, Floats]
    ) -> None:
        """Note that some folds are at a cut. Ctrl-C here, or before, leaves every state sound."""
        which = folds if len(folds) < len(self.reach) else slice(None)
        self.reach[which] = -1
        self._points.update((fold, (cut, point)) for fold, point in points.items())
        if which is folds:
            table[OFFSET] += len(self._signs)
            self._signs = np.concatenate([self._signs, signs])
            self._table[:, folds] = table
        else:
            self._table, self._signs = table, signs
        if len(self._signs) > _MOST_STALE + 2 * len(signs):
            self._drop_stale_signs()
        self.reach[which] = cut

    def _drop_stale_signs(self) -> None:
        counts = self._table[COUNT].astype(np.intp)
        if len(self._signs) > 2 * counts.sum():
            table, starts = self._table.copy(), counts.cumsum() - counts
            shifts = (table[OFFSET].astype(np.intp) - starts).repeat(counts)
            table[OFFSET] = starts
            self._table, self._signs = table, self._signs[shifts + np.arange(len(shifts))]

    def _on_anchors(
        self,
        cuts: Cuts,
        batch: WindowBatch,
        folds: Indices,
        table: Floats,
        workers: Workers,
        progress: Progress,
    ) -> tuple[list[Part], Floats, Floats]:
        data, size = self._data, self.strategy.block(batch, len(folds))
        blocks = []
        for first in range(0, len(folds), size):
            some = folds[first : first + size]
            coefs = None if self.coefs is None else self.coefs[some]
            blocks.append(Block(some, table[:, first : first + size], self._signs, coefs))
        runs, seconds = batch.parts(len(folds)), batch.seconds * (batch.last - batch.first)

        def on_block(block: Block) -> None:
            progress.advance(seconds * len(block.folds))

        if self._cluster is not None:
            advance = partial(advance_blocks, replace(batch, anchors=[]), runs, self._by_norm)
            blocks = self._cluster.map(advance, blocks, on_block)
        else:
            self.prepare(batch, workers)
            blocks = advance_blocks(batch, runs, self._by_norm, data, blocks, workers, on_block)
        signs = np.concatenate([block.signs for block in blocks])
        table, offset = np.concatenate([block.table for block in blocks], axis=1), 0
        for first, block in zip(range(0, len(folds), size), blocks, strict=True):
            if offset:
                table[OFFSET, first : first + size] += offset
            offset += len(block.signs)
            if self.coefs is not None:
                self.coefs[block.folds] = block.coefs
        table[COUNT, doubtful_ends(data, cuts, batch.windows[-1], folds, table, signs)] = -1
        failed = (table[COUNT] < 0).nonzero()[0]
        for index in set((failed // size).tolist()):
            for records in blocks[index].records:
                records.withdraw(failed[failed // size == index] % size)
        parts = [
            Part(batch.windows[run][0].first, batch.windows[run][-1].last, list(sets))
            for run, *sets in zip(runs, *(block.records for block in blocks), strict=True)
        ]
        return parts, table, signs

    def _alone(
        self,
        cuts: Cuts,
        batch: WindowBatch,
        folds: Indices,
        afresh: set[int],
        workers: Workers,
        progress: Progress,
    ) -> tuple[Part, dict[int, Floats], float]:
        """Walk each fold's own path: from its point if that is near enough, or else by a join.

        Those that are to walk `afresh` never join.
        """
        if not batch.windows:
            self._gram = None  # these walks need its memory
        groups: dict[tuple[bool, bool], dict[int, Floats | None]] = {}
        known: dict[int, Floats] = {}
        for fold in folds.tolist():
            if fold in self._passed and batch.last <= self._passed[fold][0]:
                known[fold] = self._passed[fold][1]
                continue
            may_join = fold not in afresh
            cut, point = self._points.get(fold, (0, None))
            # A sum of coefficients must take up where it was left.
            earliest = may_join * batch.first // 2 if self.coefs is None else batch.first
            point = point if earliest <= cut <= batch.first else None
            groups.setdefault((point is None, may_join), {})[fold] = point
        tasks, walks = [], []
        for (fresh, may_join), points in sorted(groups.items(), reverse=True):
            ends = range(0 if fresh else batch.first + 1, batch.last + 1)
            ends = range(0) if self.coefs is None else ends
            stops = [(cuts.positions[cut], cuts.weights[cut]) for cut in ends if cuts.weights[cut]]
            if not cuts.weights[batch.last]:
                stops.append((cuts.positions[batch.last], 0.0))
            start = min(cuts.positions[batch.first], stops[0][0])
            guide = find_guide(self._data, cuts.trace, start, self._by_norm, may_join)
            guide = self._guide = guide and guide.sharing(self._guide)
            walks.append(Walk(np.array(list(points)), fresh, may_join, start, stops[-1][0]))
            joins = guide is not None and guide.position is not None
            way = replace(batch, first=0) if fresh and not joins else batch
            seconds = self.strategy.own_seconds(cuts, way.first, way.last)
            seconds += outlier_seconds(self._data, len(folds)) if batch.windows else 0
            active = size_at(cuts, batch.last)
            for part in self.strategy.tasks(len(points), seconds, active):
                own = dict(islice(points.items(), part.start, part.stop))
                coefs = {} if self.coefs is None else {f: self.coefs[f] * (not fresh) for f in own}
                tasks.append(_Task(own, stops, coefs, guide, active, seconds * len(own)))
        walk = partial(_walk_tasks, self._by_norm)

        def on_task(result: _Result) -> None:
            progress.advance(result.seconds)

        if self._cluster is None or not tasks:
            results = walk(self._data, tasks, workers, on_task, progress.advance)
        else:
            results = self._cluster.map(walk, tasks, on_task)
        if self.coefs is None and not self._data.design.has_ridge:
            self._data.walks += walks
        ended: dict[int, Floats] = {}
        for walked, coefs, _ in results:
            ended.update(walked.points)
            walked.batch.align(cuts.positions[batch.first], cuts.positions[batch.last])
            if self.coefs is not None:
                self.coefs[list(coefs)] = list(coefs.values())
            elif batch.first:
                self._note_passed(walked, cuts, batch.last)
        sets = [result.walked.batch for result in results]
        if known:
            sets.append(RecordSet.of(list(known.values()), list(map(self._data.held_out, known))))
        limit = min((result.walked.limit for result in results), default=math.inf)
        return Part(batch.first, batch.last, sets), ended, limit

    def _note_passed(self, walked: Walked, cuts: Cuts, last: int) -> None:
        data, starts = walked.batch.data, walked.batch.starts.tolist()
        for fold, (low, high) in zip(walked.points, pairwise(starts), strict=True):
            if low < high and data.item(low) <= cuts.positions[0] and walked.limit == math.inf:
                self._passed[fold] = last, data[low:high]

    def _confirm(
        self, part: Part, folds: Indices, errors: Floats, start: float, limit: float
    ) -> None:
        """Compare the errors at which folds have left the anchors with those on their own paths."""
        if np.isnan(errors).all():
            return
        design = self._data.design
        again = errors_at(RecordedErrors(part.sets), start, design.rows, Workers())[folds]
        spread = design.y_spread / math.sqrt(design.rows)
        differ = np.abs(again - errors) > 4 * ACCURACY * (spread + np.abs(errors))
        if (doubted := (differ | (limit < start)) & ~np.isnan(errors)).any():
            raise RestartNeeded(folds[doubted].tolist())
