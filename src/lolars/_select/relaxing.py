"""Choosing λ, and the share ρ of the shrinkage to undo, on the relaxed lasso's curves.

A curve that jumps once for every fold at every knot has lucky dips, so its least point is a poor
choice. The rules read it on a fine grid in log λ, and smooth it or average over it.
docs/selection.md says how they do, and how the constants were fixed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._engine.curve.relaxed import Lines, Probes, relaxed_values
from .._engine.design.design import Floats
from .._engine.folds.plan import Stop
from .._engine.native.tolerances import TIE
from .._runtime.workers import Workers
from .rules import Choice, Rule, _allowed_ranges, standard_error
from .source import CurveSource

AUTO_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
WIDTH = 0.35
"""Of the Gaussian smoothing, in log λ."""
HANDICAP = 4.0
"""The smoothed error is multiplied by 1 + this × (ρ + log(λ_max / λ)) / n."""
TEMPERATURE = 4.0
DECAY = 2.0
"""An average's prior is half on the empty model, and half ∝ λ exp(−this × ρ) dλ."""

_STEP = 0.02
# The grid goes this far in log λ past the last breakpoint, and then ends with λ = 0.
_TAIL = 7.0
_NEGLIGIBLE = 1e-9


@dataclass(eq=False)
class RelaxedChoice(Choice):
    shares: Floats
    """Of each stop."""
    probes: list[Stop]
    """Stops on the lasso's path whose weighted sum is this model, in every fold."""


def choose_relaxed(
    source: CurveSource, rule: Rule, shares: tuple[float, ...], workers: Workers
) -> RelaxedChoice:
    """Choose a position, and one of the shares or for an average a mixture of them."""
    positions, terms = _sample(source, workers)
    candidates, rows = np.array(shares)[:, None], source.problem.data.design.rows
    allowed = np.zeros(len(positions), bool)
    for low, high in _allowed_ranges(source, rule):
        allowed |= (low <= positions) & (positions <= high)
    # Errors that are only rounding count as equal.
    floor = TIE * terms.item(0, 0)
    if rule.select == "average" and floor > 0:
        values = np.where(allowed, relaxed_values(terms, candidates) + floor, np.inf)
        return choice_at(source, *_average(source, positions, candidates, values), workers)

    def at(point: int) -> RelaxedChoice:
        return choice_at(source, positions[[point]], candidates[share], np.ones(1), workers)

    values = relaxed_values(_smooth(terms, positions[-1] == 0), candidates) + floor
    values[:, ~allowed] = np.inf
    scores = values * (1 + HANDICAP * (candidates + _STEP * np.arange(len(positions))) / rows)
    point, share = divmod(int(scores.T.argmin()), len(shares))
    best = at(point)
    level = values[share, point] * (1 + rule.within)
    if rule.select == "1se":
        weights = source.problem.root_weights**2
        level += standard_error(source.problem.data, weights, best.errors[:, None])[0]
    first = int((values[share] <= level).argmax())
    return best if first == point else at(first)


def _lines(source: CurveSource, workers: Workers) -> Iterator[Lines]:
    return (Lines(chunk, number == 0) for number, chunk in enumerate(source.walk(workers)))


def _sample(source: CurveSource, workers: Workers) -> tuple[Floats, Floats]:
    """Return positions that are evenly spaced in log λ from the empty model, and their terms."""
    positions: list[Floats] = []
    terms, count = [], 0
    for lines in _lines(source, workers):
        chunk = lines.chunk
        if not positions:
            top = chunk.start * (1 + TIE)  # just clear of the first jump
        end = chunk.stop or lines.pieces[-1, 0] * math.exp(-_TAIL)
        total = int(math.log(top / end) / _STEP) + 1 if end else 0
        grid = top * np.exp(-_STEP * np.arange(count, total))
        positions.append(grid if chunk.stop else np.append(grid, 0.0))
        terms.append(lines.terms(positions[-1]))
        count = max(count, total)
    return np.concatenate(positions), np.concatenate(terms, axis=1)


def _smooth(terms: Floats, ends_at_zero: bool) -> Floats:
    """Smooth all but the two models that no nearby λ changes: the empty one, and that of λ = 0."""
    radius, count = round(4 * WIDTH / _STEP), terms.shape[1]
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) * _STEP / WIDTH) ** 2)
    padded = np.pad(np.vstack([terms, np.ones(count)]), [(0, 0), (radius, 0)], "edge")
    sums = np.array([np.convolve(row, kernel)[2 * radius :][:count] for row in padded])
    smoothed = sums[:-1] / sums[-1]
    ends = [0, -1] if ends_at_zero else [0]
    smoothed[:, ends] = terms[:, ends]
    return np.asarray(smoothed)


def _average(
    source: CurveSource, positions: Floats, candidates: Floats, values: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return a position, a share and a weight for each segment of the path that has weight.

    The relaxed model is linear in (1 − ρ) λ on a segment, so these have the grid's average.
    """
    rows = source.problem.data.design.rows
    prior = 2 * _STEP * np.exp(-2 * _STEP * np.arange(len(positions)))
    prior[0] = 1
    weights = prior * np.exp(-rows * (values / values.min() - 1) / TEMPERATURE - DECAY * candidates)
    segments = (-source.path.lambdas).searchsorted(positions)
    mass, moment, undone = (
        np.bincount(segments, (weights * factor).sum(axis=0))
        for factor in (1, positions, candidates * positions)
    )
    used = np.flatnonzero(mass > _NEGLIGIBLE * mass.sum())
    shares = np.divide(undone[used], moment[used], np.zeros(len(used)), where=moment[used] < 0)
    shares = np.clip(shares, candidates.min(), candidates.max())
    return moment[used] / mass[used], shares, mass[used] / mass[used].sum()


def relaxed_errors(
    source: CurveSource, positions: Floats, shares: Floats, workers: Workers
) -> Iterator[tuple[np.ndarray, Probes, Floats]]:
    """Yield some of the points at a time: which they are, their probes and the engine's errors."""
    rows, pending = source.problem.data.design.rows, np.ones(len(positions), bool)
    inside = np.minimum(positions, source.domain[1])
    for number, chunk in enumerate(source.walk(workers)):
        if len(slots := np.flatnonzero(pending & (inside <= chunk.stop))):
            lines, pending[slots] = Lines(chunk, number == 0), False
            probes = lines.probes(inside[slots], shares[slots])
            yield slots, probes, lines.errors(probes, rows, workers)
        if not pending.any():
            return


def choice_at(
    source: CurveSource, positions: Floats, shares: Floats, weights: Floats, workers: Workers
) -> RelaxedChoice:
    errors, probes = np.zeros(source.problem.data.design.rows), dict[float, float]()
    for slots, own, own_errors in relaxed_errors(source, positions, shares, workers):
        errors += own_errors @ weights[slots]
        pairs = own.positions.ravel().tolist(), (own.weights * weights[slots]).ravel().tolist()
        for position, weight in zip(*pairs, strict=True):
            probes[position] = probes.get(position, 0.0) + weight
    stops = list(zip(positions.tolist(), weights.tolist(), strict=True))
    return RelaxedChoice(stops, errors, shares, sorted(stop for stop in probes.items() if stop[1]))
