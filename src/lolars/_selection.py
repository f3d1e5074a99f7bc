"""Choosing a model on the exact curve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ._averaging import averaging_stops
from ._engine.data import Data
from ._engine.design import Floats
from ._engine.kernels import ROUNDING, TIE, compiled
from ._engine.plan import Stop
from ._engine.records import Errors, errors_at
from ._engine.stretch import Stretch
from ._engine.workers import Workers
from ._survey import Survey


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


def choose(survey: Survey, rule: Rule, workers: Workers) -> Choice:
    problem = survey.problem
    rows = problem.data.design.rows

    def candidates() -> Iterator[Stretch]:
        trace, ranges = None, []
        for stretch in survey.walk(workers):
            if survey.trace is not trace:
                trace, ranges = survey.trace, _allowed_ranges(survey, rule)
            for low, high in ranges:
                if low <= stretch.stop and high >= stretch.start:
                    yield stretch.cut(low, high)

    position, least, source = _minimum(candidates())
    if rule.select == "average" and (stops := averaging_stops(candidates(), survey, least)):
        return Choice(stops, _averaged_errors(survey, stops, workers))
    errors = errors_at(source, position, rows, workers)
    level = least * (1 + rule.within)
    if rule.select == "1se":
        level += standard_error(problem.data, problem.root_weights**2, errors[:, None])[0]
    if level > least:
        position, source = _first_under(candidates(), level)
        errors = errors_at(source, position, rows, workers)
    return Choice([(position, 1.0)], errors)


def _minimum(candidates: Iterator[Stretch]) -> tuple[float, float, Errors]:
    """Find the lowest point; of several within rounding, the most shrunk."""
    best, floor = None, None
    for stretch in candidates:
        floor = ROUNDING**2 * stretch.turns.item(0, 1) if floor is None else floor
        least, position = compiled.lowest_turn(stretch.turns, floor)
        if best is None or least + TIE * least + floor < best[1]:
            best = position, least, stretch.errors
    assert best is not None
    return best


def _first_under(candidates: Iterator[Stretch], level: float) -> tuple[float, Errors]:
    for stretch in candidates:
        under = np.flatnonzero(stretch.turns[:, 1] <= level)
        if len(under):
            turn = int(under[0])
            return stretch.crossing(turn, level) if turn else stretch.start, stretch.errors
    raise AssertionError("the minimum itself is under the level")


def _allowed_ranges(survey: Survey, rule: Rule) -> list[tuple[float, float]]:
    """Return the closed ranges of position in which the model is small enough."""
    if rule.max_features is None:
        return [(-math.inf, math.inf)]
    path = survey.path
    knots = path._positions(survey.by_norm).tolist()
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


def _averaged_errors(survey: Survey, stops: list[Stop], workers: Workers) -> Floats:
    rows = survey.problem.data.design.rows
    total, pending = np.zeros(rows), np.array(stops)
    for stretch in survey.walk(workers):
        count = int(pending[:, 0].searchsorted(stretch.stop, "right"))
        for first in range(0, count, 8):
            positions, weights = pending[first : min(first + 8, count)].T.copy()
            errors = np.empty((rows, len(positions)))
            stretch.errors.fill(positions, errors, np.arange(len(positions)), workers)
            total += errors @ weights
        pending = pending[count:]
        if len(pending) == 0:
            break
    return total
