"""Approximate leave-one-out (ALO): every fold keeps the full data's active set and signs.

Row i's error is then its residual over 1 − h_i, and both change by one term at each knot.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .data import Data, lift
from .design import Floats, Indices
from .kernels import TIE, compiled
from .plan import Stop
from .stretch import Stretch
from .sweep import Ending, Sweep
from .trace import PENALTY, STEP, Trace, Tracer, signs_after
from .workers import Workers

# A leverage within this of 1 is 1, and the row's error is undefined.
_SATURATED = 1e-10
_BLOCK_ENTRIES = 40_000
_DIRECTION_ENTRIES = 2_000_000


def _row_blocks(data: Data, vectors: int) -> list[slice]:
    stride = data.design.columns.shape[1]
    height = 64 * max(_BLOCK_ENTRIES // (64 * max(vectors, data.reduced.rows)), 4)
    return [slice(first, min(first + height, stride)) for first in range(0, stride, height)]


def _is_long(knots: Floats) -> np.ndarray:
    """Which of the segments that end at these knots are more than a tie."""
    return np.asarray(knots[:, STEP] > 10 * TIE)


class ApproximateSweep(Sweep):
    def __init__(
        self,
        data: Data,
        scale: float,
        early_exit: float | None,
        workers: Workers,
    ) -> None:
        super().__init__(data, scale, early_exit, workers)
        self.tracer = Tracer(data.reduced, log_directions=True)

    def _stretches(self) -> Iterator[Stretch]:
        data, tracer = self.data, self.tracer
        y = data.design.columns[-1]
        state = np.array([data.free, y, y])
        most = max(_DIRECTION_ENTRIES // data.reduced.columns.shape[1], 8)
        while not tracer.finished:
            done = len(tracer.trace.knots)
            count = most if self.early_exit is None else min(max(done // 3, 12), most)
            directions = tracer.extend(count)
            knots = tracer.trace.knots[done:]
            pieces = self._pieces(knots, self._sums(knots, directions, state), done)
            self.progress(len(knots), len(tracer.trace.knots))
            if len(pieces):
                stop = -float(tracer.trace.knots[-1, PENALTY])
                yield Stretch.of_pieces(pieces, stop, ApproximateErrors(data, tracer.trace), False)
        if tracer.exhausted:
            self.ending = Ending.PRECISION

    def _sums(self, knots: Floats, directions: Floats, state: Floats) -> Floats:
        factors = self.data.lifting(directions)
        parts = self.workers.map(
            lambda rows: compiled.approximate_sums(
                knots, lift(factors, rows), *state[:, rows], _SATURATED
            ),
            _row_blocks(self.data, len(knots)),
            len(knots) * state.shape[1] * (1.5e-9 + 5e-11 * self.data.reduced.rows),
        )
        return np.asarray(sum(parts))

    def _pieces(self, knots: Floats, sums: Floats, done: int) -> Floats:
        long = np.flatnonzero(_is_long(knots))
        before = self.tracer.trace.knots[done + long - 1, PENALTY]
        length = before * knots[long, STEP]
        sums = sums[long]
        sums[sums[:, 3] > 0] = np.inf, 0, 0, 1
        pieces = np.empty((len(long), 4))
        pieces[:, 0] = -before
        pieces[:, 1] = self.scale * sums[:, 0]
        pieces[:, 2] = 2 * self.scale * sums[:, 1] / length
        pieces[:, 3] = self.scale * sums[:, 2] / length**2
        if done == 0:
            # The empty model's piece is flat, and the curve begins at its end.
            pieces[0, 0] = -knots[1, PENALTY]
        return pieces


@dataclass(frozen=True, eq=False)
class _Point:
    """The full model at one position, on one side if that is a knot."""

    active: Indices
    coef: Floats
    scores: Floats
    """Q' in the reduced design's rows."""
    r_inverse: Floats
    errors: Floats
    free: Floats


@dataclass(frozen=True, eq=False)
class ApproximateErrors:
    """Held-out errors, worked out when asked for. At a jump they are those of the lower side."""

    data: Data
    trace: Trace

    def fill(self, positions: Floats, out: Floats, slots: Indices) -> None:
        order = np.argsort(positions)
        for slot, point in zip(slots[order], self._points(positions[order]), strict=True):
            out[:, slot] = point.errors

    def leverages(self, position: float) -> Floats:
        return 1 - next(self._points(np.array([position]))).free

    def fold_coefficients(self, stops: Sequence[Stop]) -> Floats:
        """Return each row's β − e_i G⁻¹x_i, summed over the stops with their weights."""
        design = self.data.design
        coefs = np.zeros((design.rows, design.p))
        positions, weights = np.transpose(stops)
        for weight, point in zip(weights, self._points(positions), strict=True):
            pull = lift(self.data.lifting(point.r_inverse.T @ point.scores), slice(design.rows))
            coefs[:, point.active] += weight * (point.coef - (pull * point.errors).T)
        return coefs

    def _points(self, positions: Floats) -> Iterator[_Point]:
        """Yield the model at ascending positions."""
        data, knots = self.data, self.trace.knots
        segments = np.flatnonzero(_is_long(knots[1:]))
        starts = -knots[segments, PENALTY]
        factor = compiled.Factor(data.reduced.matrix)
        signs, at = np.zeros(data.design.p, np.int8), 0
        lines: dict[int, tuple[Floats, ...]] = {}
        for position in positions:
            after = max(int(starts.searchsorted(position, "right")) - 1, 0)
            sides = segments[after - (after > 0 and starts[after] == position) : after + 1].tolist()
            lines = {segment: lines[segment] for segment in sides if segment in lines}
            for segment in sides:
                if segment not in lines:
                    signs, at = signs_after(signs, self.trace.events(at, segment)), segment
                    factor.move_to(signs)
                    lines[segment] = self._line(signs, *factor.snapshot())
            points = [self._point(-position, *lines[segment]) for segment in sides]
            yield min(
                points, key=lambda point: np.nan_to_num(point.errors @ point.errors, nan=np.inf)
            )

    def _line(
        self,
        signs: np.ndarray,
        active: Indices,
        q: Floats,
        r: Floats,
        gain: Floats,
        residual: Floats,
    ) -> tuple[np.ndarray, ...]:
        data, inverse = self.data, lapack.dtrtri(r.T)[0].T if len(r) else r
        direction = inverse @ signs[active]
        factors = data.lifting(np.concatenate([[residual, direction @ q], q]))
        rows = np.empty((3, len(data.free)))
        for block in _row_blocks(data, len(q)):
            part = lift(factors, block)
            rows[:2, block] = part[:2]
            rows[2, block] = data.free[block] - np.einsum("ij,ij->j", part[2:], part[2:])
        return active, q, inverse, gain, direction, rows[:, : data.design.rows]

    @staticmethod
    def _point(penalty: float, *line: np.ndarray) -> _Point:
        active, q, inverse, gain, direction, (r0, r1, free) = line
        errors = (r0 + penalty * r1) / np.where(free < _SATURATED, np.nan, free)
        return _Point(active, (gain - penalty * direction) @ inverse, q, inverse, errors, free)
