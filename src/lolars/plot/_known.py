"""The part of a curve that a plot can have without a long wait.

A fit computes the curve only where it must to prove the minimum, and has a floor for the rest.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.curve.chunk import CurveChunk
from .._problem.validation import check_flag
from .._results.curve import Curve
from .._results.view import Grid, Piecewise
from ._axis import Floats

_QUICK_SECONDS = 1.0


def known_grid(grid: Grid, whole: bool) -> Grid:
    wanted = check_flag(whole, "whole") or grid.rest_seconds <= _QUICK_SECONDS
    return grid.completed() if wanted and grid.completed else grid


class KnownCurve:
    """Evaluates as the curve does, but gives NaN where that would set off a walk."""

    def __init__(self, path: Piecewise, whole: bool) -> None:
        if path.curve is None:
            raise ValueError(
                "This plot needs the curve, which store_curve=False did not keep. "
                "Fit with store_curve=True."
            )
        self._source: Any = path.source
        self._curve = path.curve
        self._sign = 1.0 if path.source.by_norm else -1.0
        self.continuous, self.complete = path.curve.continuous, path.curve.complete
        self._parts = [path.curve]
        self._spans = [(-np.inf, np.inf)]
        rest_seconds = getattr(path.source, "rest_seconds", float)
        if not check_flag(whole, "whole") and rest_seconds() > _QUICK_SECONDS:
            self._keep_to(self._source.known)

    def _keep_to(self, chunks: list[CurveChunk]) -> None:
        runs: list[list[CurveChunk]] = []
        for chunk in chunks:
            if not runs or runs[-1][-1].stop < chunk.start:
                runs.append([])
            runs[-1].append(chunk)
        first, last = self._source.domain
        self._spans = [
            (
                run[0].start if run[0].start > first else -np.inf,
                run[-1].stop if run[-1].stop < last else np.inf,
            )
            for run in runs
        ]
        self._parts = [
            Curve(run, self._curve.parameter, self.complete and stop == np.inf)
            for run, (_, stop) in zip(runs, self._spans, strict=True)
        ]

    def _inside(self, values: Floats) -> list[NDArray[np.bool_]]:
        """The edges are left out, since they belong to the skipped stretches too."""
        positions = self._sign * values
        return [(start < positions) & (positions < stop) for start, stop in self._spans]

    def covers(self, values: Floats) -> NDArray[np.bool_]:
        covered = np.zeros(len(values), bool)
        for inside in self._inside(values):
            covered |= inside
        return covered

    def _evaluate(self, method: Callable[..., Any], values: Floats, side: Any) -> Floats:
        out = np.full(len(values), np.nan)
        for part, inside in zip(self._parts, self._inside(values), strict=True):
            if inside.any():
                out[inside] = method(part, values[inside], side)
        return out

    def __call__(self, values: Floats, side: Any = None) -> Floats:
        return self._evaluate(Curve.__call__, values, side)

    def derivative(self, values: Floats, side: Any) -> Floats:
        return self._evaluate(Curve.derivative, values, side)

    def floor(self, values: Floats) -> Floats:
        """Return the proved lower bound where the curve is not known, and NaN where it is."""
        out = np.full(len(values), np.nan)
        if (skipped := ~self.covers(values)).any():
            out[skipped] = self._source.floor(self._sign * values[skipped])
        return out

    @property
    def breakpoints(self) -> Floats:
        ascending = self._parts[:: int(self._sign)]
        return np.concatenate([np.empty(0), *(part.breakpoints for part in ascending)])

    def minima(self) -> tuple[Floats, Floats]:
        """Return the local minima but for the empty model, which is one by a mere ripple."""
        found = (part.minima() for part in self._parts[:: int(self._sign)])
        values, errors = np.concatenate([np.empty((2, 0)), *found], axis=1)
        real = self.covers(values) & (self._sign * values > self._source.domain[0])
        return values[real], errors[real]

    def empty_error(self) -> float:
        """Return the error of the model without penalised terms, or else its floor."""
        value = np.abs(self._source.domain[:1])
        return float(
            np.fmax(self(value, "right" if self._sign < 0 else "left"), self.floor(value))[0]
        )
