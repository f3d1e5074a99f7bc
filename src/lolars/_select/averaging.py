"""The weights of `select="average"`: exp(−n (LO(λ) − LO_min) / (c LO_min)) dλ."""

from collections.abc import Iterable

import numpy as np

from .._engine.curve.chunk import CurveChunk
from .._engine.folds.plan import Stop
from .source import CurveSource

TEMPERATURE = 4.0
"""c. docs/selection.md says how it was fixed."""

# The curve is also cut where the exponent passes these, so that the weight is smooth between cuts.
_EXPONENTS = np.linspace(0.25, 6, 24) ** 2
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEGLIGIBLE = 1e-9


def averaging_level(source: CurveSource, least: float) -> float:
    """Return the error above which the weights are too small to matter."""
    return float(least + TEMPERATURE * least / source.problem.data.design.rows * _EXPONENTS[-1])


def averaging_stops(chunks: Iterable[CurveChunk], source: CurveSource, least: float) -> list[Stop]:
    """Return the weight of each segment of the path, placed at its centre of mass.

    The path is linear on a segment, so these few models have the same average as all of them.
    The list is empty if all the weight is at the minimum.
    """
    path, unit = source.path, TEMPERATURE * least / source.problem.data.design.rows
    knots = path._positions(source.by_norm)
    if len(knots) < 2 or not unit > 0:
        return []
    mass, moment = np.zeros((2, len(knots) - 1))
    levels = least + unit * _EXPONENTS
    for chunk in chunks:
        low, high = max(chunk.start, knots[0]), min(chunk.stop, knots[-1])
        if low >= high or chunk.turns[:, 1].min() > levels[-1]:
            continue
        crossings = [position for level in levels for position in chunk.crossings(level)]
        cuts = np.concatenate([chunk.pieces[:, 0], knots, crossings, [low, high]])
        cuts = np.unique(cuts[(cuts >= low) & (cuts <= high)])
        half = np.diff(cuts) / 2
        segment = knots.searchsorted(cuts[:-1], "right") - 1
        for node, node_weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            positions = cuts[:-1] + half * (1 + node)
            excess = np.maximum(chunk.values(positions) - least, 0)
            weights = node_weight * half * np.exp(-excess / unit)
            mass += np.bincount(segment, weights, len(mass))
            moment += np.bincount(segment, weights * (positions - knots[segment]), len(mass))
    used = np.flatnonzero(mass > 0)
    centres = np.minimum(knots[used] + moment[used] / mass[used], source.domain[1])
    weights = mass[used] * -np.diff(path.lambdas)[used] / np.diff(knots)[used]
    keep = weights > _NEGLIGIBLE * weights.sum()
    return list(
        zip(centres[keep].tolist(), (weights[keep] / weights[keep].sum()).tolist(), strict=True)
    )
