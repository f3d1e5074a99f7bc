"""T and every row's V for a window's core, swept on from those of the window before.

To sweep the columns C all one way, +1 in or −1 out, factorise −way T[C, C] = R'R. With T[C, C] set
to −way I and the rest of T[C, :] kept, let W = R'⁻¹ T[C, :]. Clear T's rows and columns C. Then

    T ← T + way W'W        V_i ← V_i + way W'R'⁻¹ V_iC

Each sweep's rounding acts as a small relative change of the Gram matrix, so their errors only add.
"""

import sys

import numpy as np

from ..._runtime.workers import Workers, even_parts
from ..design.data import Data
from ..design.design import Floats, Indices, new_columns
from ..path.trace import PENALTY, Trace
from .block_sweep import negated_table, sweep_lines, take_pivots
from .core import Core
from .residuals import coefficients_of

SECONDS_PER_SWEPT = 2.7e-11  # for one entry and one column
_WIDEST = 1.25  # columns a row
_AT_ONCE = 96  # columns


def is_wide(data: Data) -> bool:
    """Whether the Gram matrix of all columns would be much larger than X."""
    return data.design.p > _WIDEST * data.design.rows


class CoreTableau:
    """It covers the `columns` that any of its cores may have. It keeps V if it `has_rows`."""

    def __init__(self, data: Data, columns: Indices, has_rows: bool, workers: Workers) -> None:
        design = data.design
        columns = np.append(columns, design.p)  # y
        width = len(columns)
        self._data, self.columns, self.has_rows, self._workers = data, columns, has_rows, workers
        if is_wide(data):
            table = design.columns[columns]
            self._gram, self._places = table @ table.T, np.arange(width)
        else:
            self._gram, self._places = data.reduced.gram(workers.check), columns
        self._lines = new_columns(width + has_rows * design.rows, width)
        """T's columns, and then each row's V, for the columns times their `_signs`."""
        negated_table(self._gram, self._places, design.columns, columns, self._lines)
        self._diagonal = self._lines[:width].reshape(-1)[:: self._lines.shape[1] + 1]
        self._diagonal -= design.scales[2, columns] ** 2
        self._squares, self._signs = -self._diagonal, np.ones(width)
        self._swept, self._slots = np.zeros(width, bool), np.full(design.p + 1, -1)
        self._slots[columns] = np.arange(width)
        self._free = np.append(np.zeros(width), data.free[: has_rows * design.rows])
        self.rounding = 0.0
        """An estimate of the relative error of a square norm that is found through T."""

    def covers(self, columns: Indices) -> bool:
        return bool(self._slots[columns].min() >= 0)

    def core(self, signs: Floats, margins: Floats, by_norm: bool) -> Core | None:
        """Move to the core that has these signs, or 0, for X and y. None spoils the tableau."""
        signs, margins, width = signs[self.columns], margins[self.columns], len(self.columns)
        stays = self._swept & (signs == self._signs)
        for way, moving, new in (-1, self._swept, self._signs), (1, signs != 0, signs):
            slots = (moving & ~stays).nonzero()[0]
            for first in range(0, len(slots), _AT_ONCE):
                if not self._sweep(slots[first : first + _AT_ONCE], way, new):
                    return None
        self._swept = swept = signs != 0
        inflations = self._diagonal[swept] * self._squares[swept]
        self.rounding += 16 * sys.float_info.epsilon * len(inflations) * np.abs(inflations).sum()
        if not self.rounding < 1:
            return None
        size = int(swept.nonzero()[0][-1]) + 1
        given = self._gram, self._places, self._squares, signs[:size], margins[:size]
        return Core(self._lines[:width], *given, self.rounding, by_norm)

    def residual_terms(self, stretch: Trace, others: Indices) -> tuple[Floats, Floats]:
        """Return each knot's factors and each row's terms, whose products are the residuals.

        With the `others` that are active beside the core, r = z_y − Σ β_j z_j + λ r1.
        """
        rows, slots = self._lines[len(self.columns) :], self._slots[[*others.tolist(), -1, -1]]
        factors = np.empty((len(stretch.knots), len(slots)))
        factors[:, :-2] = coefficients_of(stretch.knots, stretch.pairs, others, stretch.p)
        factors[:, -2], factors[:, -1] = -1, stretch.knots[:, PENALTY]
        factors *= self._signs[slots]
        terms = rows.take(slots, axis=1)
        terms[:, -1] = rows[:, : len(self.columns)] @ self._swept
        return factors, terms

    def inflation(self, core: Core, rows: Indices, peaks: Floats) -> Floats:
        """Return a w with |e| ≥ w |r| for some rows, wherever r is between 0 and the row's peak."""
        data, width = self._data, len(self.columns)
        if self.has_rows:
            return core.inflation(self._lines[width:], self._free[width:], rows, peaks)
        return core.inflation_of_data(data.design.columns, self.columns, data.free, rows, peaks)

    def _sweep(self, slots: Indices, way: int, signs: Floats) -> bool:
        """Sweep some columns, which take on their `signs`. Return whether the pivots are sound."""
        self._workers.check()
        if (pivots := take_pivots(self._lines, slots, way, signs * self._signs)) is None:
            return False
        self._signs[slots] = signs[slots]

        def sweep(part: slice) -> None:
            sweep_lines(self._lines[part], slots, *pivots, way, self._free[part])

        seconds = self._lines.size * (len(slots) + 12) * SECONDS_PER_SWEPT
        self._workers.map(sweep, even_parts(len(self._lines), seconds), seconds)
        return True
