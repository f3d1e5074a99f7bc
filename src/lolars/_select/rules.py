"""Choosing a model on the exact curve."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._engine.curve.chunk import CurveChunk
from .._engine.curve.pieces import lowest_turn
from .._engine.design.data import Data
from .._engine.design.design import Floats
from .._engine.folds.plan import Stop
from .._engine.folds.records import Errors, errors_at
from .._engine.native.tolerances import ROUNDING, TIE
from .._runtime.progress import Progress
from .._runtime.workers import Workers
from .averaging import averaging_level, averaging_stops
from .source import CurveSource


@dataclass(frozen=True)
class Rule:
    select: str
    within: float
    max_features: int | None


@dataclass(eq=False)
class Choice:
    """A model: the path at one position, or a weighted sum over several."""

    stops: list[Stop]
    errors: Floats
    """The engine's held-out errors, which are the user's times the roots of the weights."""


def standard_error(data: Data, weights: Floats, errors: Floats) -> Floats:
    """Return the standard error of the mean squared error, with the folds as units (as in glmnet).

    `errors` are the engine's: rows x values.
    """
    starts = data.fold_starts[:-1]
    shares = np.add.reduceat(weights[data.fold_rows], starts)
    means = np.add.reduceat(errors[data.fold_rows] ** 2, starts) / shares[:, None]
    shares /= shares.sum()
    return np.sqrt(shares @ (means - shares @ means) ** 2 / (data.n_folds - 1))


def choose(source: CurveSource, rule: Rule, workers: Workers) -> Choice:
    with source.progress() as progress:
        return source.retrying(lambda: _choose(source, rule, workers, progress))


def _choose(source: CurveSource, rule: Rule, workers: Workers, progress: Progress) -> Choice:
    problem = source.problem
    rows = problem.data.design.rows
    ranges = lru_cache(1)(lambda _: _allowed_ranges(source, rule))  # for each length of the path

    def candidates(level: Callable[[], float], any_order: bool = False) -> Iterator[CurveChunk]:
        def allowed() -> list[tuple[float, float]]:
            return ranges(len(source.trace.knots))

        for chunk in source.under(level, workers, progress, lambda: allowed()[-1][1], any_order):
            for low, high in allowed():
                if low <= chunk.stop and high >= chunk.start:
                    yield chunk.cut(low, high)

    lowest = _Lowest(ROUNDING**2 * problem.data.design.y_norm**2 / problem.total_weight)
    for chunk in candidates(lambda: lowest.value, any_order=True):
        lowest.read(chunk)
    position, least, held_out = lowest.position, lowest.value, lowest.errors
    if rule.select == "average":
        reach = averaging_level(source, least)
        if stops := averaging_stops(candidates(lambda: reach), source, least):
            return Choice(stops, _averaged_errors(source, stops, workers, progress))
    errors = errors_at(held_out, position, rows, workers)
    level = least * (1 + rule.within)
    if rule.select == "1se":
        level += standard_error(problem.data, problem.root_weights**2, errors[:, None])[0]
    if level > least:
        # A curve that was not stored is walked again, and its rounding may then miss the level.
        position, held_out = _first_under(candidates(lambda: level), level) or (position, held_out)
        errors = errors_at(held_out, position, rows, workers)
    return Choice([(position, 1.0)], errors)


class _Lowest:
    """The lowest point that it has read; of several within rounding, the most shrunk."""

    errors: Errors

    def __init__(self, rounding: float) -> None:
        self._rounding, self.position, self.value = rounding, math.inf, math.inf

    def read(self, chunk: CurveChunk) -> None:
        value, position = lowest_turn(chunk.turns, self._rounding)
        if position < self.position:
            wins = not self.value * (1 + TIE) + self._rounding < value
        else:
            wins = value * (1 + TIE) + self._rounding < self.value
        if wins:
            self.position, self.value, self.errors = position, value, chunk.errors


def _first_under(candidates: Iterator[CurveChunk], level: float) -> tuple[float, Errors] | None:
    for chunk in candidates:
        under = np.flatnonzero(chunk.turns[:, 1] <= level)
        if len(under):
            turn = int(under[0])
            return chunk.crossing(turn, level) if turn else chunk.start, chunk.errors
    return None


def _allowed_ranges(source: CurveSource, rule: Rule) -> list[tuple[float, float]]:
    """Return the closed ranges of position in which the model is small enough."""
    if rule.max_features is None:
        return [(-math.inf, math.inf)]
    path = source.path
    knots = path._positions(source.by_norm).tolist()
    on_knot, after_knot = np.diff(path._entries.starts), path.sizes
    if rule.select == "average":
        # An average uses every column that any of its models does.
        _, first_use = np.unique(path._entries.columns, return_index=True)
        on_knot = np.searchsorted(np.sort(first_use), path._entries.starts[1:])
        after_knot = np.append(on_knot[1:], on_knot[-1])
    ranges = [(-math.inf, knots[0])]
    for knot, (low, high) in enumerate(zip(knots, [*knots[1:], math.inf], strict=True)):
        if on_knot[knot] <= rule.max_features:
            high = high if after_knot[knot] <= rule.max_features else low
            ranges.append((ranges.pop()[0] if ranges[-1][1] == low else low, high))
    return ranges


def _averaged_errors(
    source: CurveSource, stops: list[Stop], workers: Workers, progress: Progress
) -> Floats:
    rows = source.problem.data.design.rows
    total, pending = np.zeros(rows), np.array(stops)
    for chunk in source.covering(pending[:, 0].copy(), workers, progress):
        count = int(pending[:, 0].searchsorted(chunk.stop, "right"))
        for first in range(0, count, 8):
            positions, weights = pending[first : min(first + 8, count)].T.copy()
            errors = np.empty((rows, len(positions)))
            chunk.errors.fill(positions, errors, np.arange(len(positions)), workers)
            total += errors @ weights
        pending = pending[count:]
        if len(pending) == 0:
            break
    return total
