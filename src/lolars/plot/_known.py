"""The part of a curve that a plot can have without a long wait.

A fit computes the curve only where it must to prove the minimum, and has a floor for the rest.
"""

from bisect import bisect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.curve.builder import Ending
from .._engine.curve.chunk import CurveChunk
from .._problem.validation import check_flag
from .._results.curve import Curve
from .._results.view import Grid, Piecewise, View
from .._select.source import CurveSource
from ._axis import Floats

_QUICK_SECONDS = 1.0
# The exact stretch is widened down to the chosen λ over this.
_REACH = 4.0


def known_grid(grid: Grid, whole: bool) -> Grid:
    wanted = check_flag(whole, "whole") or grid.rest_seconds <= _QUICK_SECONDS
    return grid.completed() if wanted and grid.completed else grid


class KnownCurve:
    """Evaluates as the curve does, but gives NaN where that would set off a walk."""

    def __init__(self, view: View, path: Piecewise, whole: bool) -> None:
        if path.curve is None:
            raise ValueError(
                "This plot needs the curve, which store_curve=False did not keep. "
                "Fit with store_curve=True."
            )
        source = self._source = path.source
        self._sign = 1.0 if source.by_norm else -1.0
        if check_flag(whole, "whole") or path.relax or source.rest_seconds() <= _QUICK_SECONDS:
            chunks = path.curve._chunks()
        else:
            chosen = path.norm if source.by_norm else -view.penalty
            path.curve._chunks(np.append(-np.inf, _neighbours(source, chosen, view.penalty)))
            chunks = source.known
        self.continuous, self.complete = path.curve.continuous, source.ending is Ending.COMPLETE

        runs: list[list[CurveChunk]] = []
        for chunk in chunks:
            if not runs or runs[-1][-1].stop < chunk.start:
                runs.append([])
            runs[-1].append(chunk)
        self._spans = [[run[0].start, run[-1].stop] for run in runs]
        self._spans[0][0] = -np.inf
        if runs[-1][-1].stop >= source.domain[1]:
            self._spans[-1][1] = np.inf
        self._parts = [
            Curve(run, path.curve.parameter, self.complete and stop == np.inf)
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
        return np.concatenate([part.breakpoints for part in ascending])

    def minima(self) -> tuple[Floats, Floats]:
        """Return the local minima but for the empty model, which is one by a mere ripple."""
        found = [part.minima() for part in self._parts[:: int(self._sign)]]
        values, errors = np.concatenate(found, axis=1)
        real = self.covers(values) & (self._sign * values > self._source.domain[0])
        return values[real], errors[real]

    def empty_error(self) -> float:
        return float(self._parts[0](0.0 if self._sign > 0 else np.inf))


def _neighbours(source: CurveSource, chosen: float, penalty: float) -> Floats:
    """Return the positions of the knots around the chosen one, as far as they are quick."""
    knots = source.path._positions(source.by_norm)
    before, after = knots[knots < chosen][::-1], knots[knots > chosen]
    after = after[source.path.lambdas[knots > chosen] >= penalty / _REACH]
    # Half the time is for the side of the larger models, where every knot costs more.
    back = bisect(before, _QUICK_SECONDS / 2, key=lambda low: source.rest_seconds(low, chosen))
    knots = np.append(chosen, before[:back])
    on = bisect(after, _QUICK_SECONDS, key=lambda high: source.rest_seconds(knots[-1], high))
    return np.append(knots, after[:on])
