"""The exact curve in order, from all folds; and their coefficients at given positions."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.blocks import WindowBatch
from ..folds.plan import Cuts, Stop
from ..folds.records import Part, RecordedErrors, Span
from ..folds.walker import FoldWalker
from ..path.tracer import Tracer
from .builder import CurveBuilder, Ending
from .chunk import SECONDS_PER_KINK, CurveChunk

_LOOKAHEAD = 15  # knots
_WORTH_A_LOOK = 4e-3  # seconds
_SORTED_AT_ONCE = 36_000  # kinks: few enough to stay in the cache


def spans_of(
    cuts: Cuts, parts: list[Part], first: int, last: int, limit: float
) -> list[tuple[RecordedErrors, Span]]:
    """Divide the cells between two cuts, up to a limit, into spans that are added up apart."""
    inner = {cut for part in parts for cut in part[:2] if first < cut < last}
    knots, spans = cuts.knots, list[tuple[RecordedErrors, Span]]()
    for low, high in pairwise([first, *sorted(inner), last]):
        sets = [each for part in parts if part.first <= low < part.last for each in part.sets]
        errors = RecordedErrors(sets)
        step = max(_SORTED_AT_ONCE // sum(len(each.starts) - 1 for each in sets), 2)
        for one, other in pairwise([low, *range(low + step, high - 1, step), high]):
            start, stop = cuts.positions[one], min(cuts.positions[other], limit)
            if one and start >= limit:
                return spans
            # The curve begins where the first model, of any fold or of all rows, is not empty.
            begin = min(max(start, knots[min(1, len(knots) - 1)]), stop)
            spans.append((errors, Span(start, stop, begin, max(start, knots[-1]))))
    return spans


def chunks_of(
    spans: list[tuple[RecordedErrors, Span]], scale: float, kinks: int, workers: Workers
) -> list[CurveChunk]:
    seconds = kinks * SECONDS_PER_KINK
    return workers.map(lambda job: CurveChunk.of_records(*job, scale), spans, seconds)


class ExactBuilder(CurveBuilder):
    def __init__(
        self,
        data: Data,
        scale: float,
        early_exit: float | None,
        workers: Workers,
        progress: Progress,
        tracer: Tracer,
        cuts: Cuts,
        by_norm: bool,
        unanchored: set[int],
    ) -> None:
        super().__init__(data, scale, early_exit, workers, progress)
        self.tracer, self.cuts, self._by_norm = tracer, cuts, by_norm
        self._walker = FoldWalker(data, by_norm, unanchored)

    def _chunks(self) -> Iterator[CurveChunk]:
        tracer, strategy, folds = self.tracer, self._walker.strategy, np.arange(self.data.n_folds)
        first = last = 0
        while first < self.cuts.n_cells or not tracer.finished:
            if first == last:
                last = self.cuts.n_cells if self.early_exit is None else self._next_look(first)
            cuts = self.cuts
            self.progress.expect(partial(strategy.seconds, cuts, first, last, len(folds)))
            batches = self._batches(first, last, folds)
            while batches:
                batch = batches.pop(0)
                parts, limit = self._walker.walk(cuts, batch, folds, self.workers, self.progress)
                spans = spans_of(cuts, parts, first, batch.last, limit)
                kinks, first = (batch.last - first) * self.data.design.rows, batch.last
                del batch
                yield from chunks_of(spans, self.scale, kinks, self.workers)
                if limit < math.inf:
                    self.ending = Ending.PRECISION
                    return
        if tracer.exhausted:
            self.ending = Ending.PRECISION

    def _batches(self, first: int, last: int, folds: Indices) -> list[WindowBatch]:
        """Plan from one cut towards another. Near an exit, any large window may be the last."""
        batch = self._walker.plan(self.cuts, first, last, folds)
        cells = (batch.last - first) / max(len(batch.windows), 1)
        if self.nears_exit and batch.windows and len(folds) * cells * batch.seconds > _WORTH_A_LOOK:
            batch = batch.around(first, batch.windows[:2][-1].last)
            self._walker.prepare(batch, self.workers)
            return [batch.around(window.first, window.last) for window in batch.windows]
        return [batch]

    def _next_look(self, first: int) -> int:
        """Choose the cut at which to look for an exit again, and trace a little beyond it.

        Short strides waste little beyond the exit, and long ones have less overhead. They depend
        on the path alone, since they decide how much of it the user gets.
        """
        passed, last = self.cuts.segments[first], first
        aim = passed + max(passed // 3, 12)
        self._trace_beyond(aim, last + 1)
        while self.cuts.segments[last] < aim and last < self.cuts.n_cells:
            last = self.cuts.after(last, 9, self.cuts.n_cells)
        self._trace_beyond(self.cuts.segments[last], last)
        return last

    def _trace_beyond(self, segment: int, cut: int) -> None:
        tracer = self.tracer
        while not tracer.finished and (
            (missing := segment + _LOOKAHEAD - len(tracer.trace.knots)) > 0
            or self.cuts.n_cells < cut
        ):
            tracer.extend(missing if missing > 0 else _LOOKAHEAD, self.progress.advance)
            self.cuts = Cuts.of(tracer, self._by_norm)


def fold_coefficients(
    data: Data,
    cuts: Cuts,
    by_norm: bool,
    stops: Sequence[Stop],
    workers: Workers,
    unanchored: set[int],
    joins: bool,
) -> Floats:
    """Return each fold's weighted sum of its coefficients at some ascending stops.

    With `joins` the folds begin just before the first, and otherwise at the empty model.
    """
    walker, folds = FoldWalker(data, by_norm, unanchored, with_coefs=True), np.arange(data.n_folds)
    first, cuts = joins * cuts.cell_of(stops[0][0]), cuts.with_stops(stops)
    while first < cuts.n_cells:
        batch = walker.plan(cuts, first, cuts.n_cells, folds)
        walker.walk(cuts, batch, folds, workers, Progress())
        first = batch.last
    assert walker.coefs is not None
    return walker.coefs
