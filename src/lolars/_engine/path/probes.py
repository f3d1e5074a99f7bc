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
    design, norms = data.design, data.design.scales[0]
    # The rows' rounding errors are independent, so only a share of them lies in any one direction.
    share = min(2 / math.sqrt(data.effective_rows), 1.0)
    # Under graded weights, columns that are harmless one by one may together fit the light rows.
    exposure = math.inf if design.graded else 0.0
    if len(held) == 0:
        lightest = max(data.roots.min(), _LIGHTEST * data.roots.max())
        return design.columns[:0], share * norms, max(exposure, 1 / (data.deviation * lightest))
    rows = design.columns.T[held]
    sizes = share * np.sqrt(np.maximum(norms**2 - np.vecdot(rows.T, rows.T), 1e-15 * norms**2))
    # The fold refits the unpenalised part, which takes its rows further from the others.
    if len(held) == 1:
        row = held.item(0)
        return rows / (data.free.item(row) * data.deviation * data.roots.item(row)), sizes, exposure
    basis = data.basis[:, held]
    rows = rows + basis.T @ np.linalg.solve(np.eye(len(basis)) - basis @ basis.T, basis @ rows)
    rows /= data.deviation * data.roots[held, None]
    if len(rows) > _MOST_PROBES:
        # A sum with random signs is about as sensitive as all its rows together.
        rows = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_PROBES, len(rows))) @ rows
    return np.ascontiguousarray(rows), sizes, exposure
