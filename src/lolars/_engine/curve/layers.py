"""Planning the proof for folds that walk their own paths, and are dear to stop and start.

So they go in layers. The first has the folds that are needed furthest along. Each later one stops
sooner and may join later, down to the last folds, which only the minimum needs. Unless there is a
precedent, a fold's excess is taken to be a multiple of its r², which the earlier layers measure. A
wrong plan costs only time.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import Cuts
from ..folds.qr_folds import joins_from, walkers_at_once
from ..folds.strategy import Strategy, size_at
from .chunk import SECONDS_PER_KINK
from .floor import Residuals, counts_needed, some_or_all
from .precedent import Precedent
from .proof import Guide

_MARKS = 16
_ROUND = 1.5e-3  # seconds
_SECONDS_PER_ERROR = 5e-9
_USUAL_LAYERS = 3
_FEW_FREE = 12  # rows beyond the active columns
_IDLE = 0.015  # the share of all the work that a further round may leave threads idle for


def is_square(data: Data) -> bool:
    """Whether the last folds are ranked by the interpolant of least norm."""
    design = data.design
    return not (data.grouped or design.has_ridge) and abs(design.p - design.rows) < design.rows / 8


class Layers:
    def __init__(
        self,
        data: Data,
        cuts: Cuts,
        residuals: Residuals,
        guide: Guide,
        strategy: Strategy,
        precedent: Precedent | None,
    ) -> None:
        self._data, self._cuts, self._residuals = data, cuts, residuals
        self._guide, self._strategy, self._precedent = guide, strategy, precedent
        self._known_shares: dict[int, Floats] = {}
        self.begun = np.zeros(cuts.n_cells, bool)
        """The cells that some layer has covered."""

    def suit(self, first: int, last: int, bar: float) -> bool:
        """Whether the folds that most of some cells need had better walk their own paths."""
        folds = self._data.n_folds
        if self.begun[first] or self._strategy.is_anchored(self._cuts, first, 2):
            return bool(self.begun[first])
        if self._guide.is_past(bar):
            cells = np.linspace(first, last - 1, 5).astype(np.intp)
            folds = int(np.sort(self._guide.folds(cells, bar))[2]) + 1
        return not self._strategy.is_anchored(self._cuts, first, folds)

    def rest(self, first: int, floor: Floats, walked: NDArray[np.bool_]) -> Floats:
        """Guess what the other folds would add to the floor that some have laid from `first` on."""
        if (precedent := self._precedent) is not None:
            ends = self._cuts.positions[first + 1 : first + 1 + len(floor)]
            return np.interp(ends, precedent.marks, precedent.excess @ ~walked)
        cells, marks = np.arange(first, first + len(floor)), _runs(first, first + len(floor))[0]
        others = self._shares(marks)[:, ~walked].sum(axis=1)
        gained = np.maximum(floor - self._residuals.floor[cells], 0)
        return np.asarray(gained * np.interp(cells, marks, others / (1 + 1e-9 - others)))

    def next(
        self, first: int, last: int, bar: float, wanted: Floats | None, walked: NDArray[np.bool_]
    ) -> tuple[Indices, int, int]:
        """Choose folds to lift the floor between two cuts towards a bar, and their own two cuts.

        After the first layer, or with a precedent, each cell says what share of the other folds'
        excess is `wanted`.
        """
        others, (marks, starts, sizes) = (~walked).nonzero()[0], _runs(first, last)
        shares = self._shares(marks)[:, others]
        seconds = sizes * [self._strategy.own_step_seconds(self._cuts, cut) for cut in marks]
        seconds[0] += self._strategy.arrival_seconds(self._cuts, first)
        if wanted is None:
            needed = self._guide.folds(np.array(marks) - 1, bar).astype(np.intp) + 1
            if bar == math.inf:
                needed[needed.argmax()] = len(walked)  # the minimum needs them all
        else:
            wanted = 1.05 * np.maximum.reduceat(np.clip(wanted, 0, 1), starts) * shares.sum(axis=1)
            needed = counts_needed(-np.sort(-shares), wanted) * (wanted > 0)
        end = int(np.append(0, needed.nonzero()[0]).max()) + 1
        last = first + int(sizes[:end].sum())
        joins = wanted is not None and joins_from(self._data) is not None
        begin = first + joins * int(starts[(needed > 0).argmax()])
        needed = np.maximum.accumulate(needed[:end][::-1])[::-1]
        count = self._count(needed, seconds[:end], len(walked) - len(others), first, last)
        # The cells that need many folds will get theirs from later layers.
        order = (-1 / (needed + count) @ shares[:end]).argsort()
        self.begun[first:last] = True
        return some_or_all(others[order[:count]], others), begin, last

    def _count(self, needed: Indices, seconds: Floats, before: int, first: int, last: int) -> int:
        """Take the most folds whose walk, where they are not needed, costs less than a round."""
        folds, rows = self._data.n_folds, self._data.design.rows
        waste = np.maximum(np.arange(1, folds + 1)[:, None] - needed, 0) @ seconds
        adding_up = (last - first) * (SECONDS_PER_KINK + _SECONDS_PER_ERROR * rows / folds)
        round_ = _ROUND + (before or folds / 2) * adding_up + _IDLE * (needed + before) @ seconds
        count = int(waste.searchsorted(round_))
        # GCV foretells little, and so do a few folds.
        if self._precedent is None and not before:
            if waste[-1] < _USUAL_LAYERS * round_:
                return folds
            count = min(count, int(needed[-1] / 2), folds // 6)
        elif self._precedent is None:
            count = min(count, int(1.5 * before + _ROUND / seconds.sum()))
        together = walkers_at_once(self._data, size_at(self._cuts, last))
        count = max(count, 1, min(2 * together, folds // 6))
        return 2 * math.ceil(count / 2)  # which suits two threads

    def _shares(self, cuts: list[int]) -> Floats:
        """Guess each fold's share of the excess at some cuts, or just before the path's end."""
        if (precedent := self._precedent) is not None:
            excess = precedent.excess[precedent.near(np.take(self._cuts.positions, cuts))]
            return excess / excess.sum(axis=1, keepdims=True)
        cuts, design = [min(cut, self._cuts.n_cells - 1) for cut in cuts], self._data.design
        new = [cut for cut in cuts if cut not in self._known_shares]
        for cut, residuals in zip(new, self._residuals.before(new), strict=True) if new else ():
            shares = _shares_of(self._data.fold_sums(residuals**2))
            free = design.rows - size_at(self._cuts, cut)
            if is_square(self._data) and free < 3 * _FEW_FREE:
                # As square data come to be interpolated, r says ever less of the held-out errors.
                final = _shares_of(design.interpolant_errors() ** 2)
                shares += (final - shares) / (1 + (free / _FEW_FREE) ** 2)
            self._known_shares[cut] = shares
        return np.array([self._known_shares[cut] for cut in cuts])


def _runs(first: int, last: int) -> tuple[list[int], Indices, Indices]:
    """Divide some cells into runs. Return a cut in each, and their first places and lengths."""
    # Runs of a round length share their marks from one layer to the next.
    length = 1 << ((last - first) // _MARKS).bit_length()
    runs, starts, sizes = np.unique(
        np.arange(first, last) // length, return_index=True, return_counts=True
    )
    return np.clip(runs * length + length // 2, first + 1, last).tolist(), starts, sizes


def _shares_of(squares: Floats) -> Floats:
    squares = squares + (0.01 * squares.mean() + 1e-300)
    return np.asarray(squares / squares.sum())
