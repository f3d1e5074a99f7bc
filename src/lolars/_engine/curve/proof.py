"""Guessing what a proof will need: where to begin, and which folds to walk. It costs only time."""

import math

import numpy as np
from numpy.typing import NDArray

from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import Cuts
from ..path.trace import NORM, SIZE
from .floor import folds_needed, some_or_all


def share_of_folds(share: Floats) -> Floats:
    """Guess what share of the folds has this share of their excess, as squares of normals would."""
    return np.asarray(1 - (1 - np.clip(share, 0, 1)) ** 0.2)


class Guide:
    """Estimates of each fold's excess, from where it was last seen. All values are sums of squares.

    `base` is the floor of no folds.
    """

    def __init__(self, data: Data, cuts: Cuts, base: Floats) -> None:
        self._cuts, self._base, self._folds = cuts, base, data.n_folds
        self._sizes = cuts.trace.knots[cuts.segments[1:], SIZE] + len(data.basis) + 0.5
        self._rows = rows = data.design.rows * (1 - 1 / data.n_folds)
        self._gcv = base / np.maximum(1 - self._sizes / rows, 0.1) ** 2
        self._trusted = max(int(np.append(self._sizes > 0.75 * rows, True).argmax()) - 1, 0)
        self._largest = max(rows / 2, self._sizes[0])
        self._guess = self._least_gcv(cuts.n_cells)
        self._excess: Floats | None = None
        self.cell = 0
        """Where the excess was last seen."""

    def _least_gcv(self, last: int) -> float:
        # With a ridge term the size overstates the degrees of freedom, which only delays the start.
        return float(self._gcv[:last][self._sizes[:last] <= self._largest].min())

    def first_cell(self) -> int:
        """Find the first cell that is likely to need any fold."""
        return int((self._base <= self._guess).argmax())

    def outliers(self) -> Indices:
        """Name the few folds, if any, that have made the excess far larger than GCV foresaw."""
        if self._excess is None:
            return np.empty(0, np.intp)
        foreseen = self._gcv[self.cell] - self._base[self.cell]
        folds = (self._excess > foreseen * max(0.05, 30 / self._folds)).nonzero()[0]
        return folds if self._excess[folds].sum() > foreseen else folds[:0]

    def absorb(self, folds: Indices, floor: Floats) -> None:
        """Guess anew in the first cells, given the floor that some outliers have laid there."""
        assert self._excess is not None
        cells = slice(len(floor))
        self._gcv[cells] += floor - self._base[cells]
        self._base[cells], self._guess = floor, self._least_gcv(len(floor))
        self._excess[folds] = self._excess.min()

    def is_past(self, level: float) -> bool:
        """Whether the curve was above a level where it was last seen, and seems to stay so."""
        if self._excess is None:
            return False
        ahead = self._gcv[self.cell : self.cell + self.cell // 2 + 10]
        return bool((self._base[self.cell] + self._excess.sum()) * ahead.min() > level * ahead[0])

    def suppose(self, cell: int, least: Floats) -> None:
        """Guess each fold's excess in a cell from a lower bound on it."""
        base, total = self._base[cell], least.sum()
        leverage = min(self._sizes[cell] / self._rows, 0.98)
        # Near the path's end the curve lies well above what can be proved, and below GCV.
        curve = math.sqrt((base + total * (1 + 4 * leverage**4)) * base) / (1 - leverage)
        total = max(total, curve - base)
        self.observe(cell, np.arange(self._folds), least / max(least.sum(), 1e-300) * total)

    def observe(self, cell: int, folds: Indices, excess: Floats) -> None:
        """Note the excess of some folds at a cell's end. That of the others grows alike."""
        excess = np.maximum(excess, 0) + 1e-6 * self._base[0] / self._folds**2
        if self._excess is None:
            self._excess = np.full(self._folds, excess.mean())
        elif cell < self.cell and 2 * self._excess[folds].sum() < self._excess.sum():
            return  # these say less of the cells ahead than is known already
        elif cell != self.cell:
            # A few folds say little about the rest, and those that were largest tend to fall back.
            others = self._excess.sum() - (seen := self._excess[folds].sum())
            self._excess *= (excess.sum() + 0.1 * others) / (seen + 0.1 * others)
        self._excess[folds], self.cell = excess, cell

    def _totals(self, cells: slice | Indices) -> Floats:
        """Estimate the excess of all folds: further on, the curve is taken to stay level."""
        assert self._excess is not None
        total, base = self._excess.sum(), self._base[cells]
        level = total + self._base[self.cell] - base
        return np.maximum(level, total * np.minimum(self._sizes[cells] / self._sizes[self.cell], 1))

    def rest(self, first: int, floor: Floats, walked: NDArray[np.bool_]) -> Floats | None:
        """Guess what the other folds would add to the floor of the cells from `first`."""
        if self._excess is None:
            return None
        cells, share = (
            slice(first, first + len(floor)),
            self._excess[walked].sum() / self._excess.sum(),
        )
        totals = self._totals(cells)
        if share:
            totals = np.maximum((floor - self._base[cells]) / share, 0.5 * totals)
        return totals * max(1 - share, 1e-9)

    def choose(
        self, wanted: float, walked: NDArray[np.bool_], costs: Floats, least: int
    ) -> Indices:
        """Choose `least` or more folds, that have this share of the excess not yet walked."""
        assert self._excess is not None
        others, shares = np.flatnonzero(~walked), self._excess
        if wanted >= 1:
            return others
        wanted *= (1.2 if len(others) < len(walked) else 1.0) * shares[others].sum()
        chosen = others[folds_needed(shares[others], wanted, costs[others])]
        # Each round adds at least a share of the folds, so that there are few.
        least = max((len(walked) - len(others)) // 5, least, 2)
        if len(chosen) < least:
            chosen = others[np.argsort(-shares[others])[:least]]
        return some_or_all(chosen, others)

    def likely(self, level: float) -> float:
        """Guess the level that a proof will have to pass, if the curve may yet fall."""
        return min(level, self._guess) if self._excess is None else level

    def folds(self, cells: Indices, level: float) -> Floats:
        """Forecast how many folds each of some cells needs."""
        level = self.likely(level)
        # Where GCV is too noisy to go by, the error is level until the coefficients swell.
        trusted, segments = np.minimum(cells, self._trusted), np.array(self._cuts.segments) + 1
        norms = self._cuts.trace.knots[:, NORM].take(
            segments[np.array([cells, trusted]) + 1], mode="clip"
        )
        growth = np.maximum(norms[0] / np.maximum(1.6 * norms[1], 1e-300), 1) ** 2
        totals = self._gcv[trusted] * growth - self._base[cells]
        shares = np.linspace(1, 0, self._folds + 1)[:-1] ** 4  # much as squares of normals fall
        if self._excess is not None:
            totals, shares = np.maximum(totals, self._totals(cells)), np.sort(self._excess)[::-1]
        wanted = (level - self._base[cells]) / np.maximum(totals, 1e-300) * shares.sum()
        counts = np.minimum(1.3 * shares.cumsum().searchsorted(wanted) + 2, self._folds)
        return np.asarray(counts * (wanted > 0))
