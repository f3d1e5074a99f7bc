"""Passes along the curve: the first runs the engine, and later ones read what it kept."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from ._engine.approximate import ApproximateSweep, Approximation
from ._engine.exact import ExactSweep
from ._engine.stretch import Stretch
from ._engine.sweep import Ending, Progress, Sweep
from ._engine.trace import Trace
from ._engine.workers import Workers
from ._memory import require_memory
from ._path import Path
from ._problem import Problem

MEMORY_ADVICE = (
    "Use store_curve=False to keep only the chosen model, early_exit to stop soon after the "
    "minimum, or LassoALO to approximate the curve."
)
_BYTES_PER_ERROR = 26
_BYTES_PER_PIECE = 34


@dataclass(eq=False)
class Survey:
    problem: Problem
    approximate: bool
    by_norm: bool
    early_exit: float | None
    store: bool
    verbose: bool
    unanchored: set[int] = field(default_factory=set)
    """Folds that are to take the stable route from the start."""
    stretches: list[Stretch] | None = None
    ending: Ending = Ending.COMPLETE
    domain: tuple[float, float] = (0.0, 0.0)
    """The first and last position."""
    approximation: Approximation | None = None
    undefined_from: float | None = None
    """The first position at which the approximate curve is infinite."""
    trace: Trace = field(init=False)
    """The full path, at least as far as the last stretch that has been yielded."""
    _path: Path | None = None
    _finished: bool = False

    @property
    def path(self) -> Path:
        if self._path is None or self._path._trace is not self.trace:
            self._path = Path(self.problem, self.trace)
        return self._path

    def walk(self, workers: Workers) -> Iterator[Stretch]:
        """Yield the curve's stretches, from the empty model on."""
        if self.stretches is not None:
            yield from self.stretches
            return
        kept: list[Stretch] = []
        design, sweep = self.problem.data.design, self._sweep(workers)
        exits = self.early_exit is not None or self.approximate
        expected = min(design.rows, design.p) if exits else len(sweep.tracer.trace.knots) - 2
        with self._bar(expected) as sweep.progress:
            self._require_room(sweep)
            for count, stretch in enumerate(sweep):
                if not self._finished:
                    self._note(stretch, sweep, first=count == 0)
                if self.store:
                    kept.append(stretch)
                yield stretch
        self.ending, self._finished = sweep.ending, True
        self.stretches = kept if self.store else None

    def _bar(self, expected: int) -> AbstractContextManager[Progress]:
        if not self.verbose:
            return nullcontext(lambda *_: None)
        from ._progress import progress_bar

        return progress_bar(expected)

    def _note(self, stretch: Stretch, sweep: Sweep, first: bool) -> None:
        if self.early_exit is not None and not first and sweep.tracer.trace is not self.trace:
            self._require_room(sweep)
        self.trace = sweep.tracer.trace
        self.domain = (stretch.start if first else self.domain[0], stretch.stop)
        if isinstance(stretch.errors, Approximation):
            self.approximation = stretch.errors
            highest = stretch.turns[:, 1].argmax()
            if stretch.turns.item(highest, 1) == math.inf and self.undefined_from is None:
                self.undefined_from = stretch.turns.item(highest, 0)

    def _sweep(self, workers: Workers) -> Sweep:
        common = (self.problem.data, 1 / self.problem.total_weight, self.early_exit, workers)
        if self.approximate:
            return ApproximateSweep(*common)
        return ExactSweep(*common, self.by_norm, self.unanchored)

    def _require_room(self, sweep: Sweep) -> None:
        """Stop now if the curve, as far as its length is known, will not fit."""
        if self.approximate or not self.store:
            return
        data, knots = self.problem.data, len(sweep.tracer.trace.knots)
        # With an early exit, the errors so far are in memory already and the end is not known.
        to_come = knots if self.early_exit is None else 16
        needed = to_come * data.design.rows * _BYTES_PER_ERROR
        needed += max(knots, to_come) * data.n_folds * _BYTES_PER_PIECE
        require_memory(needed, "The exact curve", MEMORY_ADVICE)
