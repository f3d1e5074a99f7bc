"""The curve of one fit: walked in order and kept, or computed where something needs it."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from .._engine.curve import planner
from .._engine.curve.approximate import ApproximateBuilder, Approximation
from .._engine.curve.builder import CurveBuilder, Ending
from .._engine.curve.chunk import CurveChunk, split_by_stop
from .._engine.curve.exact import ExactBuilder, fold_coefficients
from .._engine.curve.lazy import LazyCurve
from .._engine.curve.precedent import Precedent
from .._engine.design.design import Floats
from .._engine.folds.plan import Cuts, Stop
from .._engine.folds.strategy import Strategy
from .._engine.folds.walker import RestartNeeded
from .._engine.path.costs import step_seconds
from .._engine.path.probes import error_gauge
from .._engine.path.trace import Trace
from .._engine.path.tracer import Tracer
from .._problem.path import Path
from .._problem.reduction import Problem
from .._runtime.callers import warn_caller
from .._runtime.memory import require_memory
from .._runtime.progress import Progress
from .._runtime.warnings import PrecisionWarning
from .._runtime.workers import Workers

Result = TypeVar("Result")
Begun = tuple[Tracer, Cuts]

MEMORY_ADVICE = (
    "Use store_curve=False to keep only the chosen model, early_exit to stop soon after the "
    "minimum, or LassoALO to approximate the curve."
)
SLOW_ADVICE = "early_exit=0.01 is usually far quicker, but can miss the global minimum."
_SKIPPED_ADVICE = (
    "The fit skipped this part of the curve, which lies above the minimum. With early_exit=0.01 "
    "the curve would end soon after the minimum."
)
_BYTES_PER_ERROR = 26
_BYTES_PER_PIECE = 34


@dataclass(eq=False)
class CurveSource:
    problem: Problem
    approximate: bool
    by_norm: bool
    early_exit: float | None
    store: bool
    verbose: bool
    skips: bool = True
    """Whether stretches that are proved to lie above the minimum may be left for later."""
    precedent: Precedent | None = None
    unanchored: set[int] = field(default_factory=set)
    """Folds that are to walk their own paths from the start."""
    approximation: Approximation | None = None
    undefined_from: float | None = None
    """The first position at which the approximate curve is infinite."""
    trace: Trace = field(init=False)
    """The full path, at least as far as the last chunk that has been yielded."""
    _cuts: Cuts = field(init=False)
    _lazy: LazyCurve | None = None
    _chunks: list[CurveChunk] | None = None
    _ending: Ending = Ending.COMPLETE
    _domain: tuple[float, float] = (0.0, 0.0)
    _path: Path | None = None
    _finished: bool = False
    _lock: threading.RLock = field(default_factory=threading.RLock)

    @property
    def path(self) -> Path:
        if self._path is None or self._path._trace is not self.trace:
            self._path = Path(self.problem, self.trace)
        return self._path

    @property
    def ending(self) -> Ending:
        """Why the curve ends, as far as is known."""
        curve = self._lazy
        return Ending.PRECISION if curve and curve.limit < math.inf else self._ending

    @property
    def domain(self) -> tuple[float, float]:
        """The first and last position. An end that was skipped may lie further in than this."""
        if (curve := self._lazy) is None:
            return self._domain
        return self._domain[0], min(self._domain[1], curve.limit)

    @property
    def known(self) -> list[CurveChunk]:
        """The chunks that are at hand, in order, with gaps where the rest was skipped."""
        with self._lock:
            return self._lazy.known() if self._lazy else self._chunks or []

    def floor(self, positions: Floats) -> Floats:
        """Return a lower bound on the curve, at positions that were skipped."""
        return np.zeros(len(positions)) if (curve := self._lazy) is None else curve.floor(positions)

    def rest_seconds(self, low: float = -math.inf, high: float = math.inf) -> float:
        """Guess the cost of computing what was skipped between two positions; 0 if nothing was."""
        with self._lock:
            if self._lazy is None:
                return 0.0
            return self._lazy.seconds(self._cuts.cell_of(low), self._cuts.cell_of(high) + 1)

    def as_precedent(self) -> Precedent | None:
        with self._lock:
            return self._lazy.precedent() if self._lazy else None

    def precision_note(self) -> str:
        name = "t" if self.by_norm else "lambda"
        return (
            f"Precision ran out at {name} = {abs(self.domain[1]):.6g}, "
            "so the curve ends there and nothing is chosen beyond: the columns are too close to "
            f"dependent{' under these weights' * self.problem.data.design.graded}."
        )

    def progress(self) -> Progress:
        if self._lazy is not None:
            return Progress(self.verbose, _SKIPPED_ADVICE)
        slow = self.early_exit is None and not self.approximate
        return Progress(self.verbose, SLOW_ADVICE if slow else None)

    def retrying(self, read: Callable[[], Result]) -> Result:
        """Call something that reads the curve, again if what it has read comes into doubt."""
        while True:
            try:
                return read()
            except RestartNeeded as doubt:
                # An unanchored fold cannot be doubted again, and skipping stops, so this ends.
                self.unanchored.update(doubt.folds)
                self.skips, self._lazy, self._ending = False, None, Ending.COMPLETE

    def under(
        self,
        level: Callable[[], float],
        workers: Workers,
        progress: Progress,
        stop: Callable[[], float] = lambda: math.inf,
        likeliest_first: bool = False,
    ) -> Iterator[CurveChunk]:
        """Yield chunks that hold all of the curve that is under a level and not beyond `stop`.

        The level may fall as they are read. They come in order, unless the `likeliest_first`.
        """
        begun = self._prepare(workers, progress)
        if (curve := self._lazy) is None:
            yield from self._in_order(begun, workers, progress)
            return
        last = self._cuts.cell_of(stop()) + 1
        if likeliest_first:
            self._require_room(last - curve.first_cell(last))
            yield from self._noting(curve.search(last, level, workers, progress))
        else:
            yield from self._noting(curve.chunks(0, last, level, workers, progress))

    def walk(self, workers: Workers, progress: Progress | None = None) -> Iterator[CurveChunk]:
        """Yield the whole curve, in order."""
        return self.covering(None, workers, progress)

    def covering(
        self, positions: Floats | None, workers: Workers, progress: Progress | None = None
    ) -> Iterator[CurveChunk]:
        """Yield in order chunks that hold these positions, on both sides, or else all positions."""
        if progress is None:
            with self.progress() as progress:
                yield from self.covering(positions, workers, progress)
            return
        begun = self._prepare(workers, progress)
        if (curve := self._lazy) is None:
            yield from self._in_order(begun, workers, progress)
            return
        while True:
            limit = curve.limit
            runs = [(0, self._cuts.n_cells)] if positions is None else curve.around(positions)
            self._require_room(sum(b - a for run in runs for a, b, _ in curve.missing(*run)))
            for run in runs:
                yield from self._noting(curve.chunks(*run, None, workers, progress))
            if positions is None or curve.limit == limit:
                return
            positions = np.array([curve.limit])  # which now stands for all beyond it

    def chunks_at(self, positions: Floats | None, workers: Workers) -> list[CurveChunk]:
        """List what `covering` yields, after the fit. An end of precision is reported if new."""
        with self._lock:
            if self._chunks is not None:
                return self._chunks
            before = self.ending, self.domain[1]
            found = self.retrying(lambda: list(self.covering(positions, workers)))
            found = sorted(set(found), key=lambda chunk: (chunk.start, chunk.stop))
            if self.store and positions is None:
                self._chunks, self._ending, self._domain = found, self.ending, self.domain
                self._lazy = None
            if self.ending is Ending.PRECISION and (Ending.PRECISION, self.domain[1]) != before:
                warn_caller(self.precision_note(), PrecisionWarning)
            return found

    def errors_at(self, positions: Floats, workers: Workers) -> Floats:
        """Return the engine's held-out errors: rows x positions."""
        errors = np.empty((self.problem.data.design.rows, len(positions)))
        chunks = self.chunks_at(positions, workers)
        inside = np.clip(positions, *self.domain)
        stops = np.array([chunk.stop for chunk in chunks])
        for index, slots in split_by_stop(stops, inside, before=True) if len(inside) else ():
            chunks[index].errors.fill(inside[slots], errors, slots, workers)
        return errors

    def fold_coefficients(
        self,
        stops: Sequence[Stop],
        workers: Workers,
        unanchored: set[int],
        joins: bool = True,
    ) -> Floats:
        """Return each fold's weighted sum of its plain coefficients at some ascending stops."""
        given = self.problem.data, self._cuts, self.by_norm, stops, workers
        while True:
            try:
                return fold_coefficients(*given, unanchored, joins)
            except RestartNeeded as doubt:
                unanchored = unanchored | set(doubt.folds)

    def _prepare(self, workers: Workers, progress: Progress) -> Begun | None:
        """Unless the curve can be read already, begin the full path, and decide whether to skip."""
        if self._lazy is not None or self._chunks is not None or self.approximate:
            return None
        data = self.problem.data
        joins_late = not (data.grouped or data.compression)
        tracer = Tracer(
            data.reduced, gauge=error_gauge(data), workers=workers, keeps_tableau=joins_late
        )
        if self.early_exit is None:
            # The folds seldom take less than a few times as long as the path.
            knots = min(data.design.rows, data.design.p)
            progress.expect(lambda: 4 * knots * step_seconds(data.reduced))
            if self.skips:
                planner.prefetch(data, workers)
        tracer.extend(None if self.early_exit is None else 1, progress.advance)
        cuts = Cuts.of(tracer, self.by_norm)
        if self.skips and self.early_exit is None:
            seconds = Strategy(data).seconds(cuts, 0, cuts.n_cells, data.n_folds)
            if seconds > 3 * planner.WORTH_A_ROUND and cuts.n_cells > 1:
                self._cuts = cuts
                self.trace, self._domain = tracer.trace, (cuts.positions[0], cuts.positions[-1])
                self._ending = Ending.PRECISION if tracer.exhausted else Ending.COMPLETE
                scale = 1 / self.problem.total_weight
                self._lazy = LazyCurve(
                    data, cuts, self.by_norm, scale, self.store, self.precedent, workers
                )
        return tracer, cuts

    def _noting(self, chunks: Iterator[CurveChunk]) -> Iterator[CurveChunk]:
        """Learn where the curve begins and ends, from the chunks that do so."""
        positions = self._cuts.positions
        for chunk in chunks:
            start, stop = self._domain
            if start == positions[0] and chunk.start < positions[1]:
                start = chunk.start
            if stop == math.inf and chunk.stop > positions[-2]:
                stop = chunk.stop
            self._domain = start, stop
            yield chunk

    def _in_order(
        self, begun: Begun | None, workers: Workers, progress: Progress
    ) -> Iterator[CurveChunk]:
        if self._chunks is not None:
            yield from self._chunks
            return
        common = (
            self.problem.data,
            1 / self.problem.total_weight,
            self.early_exit,
            workers,
            progress,
        )
        builder: CurveBuilder = ApproximateBuilder(*common)
        if begun is not None:
            builder = ExactBuilder(*common, *begun, self.by_norm, self.unanchored)
            self._require_room(len(builder.cuts.knots))
        kept: list[CurveChunk] = []
        for count, chunk in enumerate(builder):
            if not self._finished:
                self._note(chunk, builder, first=count == 0)
            if self.store:
                kept.append(chunk)
            yield chunk
        self._ending, self._finished = builder.ending, True
        self._chunks = kept if self.store else None

    def _note(self, chunk: CurveChunk, builder: CurveBuilder, first: bool) -> None:
        if isinstance(builder, ExactBuilder):
            if not first and builder.cuts is not self._cuts:
                # After an early exit's last batch, the errors so far are in memory already.
                self._require_room(16, len(builder.cuts.knots))
            self._cuts = builder.cuts
        self.trace = builder.tracer.trace
        self._domain = (chunk.start if first else self._domain[0], chunk.stop)
        if isinstance(chunk.errors, Approximation):
            self.approximation = chunk.errors
            highest = chunk.turns[:, 1].argmax()
            if chunk.turns.item(highest, 1) == math.inf and self.undefined_from is None:
                self.undefined_from = chunk.turns.item(highest, 0)

    def _require_room(self, knots: int, walked: int = 0) -> None:
        """Stop now if this many more knots, and the pieces of those and the `walked`, won't fit."""
        if self.store:
            data = self.problem.data
            needed = knots * data.design.rows * _BYTES_PER_ERROR
            needed += max(knots, walked) * data.n_folds * _BYTES_PER_PIECE
            require_memory(needed, "The exact curve", MEMORY_ADVICE)
