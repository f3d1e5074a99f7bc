"""Factors w with |e_i| ≥ w_i |r_i| all along a window of the path, found without any fold."""

from typing import NamedTuple

import numpy as np

from ..design.data import Data
from ..design.design import Check, Design, Floats
from ..path.trace import Trace
from .core import Core
from .floor import Residuals, folds_needed
from .residuals import coefficient_ranges, knot_residuals, sums_of

# Of a residual or a column's part in the fit, as a share of |y|, or of that part if it is larger.
_ROUNDING = 1e-8
_WORK_AT_ONCE = 2e9  # rows times the square of the core's size; Ctrl-C has to wait for it
_WORTH_ANOTHER_TURN = 2e7  # the same, above which the many smallest residuals are left till last
_RESIDUALS_AT_ONCE = 3e5


class Inflated(NamedTuple):
    factors: Floats
    """w, which is 1 for the rows that were not needed."""
    floor: Floats
    """The least of Σ w² r² in each cell."""


def _core(design: Design, stretch: Trace, by_norm: bool, check: Check) -> Core | None:
    """Find the columns that keep one sign at all of some knots."""
    low, high = coefficient_ranges(stretch.pairs, len(stretch.knots), stretch.p)
    # A tied column can stay active with a coefficient of mere rounding, of either sign.
    scales = np.maximum(np.maximum(high, -low), design.y_norm / design.scales[0, :-1])
    margins = np.maximum(low, -high) - _ROUNDING * scales
    if not len(kept := (margins > 0).nonzero()[0]):
        return None
    signs = np.sign(low[kept])
    core = Core(design.gram(check), design.scales[2], kept, signs, margins[kept], by_norm)
    return core if core.rounding < 1 else None


def inflate(
    data: Data,
    residuals: Residuals,
    by_norm: bool,
    cuts: tuple[int, int],
    bar: float,
    check: Check,
) -> Inflated:
    """Inflate the residuals between two cuts, the largest first, until their floor passes a bar."""
    design, (first, last) = data.design, residuals.knots(*cuts)
    trace, sums = residuals.stretch(*cuts), residuals.totals[first:last].copy()
    factors, noise = np.ones(design.rows), _ROUNDING * design.y_norm
    if (core := _core(data.reduced, trace, by_norm, check)) is None:
        return Inflated(factors, residuals.in_cells(*cuts, sums))
    sizes = np.abs(residuals.at(cuts[1]))
    rows = (sizes > noise).nonzero()[0]
    # The first guess at the gain is GCV's, and each later one is what the last rows gave.
    gain = 1 / max(1 - core.size / design.rows, 0.05) ** 2 - 1
    at_once = max(int(min(_WORK_AT_ONCE / core.size**2, _RESIDUALS_AT_ONCE / len(sums))), 200)
    while len(rows) and (floor := residuals.in_cells(*cuts, sums).min()) <= bar:
        check()
        squares = sizes[rows] ** 2
        wanted = 1.15 * (bar - floor) / max(gain, 1e-9) + 0.01 * squares.sum()
        if len(rows) * core.size**2 > _WORTH_ANOTHER_TURN:
            wanted = min(wanted / 1.1, 0.93 * squares.sum())
        taken = np.sort(folds_needed(squares, wanted)[:at_once])
        some, rows = rows[taken], np.delete(rows, taken)
        table = knot_residuals(design.columns, some, trace.knots, trace.pairs)
        own = table[:, : len(some)]
        low, high = own.min(axis=0), own.max(axis=0)
        found = core.inflation(design.columns, some, data.free, np.where(low > 0, high, low))
        nearest = np.maximum(np.maximum(low, -high), noise)
        factors[some] = np.fmax(found * (1 - noise / nearest), 1)
        gains = factors[some] ** 2 - 1
        own *= np.sqrt(gains)
        sums += sums_of(table)
        gain = float(gains @ squares[taken] / squares[taken].sum())
    return Inflated(factors, residuals.in_cells(*cuts, sums))
