"""Repeating the walks that a fold made on its own path, to the last bit.

Among many ties, rounding decides which of its solutions a fold reaches. That rounding depends on
where its walks began and ended, since each factorises the active columns afresh.
"""

import numpy as np

from ..design.data import Data
from ..design.design import Check, Floats
from ..native.tolerances import TIE
from ..path.knots import point_on_path
from ..path.solver import walk
from ..path.trace import PENALTY, SIZE, Trace
from .qr_folds import find_guide, fold_solver


def retrace(
    data: Data, full: Trace, by_norm: bool, fold: int, positions: Floats, check: Check
) -> list[Floats]:
    """For each position, return the coefficients of each of the fold's paths that passed it."""
    paths, norms = _paths(data, full, by_norm, fold, check), data.design.scales[0]
    return [
        np.reshape(
            [
                point_on_path(path.knots, path.pairs, norms, position, by_norm)[0]
                for path in paths
                if _passes(path, position, by_norm)
            ],
            (-1, data.design.p),
        )
        for position in positions.tolist()
    ]


def _passes(path: Trace, position: float, by_norm: bool) -> bool:
    first, last = path.positions(by_norm)[[0, -1]].tolist()
    begun = first < position or not path.knots.item(0, SIZE)
    return begun and (position <= last + TIE * abs(last) or not path.knots.item(-1, PENALTY))


def _paths(data: Data, full: Trace, by_norm: bool, fold: int, check: Check) -> list[Trace]:
    """Return one path for each time that the fold began afresh."""
    paths, point = list[Trace](), None
    for _, fresh, may_join, start, stop in (each for each in data.walks if fold in each.folds):
        guide = find_guide(data, full, start, by_norm, may_join)
        solver = fold_solver(data, fold, by_norm, None if fresh else point, guide, traces=True)[0]
        walk([solver], stop, check, last=True)
        point, path = solver.save(), solver.take_log()[0]
        paths.append(path if fresh else paths.pop().followed_by(path))
    return paths
