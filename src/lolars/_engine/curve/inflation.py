"""Factors w with |e_i| ≥ w_i |r_i| all along a window of the path, found without any fold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..design.data import Data
from ..design.design import Floats, Indices
from ..path.trace import Trace
from .core import Core
from .floor import Residuals, folds_needed
from .residuals import coefficient_ranges, segment_sums

# Of a residual, as a share of |y|; and of a coefficient, as a share of its largest in the window.
_ROUNDING = 1e-8
_WORK_AT_ONCE = 2e9  # rows times the square of the core's size; Ctrl-C has to wait for it
_WORTH_ANOTHER_TURN = 2e7  # the same, above which the many smallest residuals are left till last


class Inflated(NamedTuple):
    factors: Floats
    """w, which is 1 for the rows that were not needed."""
    floor: Floats
    """The least of Σ w² r² in each cell."""


class Gram(NamedTuple):
    """X'X and the ridge term, for some ascending columns."""

    columns: Indices
    products: Floats

    @classmethod
    def of(cls, data: Data, columns: Indices) -> "Gram":
        table = data.reduced.columns[columns]
        products = table @ table.T
        products.flat[:: len(columns) + 1] += data.design.scales[2, columns] ** 2
        return cls(columns, products)


def _core(stretch: Trace, gram: Gram, by_norm: bool) -> tuple[Core, Indices] | None:
    """Find the columns that keep one sign at all of some knots."""
    low, high = coefficient_ranges(stretch.pairs, len(stretch.knots), stretch.p)[:, gram.columns]
    margins = np.maximum(low, -high) - _ROUNDING * np.maximum(high, -low)
    if not len(places := (margins > 0).nonzero()[0]):
        return None
    core = Core(gram.products, places, np.sign(low[places]), margins[places], by_norm)
    return (core, gram.columns[places]) if core.rounding < 1 else None


def inflate(
    data: Data,
    residuals: Residuals,
    gram: Gram,
    by_norm: bool,
    cuts: tuple[int, int],
    bar: float,
    check: Callable[[], None],
) -> Inflated:
    """Inflate the residuals between two cuts, the largest first, until their floor passes a bar."""
    design, (first, last) = data.design, residuals.knots(*cuts)
    trace, sums = residuals.stretch(*cuts), residuals.totals[first:last].copy()
    factors = np.ones(design.rows)
    if (found := _core(trace, gram, by_norm)) is None:
        return Inflated(factors, residuals.in_cells(*cuts, sums))
    core, chosen = found
    extremes = np.empty((2, design.columns.shape[1]))
    segment_sums(design.columns, None, trace.knots, trace.pairs, None, extremes)
    low, high = extremes[:, : design.rows]
    nearest, noise = np.maximum(low, -high), _ROUNDING * design.y_norm
    peaks, rows = np.where(low > 0, high, low), (nearest > noise).nonzero()[0]
    # The first guess at the gain is GCV's, and each later one is what the last rows gave.
    gain = 1 / max(1 - len(chosen) / design.rows, 0.05) ** 2 - 1
    at_once = max(int(_WORK_AT_ONCE / len(chosen) ** 2), 200)
    while len(rows) and (floor := residuals.in_cells(*cuts, sums).min()) <= bar:
        check()
        squares = nearest[rows] ** 2
        wanted = 1.15 * (bar - floor) / max(gain, 1e-9) + 0.01 * squares.sum()
        if len(rows) * len(chosen) ** 2 > _WORTH_ANOTHER_TURN:
            wanted = min(wanted / 1.1, 0.93 * squares.sum())
        taken = np.sort(folds_needed(squares, wanted)[:at_once])
        some, rows = rows[taken], np.delete(rows, taken)
        found_factors = core.inflation(design.columns, chosen, some, data.free, peaks)
        factors[some] = np.fmax(found_factors * (1 - noise / nearest[some]), 1)
        gains = factors[some] ** 2 - 1
        sums += segment_sums(design.columns, some, trace.knots, trace.pairs, np.sqrt(gains))
        gain = float(gains @ squares[taken] / squares[taken].sum())
    return Inflated(factors, residuals.in_cells(*cuts, sums))
