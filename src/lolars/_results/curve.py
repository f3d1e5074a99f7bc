"""The error curve, as a function of λ or t."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from .._engine.curve.builder import Ending
from .._engine.curve.chunk import CurveChunk, split_by_stop
from .._engine.curve.pieces import local_minima
from .._engine.design.design import Floats
from .._engine.native.tolerances import TIE
from .._runtime.public import public
from .._runtime.workers import Workers
from .._select.source import CurveSource
from .pickling import CurveState

Side = Literal["left", "right"] | None

_QUICK_SECONDS = 0.2


@public
class Curve(CurveState):
    """The leave-one-out mean squared error: piecewise quadratic in λ or t.

    A complete curve is constant above its domain, where no fold's model changes any more. Past an
    early end it raises a ValueError. Parts that the fit proved to lie above the minimum, and so
    skipped, are computed when they are first needed. Precision may turn out to end in one.

    Attributes
    ----------
    parameter : {"lambda", "t"}
    domain : tuple of float
        (low, high).
    complete : bool
        False after an early exit, or if precision ran out.
    continuous : bool
        False for ALO, which jumps at the path's knots and is infinite where a leverage is 1, and
        for the relaxed lasso, which jumps at every breakpoint.
    """

    def __init__(self, chunks: list[CurveChunk], parameter: str, complete: bool) -> None:
        self._adopt_chunks(chunks, parameter, complete)

    @classmethod
    def _on_demand(cls, source: CurveSource, n_jobs: int | None) -> "Curve":
        curve = cls(source.known, "t" if source.by_norm else "lambda", True)
        curve._source, curve._n_jobs = source, n_jobs
        return curve

    @classmethod
    def _jumping(cls, make: Callable[[], list[CurveChunk]], source: CurveSource) -> "Curve":
        """Return a curve that is made from the source's when it is first read."""
        curve = cls(source.known, "lambda", source.ending is Ending.COMPLETE)
        curve._make, curve.continuous = make, False
        return curve

    def _adopt_chunks(self, chunks: list[CurveChunk], parameter: str, complete: bool) -> None:
        self._given, self._is_complete = chunks, complete
        self._source: CurveSource | None = None
        self._make: Callable[[], list[CurveChunk]] | None = None
        self._n_jobs: int | None = None
        self._sign = 1.0 if parameter == "t" else -1.0
        self.parameter, self.continuous = parameter, chunks[0].continuous

    def _finished_chunks(self) -> list[CurveChunk] | None:
        return None if self._source and self._source.rest_seconds() else self._chunks()

    def _chunks(self, positions: Floats | None = None) -> list[CurveChunk]:
        """Return in order the chunks that hold these positions, or all, computing any that lack."""
        if (make := self._make) is not None:
            self._given, self._make = make(), None
        if self._source is None:
            return self._given
        with Workers(self._n_jobs) as workers:
            return self._source.chunks_at(positions, workers)

    def _extent(self) -> tuple[float, float, bool]:
        """Return the first and last position, and whether that is the path's end, as now known."""
        if self._source is None:
            return self._given[0].start, self._given[-1].stop, self._is_complete
        return *self._source.domain, self._source.ending is Ending.COMPLETE

    @property
    def complete(self) -> bool:
        if self._source and self._source.rest_seconds() < _QUICK_SECONDS:
            self._chunks()
        return self._extent()[2]

    @property
    def domain(self) -> tuple[float, float]:
        # In λ the curve begins with the first fold to move, and in t it ends with the last.
        if self.complete or self._sign < 0:
            self._chunks(np.array([self._sign * np.inf]))
        low, high = sorted(map(abs, self._extent()[:2]))
        return low, high

    def _positions(self, x: ArrayLike) -> Floats:
        """Check values of the parameter, and return them flat, as the engine's positions."""
        values = np.asarray(x, dtype=np.float64).ravel()
        if not (values >= 0).all():
            bad = values[np.argmin(values >= 0)]
            raise ValueError(f"{self.parameter} must be at least 0, not {bad}.")
        positions = self._sign * values
        self._chunks(positions)
        _, end, complete = self._extent()
        if not complete and (beyond := positions > end + TIE * abs(end)).any():
            raise ValueError(
                f"The curve ends early, at {self.parameter} = {abs(end):g}, and has no value at "
                f"{values[np.argmax(beyond)]:g}. Its domain is {self.domain}."
            )
        return positions

    def _evaluate(
        self, method: Callable[[CurveChunk, Floats, bool], Floats], positions: Floats, side: str
    ) -> Floats:
        if side not in ("left", "right"):
            raise ValueError(f"side must be 'left', 'right' or None, not {side!r}.")
        before, chunks = (side == "left") == (self._sign > 0), self._chunks(positions)
        inside, stops = np.clip(positions, *self._extent()[:2]), [each.stop for each in chunks]
        out = np.empty(len(inside))
        for index, slots in split_by_stop(np.array(stops), inside, before):
            out[slots] = method(chunks[index], inside[slots], before)
        if (outside := positions < inside).any():  # where every model is empty
            out[outside] = method(chunks[0], inside[outside], True)
        return out

    def __call__(self, x: ArrayLike, side: Side = None) -> Any:
        """Return the error at x. At a jump: the lower limit, or the limit from `side`."""
        positions = self._positions(x)
        values = self._evaluate(CurveChunk.values, positions, side or "right")
        if side is None and not self.continuous:
            values = np.minimum(values, self._evaluate(CurveChunk.values, positions, "left"))
        return values.reshape(np.shape(x))[()]

    def derivative(self, x: ArrayLike, side: Side = None) -> Any:
        """Return the slope at x. At a breakpoint: from the right, or from `side`."""
        positions = self._positions(x)
        slopes = self._sign * self._evaluate(CurveChunk.slopes, positions, side or "right")
        start, stop, complete = self._extent()
        if complete or self._sign < 0:
            beyond = np.greater if side == "left" else np.greater_equal
            slopes[beyond(np.abs(positions), max(abs(start), abs(stop)))] = 0
        return slopes.reshape(np.shape(x))[()]

    def _ascending(self, positions: Floats) -> Floats:
        return np.abs(positions[:: int(self._sign)])

    @cached_property
    def breakpoints(self) -> Floats:
        """Where some fold's active set changes, and the domain's ends, in ascending order."""
        # A continuous curve's chunks meet where the work was divided, not at kinks.
        first, *rest = chunks = self._chunks()
        parts = [first.pieces[:, 0], *(part.pieces[int(self.continuous) :, 0] for part in rest)]
        starts = np.concatenate([*parts, [chunks[-1].stop]])
        return self._ascending(starts[np.append(True, starts[1:] > starts[:-1])])

    def minima(self) -> tuple[Floats, Floats]:
        """Return every local minimum: its x, ascending, and its error. An end can be one."""
        x, errors = local_minima([part.turns for part in self._chunks()], self.continuous)
        return np.array(x[:: int(self._sign)]), np.array(errors[:: int(self._sign)])

    def solve(self, level: float) -> Floats:
        """Return each x in the domain at which the curve meets `level`, or jumps over it."""
        level = float(level)
        if np.isnan(level):
            raise ValueError("level must be a number, not NaN.")
        chunks = self._chunks()
        found = [position for part in chunks for position in part.crossings(level)]
        for one, other in pairwise(chunks):
            if (one.turns[-1, 1] < level) != (other.turns[0, 1] < level):
                found.append(one.stop)
        return self._ascending(np.unique(found))

    def to_ppoly(self) -> PPoly:
        """Return the curve as SciPy's piecewise polynomial, which is NaN outside the domain."""
        chunks = self._chunks()
        pieces = np.concatenate([chunk.pieces for chunk in chunks])
        edges = np.append(pieces[:, 0], chunks[-1].stop)
        _, a, b, c = pieces.T
        if self._sign < 0:
            h = np.diff(edges)
            a, b, c = (a + h * (b + h * c))[::-1], -(b + 2 * c * h)[::-1], c[::-1]
        return PPoly(np.array([c, b, a]), self._ascending(edges), extrapolate=False)

    def __repr__(self) -> str:
        if self._source and self._source.rest_seconds() >= _QUICK_SECONDS:
            count = sum(chunk.n_pieces for chunk in self._source.known)
            return f"<Curve: {count:,} pieces in {self.parameter}, and more when they are needed>"
        count = sum(chunk.n_pieces for chunk in self._chunks())
        low, high = self.domain
        early = "" if self.complete else ", ended early"
        return f"<Curve: {count:,} pieces, {self.parameter} from {low:.6g} to {high:.6g}{early}>"
