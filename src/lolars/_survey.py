"""Passes along the curve: the first runs the engine, and later ones read what it kept."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ._engine.approximate import ApproximateSweep
from ._engine.exact import ExactSweep
from ._engine.sweep import Ending, Leg, Progress, Sweep
from ._engine.trace import Trace
from ._engine.workers import Workers
from ._memory import require_memory
from ._path import Path
from ._problem import Problem

MEMORY_ADVICE = (
    "Use store_curve=False to keep only the chosen model, early_exit to stop soon after the "
    "minimum, or LassoALO to approximate the curve."
)
_BYTES_PER_ERROR = 18
_BYTES_PER_PIECE = 34


@contextmanager
def _progress_bar(verbose: bool, expected: int) -> Iterator[Progress]:
    if not verbose:
        yield lambda *_: None
        return
    from tqdm.auto import tqdm

    lock = threading.Lock()
    layout = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total} knots [{elapsed}<{remaining}]"
    with tqdm(total=max(expected, 1), desc="Leave-one-out", bar_format=layout) as bar:

        def advance(knots: float, known: int) -> None:
            with lock:
                bar.total = max(bar.total, known)
                bar.update(min(knots, bar.total - bar.n))

        yield advance
        bar.total = bar.n = max(round(bar.n), 1)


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
    legs: list[Leg] | None = None
    ending: Ending = Ending.COMPLETE
    domain: tuple[float, float] = (0.0, 0.0)
    """The first and last position."""
    undefined_from: float | None = None
    """The first position at which the approximate curve is infinite."""
    trace: Trace = field(init=False)
    """The full path, at least as far as the last leg that has been yielded."""
    _path: Path | None = None
    _finished: bool = False

    @property
    def path(self) -> Path:
        if self._path is None or self._path._trace is not self.trace:
            self._path = Path(self.problem, self.trace)
        return self._path

    def walk(self, workers: Workers) -> Iterator[Leg]:
        """Yield the curve's legs, from the empty model on."""
        if self.legs is not None:
            yield from self.legs
            return
        first_pass = not self._finished
        kept: list[Leg] = []
        design = self.problem.data.design
        sweep = self._sweep(workers)
        exits = self.early_exit is not None or self.approximate
        expected = min(design.rows, design.p) if exits else len(sweep.tracer.trace.knots) - 2
        with _progress_bar(self.verbose, expected) as sweep.progress:
            start = None
            self._require_room(sweep, kept)
            for leg in sweep:
                start = leg.stretches[0].start if start is None else start
                if first_pass:
                    self.trace, self.domain = sweep.tracer.trace, (start, leg.stop)
                if self.approximate and self.undefined_from is None:
                    turns = leg.stretches[0].turns
                    self.undefined_from = next(iter(turns[turns[:, 1] == math.inf, 0]), None)
                if self.store:
                    kept.append(leg)
                    self._require_room(sweep, kept)
                yield leg
        self.ending, self._finished = sweep.ending, True
        self.legs = kept if self.store else None

    def _sweep(self, workers: Workers) -> Sweep:
        common = (self.problem.data, 1 / self.problem.total_weight, self.early_exit, workers)
        if self.approximate:
            return ApproximateSweep(*common)
        return ExactSweep(*common, self.by_norm, self.unanchored)

    def _require_room(self, sweep: Sweep, kept: list[Leg]) -> None:
        """Stop now if the rest of the curve, as far as its length is known, will not fit."""
        if self.approximate or not self.store:
            return
        data, positions = self.problem.data, sweep.tracer.trace.positions(self.by_norm)
        knots = len(positions) - (positions.searchsorted(kept[-1].stop, "right") if kept else 0)
        if self.early_exit is not None:
            knots = 16
        per_knot = data.design.rows * _BYTES_PER_ERROR + data.n_folds * _BYTES_PER_PIECE
        require_memory(float(knots) * per_knot, "The exact curve", MEMORY_ADVICE)
