"""The error curve, as a function of λ or t."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from .._engine.curve.chunk import CurveChunk, split_by_stop
from .._engine.curve.pieces import local_minima
from .._engine.design.design import Floats
from .._engine.native.tolerances import TIE
from .._runtime.public import public
from .pickling import CurveState

Side = Literal["left", "right"] | None


@public
class Curve(CurveState):
    """The leave-one-out mean squared error: piecewise quadratic in λ or t.

    A complete curve is constant above its domain, where no fold's model changes any more. Past an
    early end it raises a ValueError.

    Attributes
    ----------
    parameter : {"lambda", "t"}
    domain : tuple of float
        (low, high).
    complete : bool
        False after an early exit, or if precision ran out.
    continuous : bool
        False for ALO, which jumps at the path's knots and is infinite where a leverage is 1.
    """

    def __init__(self, chunks: list[CurveChunk], parameter: str, complete: bool) -> None:
        self._adopt_chunks(chunks, parameter, complete)

    def _finished_chunks(self) -> list[CurveChunk] | None:
        return self._chunks

    def _adopt_chunks(self, chunks: list[CurveChunk], parameter: str, complete: bool) -> None:
        self._chunks = chunks
        self._sign = 1.0 if parameter == "t" else -1.0
        self.parameter, self.complete = parameter, complete
        self.continuous = chunks[0].continuous
        low, high = sorted((abs(chunks[0].start), abs(chunks[-1].stop)))
        self.domain = (low, high)

    @cached_property
    def _stops(self) -> Floats:
        return np.array([chunk.stop for chunk in self._chunks])

    def _positions(self, x: ArrayLike) -> Floats:
        """Check values of the parameter, and return them flat, as the engine's positions."""
        values = np.asarray(x, dtype=np.float64).ravel()
        if not (values >= 0).all():
            bad = values[np.argmin(values >= 0)]
            raise ValueError(f"{self.parameter} must be at least 0, not {bad}.")
        positions, end = self._sign * values, self._stops[-1]
        if not self.complete and (beyond := positions > end + TIE * abs(end)).any():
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
        before = (side == "left") == (self._sign > 0)
        inside = np.clip(positions, self._chunks[0].start, self._stops[-1])
        out = np.empty(len(inside))
        for index, slots in split_by_stop(self._stops, inside, before):
            out[slots] = method(self._chunks[index], inside[slots], before)
        if (outside := positions < inside).any():  # where every model is empty
            out[outside] = method(self._chunks[0], inside[outside], True)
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
        if self.complete or self._sign < 0:
            beyond = np.greater if side == "left" else np.greater_equal
            slopes[beyond(np.abs(positions), self.domain[1])] = 0
        return slopes.reshape(np.shape(x))[()]

    def _ascending(self, positions: Floats) -> Floats:
        return np.abs(positions[:: int(self._sign)])

    @cached_property
    def breakpoints(self) -> Floats:
        """Where some fold's active set changes, and the domain's ends, in ascending order."""
        # A continuous curve's chunks meet where the work was divided, not at kinks.
        first, *rest = self._chunks
        parts = [first.pieces[:, 0], *(part.pieces[int(self.continuous) :, 0] for part in rest)]
        starts = np.concatenate([*parts, self._stops[-1:]])
        return self._ascending(starts[np.append(True, starts[1:] > starts[:-1])])

    def minima(self) -> tuple[Floats, Floats]:
        """Return every local minimum: its x, ascending, and its error. An end can be one."""
        x, errors = local_minima([part.turns for part in self._chunks], self.continuous)
        return np.array(x[:: int(self._sign)]), np.array(errors[:: int(self._sign)])

    def solve(self, level: float) -> Floats:
        """Return each x in the domain at which the curve meets `level`, or jumps over it."""
        level = float(level)
        if np.isnan(level):
            raise ValueError("level must be a number, not NaN.")
        found = [position for part in self._chunks for position in part.crossings(level)]
        for one, other in zip(self._chunks, self._chunks[1:], strict=False):
            if (one.turns[-1, 1] < level) != (other.turns[0, 1] < level):
                found.append(one.stop)
        return self._ascending(np.unique(found))

    def to_ppoly(self) -> PPoly:
        """Return the curve as SciPy's piecewise polynomial, which is NaN outside the domain."""
        pieces = np.concatenate([chunk.pieces for chunk in self._chunks])
        edges = np.append(pieces[:, 0], self._stops[-1])
        _, a, b, c = pieces.T
        if self._sign < 0:
            h = np.diff(edges)
            a, b, c = (a + h * (b + h * c))[::-1], -(b + 2 * c * h)[::-1], c[::-1]
        return PPoly(np.array([c, b, a]), self._ascending(edges), extrapolate=False)

    def __repr__(self) -> str:
        count = sum(chunk.n_pieces for chunk in self._chunks)
        low, high = self.domain
        early = "" if self.complete else ", ended early"
        return f"<Curve: {count:,} pieces, {self.parameter} from {low:.6g} to {high:.6g}{early}>"
