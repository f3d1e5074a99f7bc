"""Rows without which the active columns are nearly dependent, but not exactly.

On an anchor such a column's correlation looks like rounding, and the fold reaches λ = 0 without
it, however much it would change the prediction.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ..design.data import Data
from ..design.design import Indices
from ..native.tolerances import ACCURACY, DELICATE, ROUNDING
from ..path.qr import ActiveQR
from ..path.trace import Signs


def nearly_spanned(data: Data, signs: Signs, rows: Indices) -> Indices:
    """Return those rows whose unit vectors are near the active span, but further than rounding.

    One less the leverage is the square of that distance, and has lost it. If the columns are nearly
    dependent as they are, return all the rows.
    """
    if not len(rows):
        return rows
    factor, design = ActiveQR(data.reduced.matrix), data.design
    factor.move_to(signs)
    active, lower, _ = factor.snapshot()
    shares = solve_triangular(lower, np.diag(design.scales[0, active]), lower=True)
    if ROUNDING * np.linalg.norm(shares, axis=0).max() > ACCURACY:
        return rows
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
