"""What an `ErrorGauge` needs to know of a fold, or of the full data."""

import math
import sys
from functools import partial

import numpy as np

from ..design.data import Data
from ..design.design import Floats, Indices
from .precision import ErrorGauge

_MOST_PROBES = 8
# The full path answers for rows down to this share of the largest root of a weight.
_LIGHTEST = 1e-7
_NO_ROWS = np.empty(0, np.intp)


def error_gauge(data: Data, held: Indices = _NO_ROWS) -> ErrorGauge:
    """Make the gauge for the path without some rows."""
    dimension = data.design.rows - len(held) - len(data.basis)
    return ErrorGauge(
        sys.maxsize if data.design.has_ridge else dimension, partial(_probes, data, held)
    )


def _probes(data: Data, held: Indices) -> tuple[Floats, Floats, float]:
    design, roots = data.design, data.roots
    deviation = design.y_spread / math.sqrt(roots @ roots)
    norms, weights = design.scales[0], roots * roots
    # The rows' rounding errors are independent, so only a share of them lies in any one direction.
    share = min(2 * float(np.linalg.norm(weights / weights.sum())), 1.0)
    if len(held) == 0:
        lightest = max(roots.min(), _LIGHTEST * roots.max())
        return design.columns[:0], share * norms, 1 / (deviation * lightest)
    rows, basis = design.columns[:, held].T, data.basis[:, held]
    squares = np.maximum(norms**2 - (rows * rows).sum(axis=0), 1e-15 * norms**2)
    # The fold refits the unpenalised part, which takes its rows further from the others.
    if len(basis):
        rows = rows + basis.T @ np.linalg.solve(np.eye(len(basis)) - basis @ basis.T, basis @ rows)
    rows = rows / (deviation * roots[held, None])
    if len(rows) > _MOST_PROBES:
        # A sum with random signs is about as sensitive as all its rows together.
        rows = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_PROBES, len(rows))) @ rows
    return np.ascontiguousarray(rows), share * np.sqrt(squares), 0.0
