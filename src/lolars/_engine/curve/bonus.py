"""What inflated residuals add to the floor, beside the folds that have been walked."""

from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats
from ..folds.plan import Cuts
from ..native.tolerances import ROUNDING
from ..path.trace import SIZE
from .floor import Residuals
from .inflation import Inflated, Inflation, window_seconds
from .interval import Interval


class Bonus:
    """It raises `floor`, the best that is known in each cell."""

    def __init__(
        self, data: Data, cuts: Cuts, residuals: Residuals, floor: Floats, by_norm: bool
    ) -> None:
        self._data, self._residuals, self.floor, self._by_norm = data, residuals, floor, by_norm
        self.windows: list[Inflated | None] = [None] * cuts.n_cells
        self.sizes = cuts.trace.knots[cuts.segments[1:], SIZE] + len(data.basis)
        self._added, self._gaps = np.zeros((2, cuts.n_cells))
        """What each cell's window adds to its floor, and a guess at what that leaves out."""

    def seconds(self, first: int, last: int) -> float:
        """Guess what a window costs."""
        rows, size = self._data.design.rows, self.sizes.item(first)
        return float(window_seconds(rows, size, last - first, 0.7))

    def inflation(self, last: int, workers: Workers, progress: Progress) -> Inflation:
        def check() -> None:
            workers.check()
            progress.advance()

        return Inflation(self._data, self._residuals, self._by_norm, last, workers, check)

    def add(
        self, inflation: Inflation, interval: Interval, first: int, last: int, bar: float
    ) -> Inflated:
        """Inflate a window of an interval, as far as it takes to pass a bar."""
        wanted = bar - interval.floor_in(first, last)
        window = inflation.inflate((first, last), interval.walked, wanted)
        self.windows[first:last] = [window] * (last - first)
        self._keep(interval, window, first, window.bonus)
        return window

    def renew(self, interval: Interval, last: int, workers: Workers) -> None:
        """Find the bonus again up to a cut, now that more of an interval's folds are walked."""
        first = interval.first
        for window, cells in groupby(self.windows[first:last]):
            end = first + len(list(cells))
            if window is not None:
                gains = window.gains * ~interval.walked
                bonus = self._residuals.least_weighted(first, end, gains, workers)
                self._keep(interval, window, first, bonus)
            first = end

    def _keep(self, interval: Interval, window: Inflated, first: int, bonus: Floats) -> None:
        last = first + len(bonus)
        cells = slice(first, last)
        self.floor[cells] = np.maximum(self.floor[cells], interval.floor_in(first, last) + bonus)
        inflated = bonus + self.plain_part(interval, cells)
        self._added[cells], self._gaps[cells] = bonus, inflated * self.gap(cells, len(window.bonus))

    def plain_part(self, interval: Interval, cells: slice) -> Floats:
        """Guess Σ r² over the rows that are not walked, which are those with the smallest."""
        return np.asarray(self._residuals.floor[cells] * (1 - interval.walked.mean()) ** 3)

    def gap(self, cells: slice, length: ArrayLike) -> Floats:
        """Guess by what share Σ e² is above Σ w² r², in windows of some length.

        One factor is for the core's signs, and the other for the columns that it lacks.
        """
        free = np.maximum(self._data.design.rows - self.sizes[cells], 1)
        signs = 1 + 1.6 * (self.sizes[cells] / free**1.5) ** 0.8
        return np.asarray(signs * (1 + 0.8 * (length / free)) - 1)

    def rest(self, first: int, plain: Floats) -> Floats:
        """Turn a guess at what the other folds add to the plain floor into that for this one."""
        added, gaps = (each[first : first + len(plain)] for each in (self._added, self._gaps))
        rest = plain - added
        # Where most of it cancels, that difference is too noisy to go by alone.
        rest = np.where(added > 0.5 * plain, np.clip(rest, 0.7 * gaps, 1.3 * gaps), rest)
        return np.maximum(rest, (ROUNDING * self._data.design.y_norm) ** 2)
