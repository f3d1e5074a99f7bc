"""Choosing a model on the exact curve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._engine.curve.chunk import CurveChunk
from .._engine.curve.pieces import lowest_turn
from .._engine.design.data import Data
from .._engine.design.design import Floats
from .._engine.folds.plan import Stop
from .._engine.folds.records import Errors, errors_at
from .._engine.native.tolerances import ROUNDING, TIE
from .._runtime.workers import Workers
from .averaging import averaging_stops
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
    problem = source.problem
    rows = problem.data.design.rows

    def candidates() -> Iterator[CurveChunk]:
        trace, ranges = None, []
        for chunk in source.walk(workers):
            if source.trace is not trace:
                trace, ranges = source.trace, _allowed_ranges(source, rule)
            for low, high in ranges:
                if low <= chunk.stop and high >= chunk.start:
                    yield chunk.cut(low, high)

    position, least, held_out = _minimum(candidates())
    if rule.select == "average" and (stops := averaging_stops(candidates(), source, least)):
        return Choice(stops, _averaged_errors(source, stops, workers))
    errors = errors_at(held_out, position, rows, workers)
    level = least * (1 + rule.within)
    if rule.select == "1se":
        level += standard_error(problem.data, problem.root_weights**2, errors[:, None])[0]
    if level > least:
        position, held_out = _first_under(candidates(), level)
        errors = errors_at(held_out, position, rows, workers)
    return Choice([(position, 1.0)], errors)


def _minimum(candidates: Iterator[CurveChunk]) -> tuple[float, float, Errors]:
    """Find the lowest point; of several within rounding, the most shrunk."""
    best, floor = None, None
    for chunk in candidates:
        floor = ROUNDING**2 * chunk.turns.item(0, 1) if floor is None else floor
        least, position = lowest_turn(chunk.turns, floor)
        if best is None or least + TIE * least + floor < best[1]:
            best = position, least, chunk.errors
    assert best is not None
    return best


def _first_under(candidates: Iterator[CurveChunk], level: float) -> tuple[float, Errors]:
    for chunk in candidates:
        under = np.flatnonzero(chunk.turns[:, 1] <= level)
        if len(under):
            turn = int(under[0])
            return chunk.crossing(turn, level) if turn else chunk.start, chunk.errors
    raise AssertionError("the minimum itself is under the level")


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


def _averaged_errors(source: CurveSource, stops: list[Stop], workers: Workers) -> Floats:
    rows = source.problem.data.design.rows
    total, pending = np.zeros(rows), np.array(stops)
    for chunk in source.walk(workers):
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
