"""Rows whose leverage is all but 1, and is not 1.

Without such a row the columns are nearly dependent. On an anchor they look exactly so, and the fold
reaches λ = 0 without one of them, however much that one would change its prediction.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ..design.data import Data
from ..design.design import Indices
from ..native.tolerances import DELICATE
from ..path.qr import ActiveQR
from ..path.trace import Signs


def nearly_spanned(data: Data, signs: Signs, rows: Indices) -> Indices:
    """Return those rows whose unit vectors are near the active span, but further than rounding.

    One less the leverage is the square of that distance, and has lost it.
    """
    if not len(rows):
        return rows
    factor, design = ActiveQR(data.reduced.matrix), data.design
    factor.move_to(signs)
    active, lower, _ = factor.snapshot()
    scores = solve_triangular(lower, design.columns[active[:, None], rows], lower=True)
    rows = rows[data.free[rows] - np.vecdot(scores.T, scores.T) < DELICATE]
    if not len(rows):
        return rows
    columns = design.columns[active]
    rests, coefs = np.zeros((len(rows), columns.shape[1])), np.zeros((len(rows), len(active)))
    rests[np.arange(len(rows)), rows] = 1
    for _ in range(3):  # the seminormal equations, with refinement
        rests -= rests @ data.basis.T @ data.basis
        step = cho_solve((lower, True), columns @ rests.T, check_finite=False).T
        rests -= step @ columns
        coefs += step
    distances = np.linalg.norm(rests, axis=1)
    return rows[(np.abs(coefs) @ design.scales[1, active] < distances) & (distances < DELICATE)]
