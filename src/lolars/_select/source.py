"""Passes along the curve: the first runs the engine, and later ones read what it kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._engine.curve.approximate import ApproximateBuilder, Approximation
from .._engine.curve.builder import CurveBuilder, Ending
from .._engine.curve.chunk import CurveChunk, split_by_stop
from .._engine.curve.exact import ExactBuilder
from .._engine.design.design import Floats
from .._engine.path.trace import Trace
from .._problem.path import Path
from .._problem.reduction import Problem
from .._runtime.memory import require_memory
from .._runtime.progress import Progress
from .._runtime.workers import Workers

MEMORY_ADVICE = (
    "Use store_curve=False to keep only the chosen model, early_exit to stop soon after the "
    "minimum, or LassoALO to approximate the curve."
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
    unanchored: set[int] = field(default_factory=set)
    """Folds that are to take the stable route from the start."""
    chunks: list[CurveChunk] | None = None
    ending: Ending = Ending.COMPLETE
    domain: tuple[float, float] = (0.0, 0.0)
    """The first and last position."""
    approximation: Approximation | None = None
    undefined_from: float | None = None
    """The first position at which the approximate curve is infinite."""
    trace: Trace = field(init=False)
    """The full path, at least as far as the last chunk that has been yielded."""
    _path: Path | None = None
    _finished: bool = False

    @property
    def path(self) -> Path:
        if self._path is None or self._path._trace is not self.trace:
            self._path = Path(self.problem, self.trace)
        return self._path

    def walk(self, workers: Workers) -> Iterator[CurveChunk]:
        """Yield the curve's chunks, from the empty model on."""
        if self.chunks is not None:
            yield from self.chunks
            return
        kept: list[CurveChunk] = []
        design, sweep = self.problem.data.design, self._sweep(workers)
        exits = self.early_exit is not None or self.approximate
        expected = min(design.rows, design.p) if exits else len(sweep.tracer.trace.knots) - 2
        with Progress(self.verbose) as progress:
            progress.expect(expected)
            sweep.progress = lambda knots, _: progress.advance(knots)
            self._require_room(sweep)
            for count, chunk in enumerate(sweep):
                if not self._finished:
                    self._note(chunk, sweep, first=count == 0)
                if self.store:
                    kept.append(chunk)
                yield chunk
        self.ending, self._finished = sweep.ending, True
        self.chunks = kept if self.store else None

    def errors_at(self, positions: Floats, workers: Workers) -> Floats:
        """Return the engine's held-out errors: rows x positions."""
        errors = np.empty((self.problem.data.design.rows, len(positions)))
        inside, chunks = np.clip(positions, *self.domain), list(self.walk(workers))
        stops = np.array([chunk.stop for chunk in chunks])
        for index, slots in split_by_stop(stops, inside, before=True):
            chunks[index].errors.fill(inside[slots], errors, slots, workers)
        return errors

    def _note(self, chunk: CurveChunk, sweep: CurveBuilder, first: bool) -> None:
        if self.early_exit is not None and not first and sweep.tracer.trace is not self.trace:
            self._require_room(sweep)
        self.trace = sweep.tracer.trace
        self.domain = (chunk.start if first else self.domain[0], chunk.stop)
        if isinstance(chunk.errors, Approximation):
            self.approximation = chunk.errors
            highest = chunk.turns[:, 1].argmax()
            if chunk.turns.item(highest, 1) == math.inf and self.undefined_from is None:
                self.undefined_from = chunk.turns.item(highest, 0)

    def _sweep(self, workers: Workers) -> CurveBuilder:
        common = (self.problem.data, 1 / self.problem.total_weight, self.early_exit, workers)
        if self.approximate:
            return ApproximateBuilder(*common)
        return ExactBuilder(*common, self.by_norm, self.unanchored)

    def _require_room(self, sweep: CurveBuilder) -> None:
        """Stop now if the curve, as far as its length is known, will not fit."""
        if self.approximate or not self.store:
            return
        data, knots = self.problem.data, len(sweep.tracer.trace.knots)
        # With an early exit, the errors so far are in memory already and the end is not known.
        to_come = knots if self.early_exit is None else 16
        needed = to_come * data.design.rows * _BYTES_PER_ERROR
        needed += max(knots, to_come) * data.n_folds * _BYTES_PER_PIECE
        require_memory(needed, "The exact curve", MEMORY_ADVICE)
