"""Approximate leave-one-out (ALO): every fold keeps the full data's active set and signs.

Row i's error is then its residual over 1 − h_i, and both change by one term at each knot.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add, attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import Stop
from ..native.tolerances import TIE
from ..path.qr import ActiveQR
from ..path.trace import PENALTY, STEP, Trace
from ..path.tracer import Tracer
from .builder import CurveBuilder, Ending
from .chunk import CurveChunk
from .leverages import approximate_errors, approximate_pieces, pass_knots

_BLOCK_ROWS = 2048
_BATCH_SECONDS = 0.3


def _seconds_per_knot(data: Data) -> float:
    return data.design.rows * (1.5e-9 + 6e-11 * data.reduced.rows * (data.compression is not None))


class Point(NamedTuple):
    """The rows at one position, on one side if that is a knot."""

    segment: int
    sum_of_squares: float
    errors: Floats
    mean_leverage: float
    largest_leverage: float


class Approximation:
    """The path with its directions. Held-out errors are worked out from it when asked for."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._directions = np.empty((0, 0))
        self._knot_seconds = _seconds_per_knot(data)
        self._latest: tuple[float, Point] | None = None
        self._segments: list[int] = []
        """Those that are not ties."""
        self._starts: list[float] = []
        self.trace: Trace

    def extend(self, tracer: Tracer, directions: Floats) -> None:
        first = max(len(self._directions) - 1, 0)
        knots = tracer.trace.knots[first:]
        apart = (knots[1:, STEP] > TIE).nonzero()[0]
        self._segments += (first + apart).tolist()
        self._starts += (-knots[apart, PENALTY]).tolist()
        if self._data.compression is not None:
            directions = self._data.compression.liftable(directions)
        if len(self._directions):
            directions = np.concatenate([self._directions, directions])
        self.trace, self._directions, self._latest = tracer.trace, directions, None

    def empty_model(self) -> Floats:
        """Return the rows' state, as the kernels' `pass_knots` has it, before the first knot."""
        state = np.empty((3, len(self._data.free)))
        state[0], state[1:] = self._data.free, self._data.design.columns[-1]
        return state

    def advance(self, state: Floats, first: int, last: int, workers: Workers) -> Floats:
        """Take the state across knots `first` to `last` − 1; return the sums for their segments."""
        data, stride = self._data, state.shape[1]
        knots, directions = self.trace.knots[first:last], self._directions[first:last]
        left, right = (
            (None, directions)
            if data.compression is None
            else (directions, data.compression.rows())
        )
        parts = workers.map(
            lambda row: pass_knots(knots, left, right, state, row, min(row + _BLOCK_ROWS, stride)),
            range(0, stride, _BLOCK_ROWS),
            len(knots) * self._knot_seconds,
        )
        return reduce(add, parts)

    def points(self, positions: Sequence[float], workers: Workers) -> Iterator[Point]:
        """Yield the rows at ascending positions. At a jump, that is on the lower side."""
        segments, starts = self._segments, self._starts
        state, passed = None, 0
        for position in positions:
            if self._latest is None or self._latest[0] != position:
                after = max(bisect_right(starts, position) - 1, 0)
                on_knot = after > 0 and starts[after] == position
                state, sides = self.empty_model() if state is None else state, []
                for side in range(after - on_knot, after + 1):
                    segment = segments[side]
                    self.advance(state, passed, segment + 1, workers)
                    passed, keep = segment + 1, position / starts[side]
                    rows = approximate_errors(state, self._data.design.rows, keep)
                    sides.append(Point(segment, *rows))
                self._latest = position, min(sides, key=attrgetter("sum_of_squares"))
            yield self._latest[1]

    def fill(self, positions: Floats, out: Floats, slots: Indices, workers: Workers) -> None:
        given = positions.tolist()
        order = sorted(range(len(given)), key=given.__getitem__)
        points = self.points([given[i] for i in order], workers)
        for i in order:
            out[:, slots.item(i)] = next(points).errors

    def fold_coefficients(self, stops: Sequence[Stop], workers: Workers) -> Floats:
        """Return each row's β − e_i G⁻¹x_i, summed over the stops with their weights."""
        design = self._data.design
        coefs = np.zeros((design.rows, design.p))
        factor = ActiveQR(self._data.reduced.matrix)
        points = self.points([position for position, _ in stops], workers)
        for (position, weight), point in zip(stops, points, strict=True):
            signs = self.trace.signs_on(point.segment)
            factor.move_to(signs)
            active, transposed_r, gain = factor.snapshot()
            inverse = solve_triangular(transposed_r, np.eye(len(active)), lower=True)
            coef = (gain + position * (inverse @ signs[active])) @ inverse
            pull = (design.columns[active, : design.rows].T @ inverse.T) @ inverse
            coefs[:, active] += weight * (coef - pull * point.errors[:, None])
        return coefs


class ApproximateBuilder(CurveBuilder):
    def _chunks(self) -> Iterator[CurveChunk]:
        tracer = self.tracer = Tracer(self.data.reduced, log_directions=True)
        approximation, knot_seconds = Approximation(self.data), _seconds_per_knot(self.data)
        total = knot_seconds * min(self.data.design.rows, self.data.design.p)
        self.progress.expect(lambda: total)
        state = approximation.empty_model()
        most = 8 + min(int(_BATCH_SECONDS / knot_seconds), 1000)
        while not tracer.finished:
            done = len(tracer.trace.knots)
            count = most if self.early_exit is None else min(max(done // 3, 8), most)
            directions = tracer.extend(count)
            approximation.extend(tracer, directions)
            self.progress.advance(knot_seconds * len(directions))
            if len(directions):
                sums = approximation.advance(state, done, len(tracer.trace.knots), self.workers)
                pieces = approximate_pieces(tracer.trace.knots, done, sums, self.scale)
                if len(pieces):
                    stop = -tracer.trace.knots.item(-1, PENALTY)
                    yield CurveChunk.of_pieces(pieces, stop, approximation, continuous=False)
        if tracer.exhausted:
            self.ending = Ending.PRECISION
