"""Factors w with |e_i| ≥ w_i |r_i| all along a window of the path, found without any fold."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..design.data import Data
from ..design.design import Check, Floats
from ..path.trace import Trace
from .core import Core
from .floor import Residuals, folds_needed
from .residuals import coefficient_ranges, sums_of

# Of a residual or a column's part in the fit, as a share of |y|, or of that part if it is larger.
_ROUNDING = 1e-8
_WORK_AT_ONCE = 2e9  # rows times the square of the core's size; Ctrl-C has to wait for it
_WORTH_ANOTHER_TURN = 2e7  # the same, above which the many smallest residuals are left till last
_RESIDUALS_AT_ONCE = 3e5
_WINDOW_SECONDS = 3e-4
_WIDEST = 1.25  # columns a row


@dataclass(eq=False)
class Inflated:
    first: int
    last: int
    """These two are cuts."""
    gains: Floats
    """w² − 1, which is 0 for the rows that were not needed."""
    bonus: Floats
    """The least of Σ (w² − 1) r² in each cell: what the window adds to the floor."""


def _core(data: Data, stretch: Trace, by_norm: bool, check: Check) -> tuple[Core, Floats] | None:
    """Find the columns that keep one sign at all of some knots, and a table that has them."""
    design, table = data.reduced, data.design.columns
    low, high = coefficient_ranges(stretch.pairs, len(stretch.knots), stretch.p)
    # A tied column can stay active with a coefficient of mere rounding, of either sign.
    scales = np.maximum(np.maximum(high, -low), design.y_norm / design.scales[0, :-1])
    margins = np.maximum(low, -high) - _ROUNDING * scales
    if not len(kept := (margins > 0).nonzero()[0]):
        return None
    if is_wide(data):
        table = table[kept]
        products = table @ table.T, design.scales[2, kept], np.arange(len(kept))
    else:
        products = design.gram(check), design.scales[2], kept
    core = Core(*products, np.sign(low[kept]), margins[kept], by_norm)
    return (core, table) if core.rounding < 1 else None


def window_seconds(rows: int, size: Floats, cells: ArrayLike, share: ArrayLike) -> Floats:
    """Guess what a window costs, if this share of the rows is inflated."""
    residuals = 4e-11 * np.multiply(cells, np.add(share, 1))
    per_entry = 1e-9 + residuals + np.multiply(share, 1.2e-8 + 2.7e-11 * size)
    core = size**2 * (4e-9 + 2.5e-11 * size)
    return np.asarray(_WINDOW_SECONDS + core + rows * (1e-7 + size * per_entry))


def is_wide(data: Data) -> bool:
    """Whether the Gram matrix of all columns would be much larger than X."""
    return data.design.p > _WIDEST * data.design.rows


def inflate(
    data: Data,
    residuals: Residuals,
    by_norm: bool,
    cuts: tuple[int, int],
    walked: NDArray[np.bool_],
    wanted: Floats,
    check: Check,
) -> Inflated:
    """Inflate the residuals between two cuts, the largest first, until each cell has its bonus.

    Rows whose folds have been `walked` are left out.
    """
    design, trace = data.design, residuals.stretch(*cuts)
    gains, sums = np.zeros(design.rows), np.zeros((len(trace.knots) - 1, 3))
    if (found := _core(data, trace, by_norm, check)) is None:
        return Inflated(*cuts, gains, np.zeros(len(wanted)))
    (core, columns), noise = found, _ROUNDING * design.y_norm
    sizes = np.abs(residuals.at(cuts[1]))
    rows = ((sizes > noise) & ~walked).nonzero()[0]
    # The first guess at the gain is GCV's, and each later one is what the last rows gave.
    gain = 1 / max(1 - core.size / design.rows, 0.05) ** 2 - 1
    at_once = max(int(min(_WORK_AT_ONCE / core.size**2, _RESIDUALS_AT_ONCE / len(sums))), 200)
    while len(rows) and (short := (wanted - residuals.in_cells(*cuts, sums)).max()) >= 0:
        check()
        squares = sizes[rows] ** 2
        enough = 1.15 * short / max(gain, 1e-9) + 0.01 * squares.sum()
        if len(rows) * core.size**2 > _WORTH_ANOTHER_TURN and enough < 2 * squares.sum():
            enough = min(enough / 1.1, 0.93 * squares.sum())
        taken = np.sort(folds_needed(squares, enough)[:at_once])
        some, rows = rows[taken], np.delete(rows, taken)
        table = residuals.at_knots(*cuts, some)
        own = table[:, : len(some)]
        low, high = own.min(axis=0), own.max(axis=0)
        factors = core.inflation(columns, some, data.free, np.where(low > 0, high, low))
        nearest = np.maximum(np.maximum(low, -high), noise)
        gains[some] = np.fmax(factors * (1 - noise / nearest), 1) ** 2 - 1
        own *= np.sqrt(gains[some])
        sums += sums_of(table)
        gain = float(gains[some] @ squares[taken] / squares[taken].sum())
    return Inflated(*cuts, gains, residuals.in_cells(*cuts, sums))
