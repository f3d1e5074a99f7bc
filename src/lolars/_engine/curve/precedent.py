"""Planning the proof of a fit's minimum from that of a fit to nearly the same rows.

An ordinary fit finds out as it goes where the minimum lies and which folds lift the floor. A fit
without one of the folds can be told both. A wrong plan costs only time: the floor has yet to clear.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import Cuts
from ..folds.strategy import Strategy
from .floor import counts_needed, some_or_all

_MARKS = 32
# Seconds, for all of a curve. A longer fit loses little by finding out for itself.
_LONGEST = 1.0
_TALLEST = 3  # rows a column. On taller data GCV guesses as well, and costs less.
_ROUND = 2e-3  # seconds
_OPENING_CELLS = 2  # what a fold's start costs


@dataclass(frozen=True, eq=False)
class Precedent:
    marks: Floats
    """Ascending positions."""
    excess: Floats
    """Marks x folds. Where a fold was not walked, it is that at the nearest mark where it was."""
    known: Indices
    """How many were walked at each mark."""
    seconds: Floats
    """What one fold costs in one cell."""

    @classmethod
    def of(cls, data: Data, cuts: Cuts, excess_at: Callable[[int], Floats]) -> Self | None:
        """Learn from a finished fit, given its folds' excess at any cut: NaN if not walked."""
        strategy, folds = Strategy(data), data.n_folds
        if data.design.rows > _TALLEST * data.design.p:
            return None
        if strategy.seconds(cuts, 0, cuts.n_cells, folds) > _LONGEST:
            return None
        marks = np.unique(np.linspace(1, cuts.n_cells - 1, _MARKS).astype(int)).tolist()
        excess = np.array([excess_at(cut) for cut in marks])
        known, excess = np.isfinite(excess).sum(axis=1), np.maximum(excess, 0)
        # Past the minimum, a mark that needed no fold says nothing of how far the curve has risen.
        if not len(whole := (known == folds).nonzero()[0]) or not known[whole[0] :].all():
            return None
        for mark in [*range(whole[0] + 1, len(marks)), *range(whole[0] - 1, -1, -1)]:
            before = excess[mark - 1 if mark > whole[0] else mark + 1]
            excess[mark] = np.where(np.isnan(excess[mark]), before, excess[mark])
        excess += 1e-12 * data.design.y_norm**2
        some = folds // 3 + 1
        seconds = [strategy.seconds(cuts, cut - 1, cut, some) / (2 * some) for cut in marks]
        return cls(np.take(cuts.positions, marks), excess, known, np.array(seconds))

    @property
    def n_folds(self) -> int:
        return int(self.excess.shape[1])

    def without(self, fold: int) -> Self:
        return replace(self, excess=self.excess[:, np.arange(self.n_folds) != fold])

    def near(self, positions: ArrayLike) -> Indices:
        """Find the mark that is nearest to each position."""
        return (0.5 * (self.marks[:-1] + self.marks[1:])).searchsorted(np.asarray(positions))

    def plan(
        self, cuts: Cuts, first: int, floor: Floats, bar: float, walked: NDArray[np.bool_]
    ) -> tuple[Indices, int]:
        """Choose folds to lift the floor of the cells from `first` over a bar, and how far."""
        others = (~walked).nonzero()[0]
        before, ends = len(walked) - len(others), cuts.positions[first + 1 : first + 1 + len(floor)]
        excess = self.excess[:, others] if before else self.excess
        totals = excess.sum(axis=1)
        expected = np.interp(ends, self.marks, totals)
        lowest = (floor + expected).argmin()
        level = floor[lowest] + expected[lowest] if bar == math.inf else bar
        wanted = (1.5 if before else 1.03) * np.maximum(level - floor, 0) / expected
        if bar == math.inf:
            wanted[:lowest] = 1
        # From here on, a run of cells that are nearest to the same mark counts as one.
        marks, starts, cells = np.unique(self.near(ends), return_index=True, return_counts=True)
        wanted, shares = np.maximum.reduceat(wanted, starts), excess[marks] / totals[marks, None]
        counts = counts_needed(np.sort(shares)[:, ::-1], wanted)
        runs = _runs_in_a_round(counts, cells, self.seconds[marks])
        last = first + int(cells[:runs].sum())
        if bar == math.inf:
            return others, last
        shares, worst = shares[:runs], counts[:runs].argmax()
        order = (-shares[worst] - shares.mean(axis=0)).argsort()
        most = before + 4 if before else 2 * self.known[marks[:runs]].max() + 4
        count = max(min(counts_needed(shares[:, order], wanted[:runs]).max(), most), before // 6, 2)
        return some_or_all(others[order[:count]], others), last


def _runs_in_a_round(counts: Indices, cells: Indices, seconds: Floats) -> int:
    """A round walks the most folds that any of its runs needs, until that wastes another's cost."""
    most, each = np.maximum.accumulate(counts), cells * seconds
    waste = most * each.cumsum() - (counts * each).cumsum()
    over = waste > _ROUND + _OPENING_CELLS * counts * seconds
    return int(over.argmax()) or len(over)
