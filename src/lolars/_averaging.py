"""The weights of `select="average"`: exp(−n (LO(λ) − LO_min) / (c LO_min)) dλ."""

from collections.abc import Iterable

import numpy as np

from ._engine.plan import Stop
from ._engine.stretch import Stretch
from ._survey import Survey

TEMPERATURE = 4.0
"""c. docs/selection.md says how it was fixed."""

# The curve is also cut where the exponent passes these, so that the weight is smooth between cuts.
_EXPONENTS = np.linspace(0.25, 6, 24) ** 2
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEGLIGIBLE = 1e-9


def averaging_stops(stretches: Iterable[Stretch], survey: Survey, least: float) -> list[Stop]:
    """Return the weight of each segment of the path, placed at its centre of mass.

    The path is linear on a segment, so these few models have the same average as all of them.
    The list is empty if all the weight is at the minimum.
    """
    path, unit = survey.path, TEMPERATURE * least / survey.problem.data.design.rows
    knots = path._positions(survey.by_norm)
    if len(knots) < 2 or not unit > 0:
        return []
    mass, moment = np.zeros((2, len(knots) - 1))
    levels = least + unit * _EXPONENTS
    for stretch in stretches:
        low, high = max(stretch.start, knots[0]), min(stretch.stop, knots[-1])
        if low >= high or stretch.turns[:, 1].min() > levels[-1]:
            continue
        crossings = [position for level in levels for position in stretch.crossings(level)]
        cuts = np.concatenate([stretch.pieces[:, 0], knots, crossings, [low, high]])
        cuts = np.unique(cuts[(cuts >= low) & (cuts <= high)])
        half = np.diff(cuts) / 2
        segment = knots.searchsorted(cuts[:-1], "right") - 1
        for node, node_weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            positions = cuts[:-1] + half * (1 + node)
            excess = np.maximum(stretch.values(positions) - least, 0)
            weights = node_weight * half * np.exp(-excess / unit)
            mass += np.bincount(segment, weights, len(mass))
            moment += np.bincount(segment, weights * (positions - knots[segment]), len(mass))
    used = np.flatnonzero(mass > 0)
    centres = np.minimum(knots[used] + moment[used] / mass[used], survey.domain[1])
    weights = mass[used] * -np.diff(path.lambdas)[used] / np.diff(knots)[used]
    keep = weights > _NEGLIGIBLE * weights.sum()
    return list(
        zip(centres[keep].tolist(), (weights[keep] / weights[keep].sum()).tolist(), strict=True)
    )
