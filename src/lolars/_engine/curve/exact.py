"""The exact curve: all folds, stage by stage."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats
from ..folds.blocks import WindowBatch, advance_blocks, first_blocks
from ..folds.cluster import active_cluster
from ..folds.plan import Stop, Window, between, plan_windows
from ..folds.records import RecordedErrors, Span
from ..folds.strategy import choose_strategy
from ..path.qr import ActiveQR
from ..path.trace import Tracer
from .builder import CurveBuilder, Ending
from .chunk import CurveChunk

_PART_KINKS = 12_000  # enough to be worth a call from Python
_SORTED_AT_ONCE = 36_000  # few enough to stay in the cache
_SECONDS_PER_KINK = 4e-8


class RestartNeeded(Exception):
    """Results that have been handed on are in doubt: start again with these folds unanchored."""

    def __init__(self, folds: list[int]) -> None:
        self.folds = folds


class _Folds:
    """Every fold's state, and the means to move it on, here or on a cluster."""

    def __init__(
        self, data: Data, workers: Workers, unanchored: set[int], may_stop: bool, with_coefs: bool
    ):
        self._data, self._workers, self._route = data, workers, choose_strategy(data, may_stop)
        self._cluster = active_cluster(data)
        self._factor = ActiveQR(data.reduced.matrix)
        self.blocks = first_blocks(data, self._route, unanchored, with_coefs)

    def stages(
        self, tracer: Tracer, by_norm: bool, may_exit: bool, stops: Sequence[Stop] = ()
    ) -> Iterator[WindowBatch]:
        route = self._route
        parts: list[list[Window]] = []
        earlier: list[Stop] = []
        knots = passed = part_knots = 0
        for window in plan_windows(tracer, by_norm, route.window_knots, route.centred, stops):
            if not parts or part_knots * self._data.n_folds >= _PART_KINKS:
                parts.append([])
                part_knots = 0
            parts[-1].append(window)
            knots += len(window.events) + 1
            part_knots += len(window.events)
            most = route.stage_knots
            if may_exit:
                # Short stages waste little beyond the exit, and long ones have less overhead.
                most = min(most, max(passed // 3, int(1.5 * route.window_knots), 10))
            if knots >= most:
                stage = WindowBatch(parts, route, by_norm, earlier)
                yield stage
                earlier = earlier + [stop for stop in stage.stops() if stop[1]]
                parts, knots, passed = [], 0, passed + knots
        if parts:
            yield WindowBatch(parts, route, by_norm, earlier)

    def advance(self, stage: WindowBatch, on_block: Callable[[], None] = lambda: None) -> None:
        if self._cluster is None:
            advance_blocks(self._data, stage, self.blocks, self._workers, self._factor, on_block)
        else:
            self.blocks = self._cluster.advance_blocks(stage, self.blocks, on_block)

    def errors(self, part: int) -> RecordedErrors:
        """Return the records of one part of the last stage."""
        return RecordedErrors(
            [batch for block in self.blocks for batch in block.anchored[part : part + 1]]
            + [batch for block in self.blocks for batch in block.stable]
        )


class ExactBuilder(CurveBuilder):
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

    def _chunks(self) -> Iterator[CurveChunk]:
        folds = _Folds(
            self.data, self.workers, self.unanchored, self.early_exit is not None, with_coefs=False
        )
        for stage in folds.stages(self.tracer, self.by_norm, self.early_exit is not None):
            share, known = stage.knots / len(folds.blocks), len(self.tracer.trace.knots) - 2
            folds.advance(stage, partial(self.progress, share, known))
            if unconfirmed := [fold for block in folds.blocks for fold in block.unconfirmed]:
                raise RestartNeeded(unconfirmed)
            limit = min(block.limit for block in folds.blocks)
            yield from self._assemble(stage, folds, limit)
            if limit < math.inf:
                self.ending = Ending.PRECISION
                return
        if self.tracer.exhausted:
            self.ending = Ending.PRECISION

    def _assemble(self, stage: WindowBatch, folds: _Folds, limit: float) -> list[CurveChunk]:
        positions = self.tracer.positions(self.by_norm)
        knots_at_once = max(_SORTED_AT_ONCE // self.data.n_folds, 2)
        jobs: list[tuple[RecordedErrors, Span]] = []
        for part, windows in enumerate(stage.parts):
            start, stop = windows[0].start, min(windows[-1].stop, limit)
            if part and start >= limit:
                break
            first, last = bisect_right(positions, start), bisect_left(positions, stop)
            cuts = {
                between(positions[knot - 1], positions[knot])
                for knot in range(first + knots_at_once, last - 1, knots_at_once)
            }
            errors = folds.errors(part)
            for low, high in pairwise([start, *sorted(cuts), stop]):
                # The curve begins where the first model, of any fold or of all rows, is not empty.
                begin = min(max(low, positions[1]), high)
                jobs.append((errors, Span(low, high, begin, max(low, positions[-1]))))
        seconds = stage.knots * self.data.design.rows * _SECONDS_PER_KINK
        return self.workers.map(lambda job: CurveChunk.of_records(*job, self.scale), jobs, seconds)


def fold_coefficients(
    data: Data, by_norm: bool, stops: Sequence[Stop], workers: Workers, unanchored: set[int]
) -> Floats:
    """Return each fold's weighted sum of its coefficients at the stops, by walking there again."""
    folds = _Folds(data, workers, unanchored, may_stop=True, with_coefs=True)
    for stage in folds.stages(Tracer(data.reduced), by_norm, False, stops):
        folds.advance(stage)
    return np.concatenate([block.coefs for block in folds.blocks if block.coefs is not None])
