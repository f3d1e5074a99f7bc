"""The exact curve: all folds, stage by stage."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .blocks import Outcome, Stage, advance_blocks, first_blocks
from .cluster import active_cluster
from .data import Data
from .design import Floats
from .kernels import compiled
from .plan import Stop, plan_windows
from .records import Batch, RecordedErrors
from .route import choose_route
from .stretch import Stretch
from .sweep import Ending, Leg, Sweep
from .trace import Tracer
from .workers import Workers

_STRETCH_KINKS = 20_000  # few enough to be sorted in the cache
_SECONDS_PER_KINK = 3e-8


class Disowned(Exception):
    """Results that have been handed on are in doubt: start again with these folds unanchored."""

    def __init__(self, folds: list[int]) -> None:
        self.folds = folds


def _stages(
    data: Data, tracer: Tracer, by_norm: bool, may_exit: bool, stops: Sequence[Stop] = ()
) -> Iterator[Stage]:
    route = choose_route(data)
    windows, knots, passed = [], 0, 0
    earlier: list[Stop] = []
    for window in plan_windows(tracer, by_norm, route.window_knots, stops):
        windows.append(window)
        knots += len(window.events) + 1
        most = route.stage_knots
        if may_exit:
            # Short stages waste little beyond the exit, and long ones have less overhead.
            most = min(most, max(passed // 3, int(1.5 * route.window_knots), 8))
        if knots >= most:
            yield Stage(windows, route, by_norm, earlier)
            earlier = earlier + [(done.stop, done.weight) for done in windows if done.weight]
            windows, knots, passed = [], 0, passed + knots
    if windows:
        yield Stage(windows, route, by_norm, earlier)


class _Folds:
    """Every fold's state, and the means to move it on, here or on a cluster."""

    def __init__(self, data: Data, workers: Workers, unanchored: set[int], with_coefs: bool):
        self._data, self._workers = data, workers
        self._cluster = active_cluster(data)
        self._factor = compiled.Factor(data.reduced.matrix)
        self.blocks = first_blocks(data, choose_route(data), unanchored, with_coefs)

    def advance(self, stage: Stage, on_block: Callable[[], None] = lambda: None) -> list[Outcome]:
        if self._cluster is None:
            outcomes = advance_blocks(
                self._data, stage, self.blocks, self._workers, self._factor, on_block
            )
        else:
            outcomes = self._cluster.advance_blocks(stage, self.blocks, on_block)
        self.blocks = [outcome.block for outcome in outcomes]
        return outcomes


class ExactSweep(Sweep):
    def __init__(
        self,
        data: Data,
        scale: float,
        early_exit: float | None,
        workers: Workers,
        by_norm: bool,
        unanchored: set[int],
    ) -> None:
        super().__init__(data, scale, early_exit, workers)
        self.by_norm, self.unanchored = by_norm, unanchored
        self.tracer = Tracer(data.reduced)
        self.tracer.extend(None if early_exit is None else 1)

    def _legs(self) -> Iterator[Leg]:
        folds = _Folds(self.data, self.workers, self.unanchored, with_coefs=False)
        stages = _stages(self.data, self.tracer, self.by_norm, self.early_exit is not None)
        for stage in stages:
            share = sum(len(window.events) for window in stage.windows) / len(folds.blocks)
            known = len(self.tracer.trace.knots) - 2
            outcomes = folds.advance(stage, lambda: self.progress(share, known))  # noqa: B023
            if disowned := [fold for outcome in outcomes for fold in outcome.disowned]:
                raise Disowned(disowned)
            limit = min(outcome.limit for outcome in outcomes)
            batches = [batch for outcome in outcomes for batch in outcome.batches]
            yield Leg(self._assemble(stage, batches, limit), RecordedErrors(batches))
            if limit < math.inf:
                self.ending = Ending.PRECISION
                return
        if self.tracer.exhausted:
            self.ending = Ending.PRECISION

    def _assemble(self, stage: Stage, batches: list[Batch], limit: float) -> list[Stretch]:
        positions = self.tracer.trace.positions(self.by_norm)
        start, stop = stage.windows[0].start, min(stage.windows[-1].stop, limit)
        if stop == math.inf:
            stop = max(start, positions[-1], *(batch.last_position() for batch in batches))
        edges, kinks, expected = [start], 0, []
        for window in stage.windows:
            kinks += (len(window.events) + 1) * self.data.n_folds
            if kinks >= _STRETCH_KINKS and window is not stage.windows[-1] and window.stop < stop:
                edges.append(window.stop)
                expected.append(kinks)
                kinks = 0
        views = [batch.view() for batch in batches]
        stretches = self.workers.map(
            lambda job: _stretch(views, *job[0], job[1], self.scale),
            list(zip(pairwise([*edges, stop]), [*expected, kinks], strict=True)),
            stage.knots * self.data.design.rows * _SECONDS_PER_KINK,
        )
        if not self.by_norm and start == positions[0]:
            # The curve begins where the first model, of any fold or of all rows, stops being empty.
            first = stretches[0]
            kink = first.pieces[1, 0] if len(first.pieces) > 1 else first.stop
            stretches[0] = first.cut(min(kink, positions[1]), first.stop)
        return stretches


def _stretch(views: list[Any], start: float, stop: float, expected: int, scale: float) -> Stretch:
    assembly = compiled.Assembly(views, start, stop)
    keys = assembly.collect(expected)
    keys.sort()
    return Stretch.of(assembly.sweep(keys, scale), stop, continuous=True)


def fold_coefficients(
    data: Data, by_norm: bool, stops: Sequence[Stop], workers: Workers, unanchored: set[int]
) -> Floats:
    """Return each fold's weighted sum of its coefficients at the stops, by walking there again."""
    folds = _Folds(data, workers, unanchored, with_coefs=True)
    for stage in _stages(data, Tracer(data.reduced), by_norm, False, stops):
        folds.advance(stage)
    return np.concatenate([block.coefs for block in folds.blocks if block.coefs is not None])
