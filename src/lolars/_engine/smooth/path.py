"""A curved path: full fits at some penalties, and at each as many folds as have been needed.

As on the lasso's curve, the full fit's loss plus the solved folds' *excess* is a floor under the
held-out loss: see `curve.floor`.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._runtime.cluster import Cluster, active_cluster
from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..curve.floor import folds_needed
from ..design.design import Floats, Indices
from .solver import FoldSolver, Solver
from .table import Folds

# A batch is worth its overhead once its folds' sizes, squared, add up to this.
_LEAST_WORK = 100_000


class Batch(NamedTuple):
    """Folds that were solved side by side. Solved so again, they give the same to the last bit."""

    folds: Indices
    fits: Floats
    empty: bool
    """Whether none of them uses a penalised column."""


@dataclass(eq=False)
class Point:
    penalty: float
    columns: Indices
    values: Floats
    size: int
    """How many penalised coefficients are not 0."""
    training_loss: float
    excess: Floats
    """For each fold; NaN until it has been tried, and 0 if it did not converge."""
    floor: float
    """Under the sum of the held-out losses, which it equals once the point is `exact`."""
    untried: int
    failures: int = 0
    batches: list[Batch] = field(default_factory=list)

    @property
    def exact(self) -> bool:
        return self.untried == 0 and self.failures == 0


class _Job(NamedTuple):
    penalty: float
    coef: Floats
    folds: Indices


def _solve(solve: FoldSolver, folds: Folds, free: int, chosen: Indices) -> Batch:
    coefs, fits = solve(folds.take(chosen))
    return Batch(chosen, fits, not coefs[:, free:].any())


def _solve_jobs(shared: tuple[Solver, Folds], jobs: Sequence[_Job], _: Workers) -> list[Batch]:
    solver, folds = shared
    solve = solver.fold_solver(jobs[0].penalty, jobs[0].coef)
    return [_solve(solve, folds, solver.table.free, job.folds) for job in jobs]


class CurvedPath:
    def __init__(self, solver: Solver, folds: Folds) -> None:
        self.solver, self.folds, self.table = solver, folds, solver.table
        self.n_folds = len(folds.starts) - 1
        self._unknown = np.broadcast_to(np.nan, self.n_folds)
        self._latest = self._unknown.copy()
        self.points: list[Point] = []
        """From the largest penalty down."""
        self.unsolved: list[float] = []
        """The penalties at which the full fit did not converge."""

    @cached_property
    def empty_fit(self) -> Floats:
        return self.solver.empty_fit()

    def cluster(self) -> Cluster | None:
        return active_cluster((self.solver, self.folds))

    def coef(self, point: Point) -> Floats:
        coef = np.zeros(len(self.table.columns))
        coef[point.columns] = point.values
        return coef

    def _place(self, penalty: float) -> int:
        return bisect.bisect_left(self.points, -penalty, key=lambda point: -point.penalty)

    def fit(self, penalty: float) -> Point | None:
        """Solve the full data, starting from the next larger penalty."""
        place = self._place(penalty)
        start = self.coef(self.points[place - 1]) if place else self.empty_fit
        coef = self.solver.full_fit(penalty, start)
        if coef is None:
            self.unsolved.append(penalty)
            return None
        columns, short = np.flatnonzero(coef), self.solver.short
        loss = float(short.losses(short.fits(coef)).sum())
        size, excess = int(np.count_nonzero(short.expand(coef))), self._unknown
        return Point(penalty, columns, coef[columns], size, loss, excess, loss, self.n_folds)

    def insert(self, point: Point) -> None:
        self.points.insert(self._place(point.penalty), point)

    def add(self, penalty: float) -> Point | None:
        if (point := self.fit(penalty)) is not None:
            self.insert(point)
        return point

    def discard(self, penalty: float) -> None:
        """Forget a penalty that was tried."""
        self.points[:] = [point for point in self.points if point.penalty != penalty]
        self.unsolved = [other for other in self.unsolved if other != penalty]

    def held_out_fits(self, point: Point) -> Floats:
        """Return each row's fit by its own fold, at a point that is exact."""
        fits = np.empty(len(self.table.y))
        rows = self.folds.take(np.concatenate([batch.folds for batch in point.batches])).rows
        fits[rows] = np.concatenate([batch.fits for batch in point.batches])
        return fits

    def seconds(self, point: Point, folds: int) -> float:
        """Guess the time that some folds take."""
        return folds * self.solver.fold_seconds(len(point.columns))

    def raise_floor(
        self,
        point: Point,
        level: float,
        workers: Workers,
        cluster: Cluster | None,
        progress: Progress,
    ) -> None:
        """Solve folds, those likely to add most first, until the floor passes `level`."""
        if point.untried == 0 or point.floor > level:
            return
        coef, table = self.coef(point), self.table
        floors = self.folds.totals(table.losses(table.fits(coef))[self.folds.rows])
        expected, point.excess = self._expected_excess(point, floors), point.excess.copy()
        solve = None if cluster else self.solver.fold_solver(point.penalty, coef)

        def count(batch: Batch) -> None:
            progress.advance(self.seconds(point, len(batch.folds)))

        def run(chosen: Indices) -> Batch:
            assert solve is not None
            count(batch := _solve(solve, self.folds, table.free, chosen))
            return batch

        while point.untried and not point.floor > level:
            chosen = self._next_folds(point, expected, level)
            size = self.solver.block_size(len(point.columns))
            blocks = max(-(-len(chosen) // size), min(len(chosen) // 2, 2))
            # The folds that add most also take longest, so they are dealt out in turn.
            parts = [chosen[first::blocks] for first in range(blocks)]
            if cluster is None:
                batches = workers.map(run, parts, self.seconds(point, len(chosen)))
            else:
                jobs = [_Job(point.penalty, coef, part) for part in parts]
                batches = cluster.map(_solve_jobs, jobs, count)
            self._record(point, batches, floors)

    def _expected_excess(self, point: Point, floors: Floats) -> Floats:
        """Take each fold's excess from a neighbour, or the latest known, or else its own loss."""
        place = self._place(point.penalty)
        near = [other for other in self.points[max(place - 3, 0) : place + 4] if other is not point]
        near.sort(key=lambda other: -abs(math.log(other.penalty / point.penalty)))
        expected = floors.copy()
        for known in [self._latest, *(other.excess for other in near if other.batches)]:
            np.copyto(expected, known, where=~np.isnan(known))
        return np.maximum(expected, 0)

    def _next_folds(self, point: Point, expected: Floats, level: float) -> Indices:
        is_untried = np.isnan(point.excess)
        untried, shares = np.flatnonzero(is_untried), expected[is_untried]
        tried, forecast = self.n_folds - point.untried, float(expected[~is_untried].sum())
        least = min(max(_LEAST_WORK // (len(point.columns) + 10) ** 2, 2), 24)
        count = len(untried)
        if level < math.inf and count > least and not self.solver.in_closed_form:
            # The folds so far tell by what factor the forecast is off.
            found = point.floor - point.training_loss
            wanted = (level - point.floor) * (forecast / found if found > 0 < forecast else 1)
            count = max(len(folds_needed(shares, 1.03 * wanted)), least, tried // 8)
            count = min(count, 2 * least + 4 * tried)
        return untried[np.argsort(-shares, kind="stable")[:count]]

    def _record(self, point: Point, batches: list[Batch], floors: Floats) -> None:
        chosen = np.concatenate([batch.folds for batch in batches])
        fits, held = np.concatenate([batch.fits for batch in batches]), self.folds.take(chosen)
        with np.errstate(invalid="ignore"):
            excess = held.totals(self.table.losses(fits, held.rows)) - floors[chosen]
        failed = np.isnan(excess)
        excess[failed] = 0
        point.excess[chosen] = self._latest[chosen] = excess
        point.floor += float(excess.sum())
        point.untried -= len(chosen)
        point.failures += int(failed.sum())
        point.batches += batches
