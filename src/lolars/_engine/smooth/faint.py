"""Penalties that are lost in rounding.

If only such a penalty settles a fold's prediction, very different models meet the fold's optimality
conditions as well as double precision can tell. The full fit is one, and its loss is far too low.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import expit

from ..design.design import Floats
from ..native.tolerances import ROUNDING
from .table import Folds, Table

# A penalty is faint if it pulls less than this many times a gradient's rounding.
_FAINT = 1e5
# A direction with under this share of a fold's greatest curvature is not determined by its rows.
_UNDETERMINED = 1e-8


@dataclass(eq=False)
class FaintColumns:
    table: Table
    basis: Floats
    """Rows x an orthonormal basis of the columns with a faint penalty, or with none."""

    def undetermined(self, folds: Folds, coefs: Floats) -> np.ndarray:
        """Return for each fold whether its rows leave some combination of these columns free."""
        table, basis = self.table, self.basis
        leverages = folds.totals((basis[folds.rows] ** 2).sum(axis=1))
        suspects = table.logistic | (leverages > 1 - _UNDETERMINED)
        for fold in np.flatnonzero(suspects).tolist():
            curvatures = np.ones(len(basis))
            if table.logistic:
                log_odds = table.fits(coefs[fold]) / table.roots
                curvatures = expit(log_odds) * expit(-log_odds)
            curvatures[folds.rows[folds.starts[fold] : folds.starts[fold + 1]]] = 0
            if np.isfinite(curvatures).all():
                least = np.linalg.eigvalsh(basis.T * curvatures @ basis)[0]
                suspects[fold] = least <= _UNDETERMINED * curvatures.max()
        return np.asarray(suspects)


def faint_columns(table: Table, lasso: float, ridge: float, coef: Floats) -> FaintColumns | None:
    """Find the columns whose penalty is faint at a full fit, if there are any."""
    if not (table.logistic or table.y.any()):
        return None  # with nothing to fit, any penalty gives the empty model
    if table.logistic:
        size, reach = float(np.linalg.norm(table.residuals(table.fits(coef)))), table.root_total
    else:
        size, reach = table.y_norm + float(np.abs(coef) @ table.norms), table.y_norm
    pulls = lasso * table.lasso + ridge * table.ridge * reach / table.norms
    faint = pulls < _FAINT * ROUNDING * size * table.norms
    if not table.columns[table.free :][faint[table.free :]].any():
        return None
    return FaintColumns(table, linalg.orth((table.columns[faint] / table.norms[faint, None]).T))
