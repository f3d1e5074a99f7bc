"""Factors w with |e_i| ≥ w_i |r_i| all along a window of the path, found without any fold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._runtime.workers import Workers, even_parts
from ..design.data import Data
from ..design.design import Check, Floats, Indices, new_columns
from ..path.trace import COLUMN
from .core import Core
from .core_tableau import SECONDS_PER_SWEPT, CoreTableau
from .floor import Residuals, folds_needed
from .residuals import coefficient_ranges, sums_of

Amount = Any
"""A number, or an array of them: NumPy's own functions are slow on single numbers."""

# Of a residual or a column's part in the fit, as a share of |y|, or of that part if it is larger.
_ROUNDING = 1e-8
_WORN = 1e-4  # the rounding at which a tableau is not swept on
_WORK_AT_ONCE = 4e9  # rows times the square of the core's size; Ctrl-C has to wait for it
_WORTH_ANOTHER_TURN = 8e-4  # seconds, above which the many smallest residuals are left till last
_RESIDUALS_AT_ONCE = 6e5
_WINDOW_SECONDS = 6e-4
_FEWEST_SHARING = 3.5  # windows, for which it pays to keep every row's V
_MOST_KEPT = 1 << 22  # entries of V


@dataclass(eq=False)
class Inflated:
    first: int
    last: int
    """These two are cuts."""
    gains: Floats
    """w² − 1, which is 0 for the rows that were not needed."""
    bonus: Floats
    """The least of Σ (w² − 1) r² in each cell: what the window adds to the floor."""
    share: float = 0.0
    """That of Σ r² which the inflated rows have."""


class _Window(NamedTuple):
    tableau: CoreTableau
    core: Core
    last: Floats
    """The residuals at its end."""
    at_knots: Callable[[Indices], Floats]
    """Some rows' residuals at its knots, padded with zeros."""
    noise: float
    """The rounding that those may hold."""


def _row_seconds(rows: int, size: Amount, cells: Amount) -> Amount:
    """Guess what one row's residuals and factor cost, given its V."""
    sweeps = 1 + 6 * np.minimum(size / rows, 1) ** 16
    return 1e-7 + size * (4e-9 + 1e-11 * size * sweeps + 1e-11 * cells)


def window_seconds(rows: int, size: Amount, cells: Amount, share: Amount) -> Amount:
    """Guess what a window costs, if this share of the rows is inflated."""
    inflated = share * rows
    afresh = (size + inflated) * size * (size + 150)
    swept_on = 1.3 * size * (1.3 * size + rows) * (1.6 * cells + 20)
    tableau = np.minimum(afresh, swept_on + afresh * (rows * size > _MOST_KEPT))
    each = rows * (1e-7 + 1e-9 * size) + inflated * _row_seconds(rows, size, cells)
    return _WINDOW_SECONDS + each + SECONDS_PER_SWEPT * tableau


class Inflation:
    """Windows in ascending order, up to the cut `last`. They share a tableau if they are many."""

    def __init__(
        self,
        data: Data,
        residuals: Residuals,
        by_norm: bool,
        last: int,
        workers: Workers,
        check: Check,
    ) -> None:
        self._data, self._residuals, self._by_norm, self._last = data, residuals, by_norm, last
        self._workers, self._check = workers, check
        self._tableau: CoreTableau | None = None

    def _window(self, cuts: tuple[int, int]) -> _Window | None:
        """Find the columns that keep one sign at all the knots of a window."""
        design, stretch = self._data.reduced, self._residuals.stretch(*cuts)
        low, high = coefficient_ranges(stretch.pairs, len(stretch.knots), stretch.p + 1)
        # A tied column can stay active with a coefficient of mere rounding, of either sign.
        largest = np.maximum(high, -low)
        scales = np.maximum(largest, design.y_norm / design.scales[0])
        margins = np.maximum(low, -high) - _ROUNDING * scales
        signs = np.sign(low) * (margins > 0)
        active = largest.nonzero()[0]
        kept, others = signs.nonzero()[0], active[signs[active] == 0]
        if not len(kept):
            return None
        tableau, self._tableau = self._tableau, None
        if tableau is None or not tableau.covers(active):
            del tableau  # its memory goes before the next is built
            tableau = self._new_tableau(cuts, kept, others)
        if (core := tableau.core(signs, margins, self._by_norm)) is None:
            return None
        if not tableau.has_rows:
            last, noise = self._residuals.at(cuts[1]), _ROUNDING * design.y_norm
            return _Window(tableau, core, last, partial(self._residuals.at_knots, *cuts), noise)
        self._tableau = tableau if tableau.rounding < _WORN else None
        factors, terms = tableau.residual_terms(stretch, others)

        def at_knots(rows: Indices) -> Floats:
            table = new_columns(len(factors), len(rows))
            np.matmul(factors, terms[rows].T, out=table[:, : len(rows)])
            return table

        magnitude = design.y_norm + largest[others] @ design.scales[0, others]
        noise = _ROUNDING * design.y_norm + tableau.rounding * magnitude
        return _Window(tableau, core, terms @ factors[-1], at_knots, noise)

    def _new_tableau(self, cuts: tuple[int, int], core: Indices, others: Indices) -> CoreTableau:
        (first, last), data = cuts, self._data
        if self._last - first >= _FEWEST_SHARING * (last - first):
            later = self._residuals.log(first, self._last)[:, COLUMN].astype(np.intp)
            columns = np.concatenate([core, others, later[later >= 0]])
            columns = columns[np.sort(np.unique(columns, return_index=True)[1])]
            columns = columns[: 5 * (len(core) + len(others)) // 2 + 32]
            if len(columns) * data.design.rows < _MOST_KEPT:
                return CoreTableau(data, columns, True, self._workers)
        return CoreTableau(data, core, False, self._workers)

    def inflate(self, cuts: tuple[int, int], walked: NDArray[np.bool_], wanted: Floats) -> Inflated:
        """Inflate the residuals between two cuts, largest first, until each cell has its bonus.

        Rows whose folds have been `walked` are left out.
        """
        design, residuals = self._data.design, self._residuals
        gains, sums = np.zeros(design.rows), np.zeros((len(residuals.log(*cuts)) - 1, 3))
        if (window := self._window(cuts)) is None:
            return Inflated(*cuts, gains, np.zeros(len(wanted)))
        tableau, core, last, at_knots, noise = window

        def inflate_rows(some: Indices) -> Floats:
            table = at_knots(some)
            own = table[:, : len(some)]
            low, high = own.min(axis=0), own.max(axis=0)
            factors = tableau.inflation(core, some, np.where(low > 0, high, low))
            nearest = np.maximum(np.maximum(low, -high), noise)
            gains[some] = np.fmax(factors * (1 - noise / nearest), 1) ** 2 - 1
            own *= np.sqrt(gains[some])
            return sums_of(table)

        sizes = np.abs(last)
        rows = ((sizes > noise) & ~walked).nonzero()[0]
        # The first guess at the gain is GCV's, and each later one is what the last rows gave.
        gain = 1 / max(1 - core.size / design.rows, 0.05) ** 2 - 1
        at_once = max(int(min(_WORK_AT_ONCE / core.size**2, _RESIDUALS_AT_ONCE / len(sums))), 200)
        seconds = _row_seconds(design.rows, core.size, len(sums))
        seconds += SECONDS_PER_SWEPT * core.size**2 * (not tableau.has_rows)
        while len(rows) and (short := (wanted - residuals.in_cells(*cuts, sums)).max()) >= 0:
            self._check()
            squares = sizes[rows] ** 2
            enough = 1.15 * short / max(gain, 1e-9) + 0.01 * squares.sum()
            if len(rows) * seconds > _WORTH_ANOTHER_TURN and enough < 2 * squares.sum():
                enough = min(enough / 1.1, 0.93 * squares.sum())
            taken = np.zeros(len(rows), bool)
            taken[folds_needed(squares, enough)[:at_once]] = True
            some, rows = rows[taken], rows[~taken]
            parts = [some[part] for part in even_parts(len(some), len(some) * seconds)]
            sums += sum(self._workers.map(inflate_rows, parts, len(some) * seconds))
            gain = float(gains[some] @ squares[taken] / squares[taken].sum())
        share = float(sizes**2 @ (gains > 0) / max(sizes @ sizes, 1e-300))
        return Inflated(*cuts, gains, residuals.in_cells(*cuts, sums), share)
