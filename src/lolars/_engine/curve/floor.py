"""A lower bound on the curve, from the full path and some of the folds.

A fold's held-out loss is never less than the full fit's on the same rows. So for any set W of folds

    Σ e_i² ≥ Σ_{i in W} e_i² + Σ_{i not in W} r_i²

and a fold's *excess*, e² − r², is what walking it adds to the bound. In a cell, the floor is the
least of the first sum plus the least of the second; bonus.py may add a third.
"""

import math
from itertools import pairwise

import numpy as np

from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import SHARE, Cuts
from ..folds.records import RecordedErrors, Span
from ..native.tolerances import ACCURACY
from ..path.trace import NORM, PENALTY, Trace
from .chunk import SECONDS_PER_KINK
from .pieces import least_in_cells
from .residuals import knot_residuals, least_between, residuals_on, segment_sums

_KNOTS_AT_ONCE = 96
_WORTH_DERIVING = 2e7  # multiplications


def folds_needed(shares: Floats, wanted: float, costs: Floats | float = 1.0) -> Indices:
    """Name the folds, best value first, whose shares add up to `wanted`; or else all."""
    order = np.argsort(-shares / costs)
    return order[: int(shares[order].cumsum().searchsorted(wanted)) + 1]


def some_or_all(some: Indices, folds: Indices) -> Indices:
    """Put some of these folds in order, or take all if too few are left to be worth a round."""
    return folds if len(some) > 0.85 * len(folds) else np.sort(some)


def counts_needed(ranked: Floats, wanted: Floats) -> Indices:
    """Count, in each row, the first entries that add up to what is wanted."""
    counts = (ranked.cumsum(axis=1) < wanted[:, None]).sum(axis=1) + 1
    return np.asarray(np.minimum(counts, ranked.shape[1]))


def least_errors(
    cuts: Cuts, spans: list[tuple[RecordedErrors, Span]], kinks: int, workers: Workers
) -> Floats:
    """Return the least of Σ e² in each cell of some spans, which hold this many kinks."""

    def least(job: tuple[RecordedErrors, Span]) -> Floats:
        errors, span = job
        turns, pieces = errors.assemble(span, 1.0, True)
        first = cuts.positions.index(span.start)
        edges = np.array(cuts.positions[first : max(cuts.cell_of(span.stop), first) + 2])
        return least_in_cells(pieces, turns, edges)

    return np.concatenate(workers.map(least, spans, kinks * SECONDS_PER_KINK))


class Residuals:
    """The full fit's residuals r, which are linear between the knots."""

    def __init__(self, data: Data, cuts: Cuts, workers: Workers) -> None:
        self._data, self._cuts = data, cuts
        self._columns, self._trace = cuts.trace.with_fits(data.design.columns)
        self._last_knot = len(cuts.trace.knots) - 1
        # Half 2s of the segments is the part of segment s before a cut, and 2s + 1 the rest.
        self._halves = 2 * np.array(cuts.segments) + 1
        self._halves[0], self._halves[-1] = 0, 2 * self._last_knot
        self.totals = self._totals(workers)
        """What `segment_sums` gives for the whole path."""
        self.floor = self.in_cells(0, cuts.n_cells, self.totals)
        """The floor of no folds."""

    def _log(self, first: int, last: int) -> tuple[Floats, Floats]:
        """Return the knots from one to another, and their pairs."""
        part = self._trace.between(first, last)
        return part.knots, part.pairs

    def stretch(self, first: int, last: int) -> Trace:
        """Return the path between the `knots` of two cuts."""
        return self._cuts.trace.between(*self.knots(first, last))

    def log(self, first: int, last: int) -> Floats:
        """Return that path's knots alone."""
        low, high = self.knots(first, last)
        return self._cuts.trace.knots[low : high + 1]

    def knots(self, first: int, last: int) -> tuple[int, int]:
        """Find the knots just outside two cuts."""
        return self._halves.item(first) // 2, (self._halves.item(last) + 1) // 2

    def in_cells(self, first: int, last: int, sums: Floats) -> Floats:
        """Return the least in each cell between two cuts, from the sums between their `knots`."""
        return least_between(sums, self._halves[first : last + 1], SHARE)

    def _totals(self, workers: Workers) -> Floats:
        design, last = self._data.reduced, self._last_knot
        if design.has_ridge or design.rows * len(self._trace.pairs) < _WORTH_DERIVING:
            columns = self._columns if design is self._data.design else design.columns
            return self._sums(columns, None, (0, last), workers)
        ends = [*range(0, last, _KNOTS_AT_ONCE), last]
        squares = (self._at_some(design.columns, ends) ** 2).sum(axis=1).tolist()
        parts = zip(pairwise(ends), pairwise(squares), strict=True)
        return np.concatenate([self._derived_totals(*knots, *sums) for knots, sums in parts])

    def _at_some(self, columns: Floats, knots: list[int]) -> Floats:
        pairs = np.concatenate([self._log(knot, knot)[1] for knot in knots])
        return knot_residuals(columns, None, self._trace.knots[knots], pairs)

    def _derived_totals(self, first: int, last: int, start: float, end: float) -> Floats:
        """Use dΣr² = −2λ dt from the `end`, unless that misses the sum at the `start`."""
        design, (knots, pairs) = self._data.reduced, self._log(first, last)
        rises, falls = np.diff(knots[:, NORM]), -np.diff(knots[:, PENALTY])
        slopes, curvatures = -knots[:-1, PENALTY] * rises, falls * rises
        squares = end - (2 * slopes + curvatures)[::-1].cumsum()[::-1]
        miss = abs(math.sqrt(abs(squares[0])) - math.sqrt(start))
        if miss <= 0.1 * ACCURACY * design.y_norm and rises.min() >= 0:
            return np.column_stack([squares, slopes, curvatures])
        return segment_sums(design.columns, None, knots, pairs)

    def _sums(
        self,
        columns: Floats,
        rows: Indices | None,
        knots: tuple[int, int],
        workers: Workers,
        scales: Floats | None = None,
    ) -> Floats:
        first, last = knots

        def sums(knot: int) -> Floats:
            log = self._log(knot, min(knot + _KNOTS_AT_ONCE, last))
            return segment_sums(columns, rows, *log, scales)

        count = columns.shape[1] if rows is None else len(rows)
        seconds = 1e-10 * count * int(self._trace.starts[last] - self._trace.starts[first])
        return np.concatenate(workers.map(sums, range(first, last, _KNOTS_AT_ONCE), seconds))

    def least(self, first: int, last: int, without: Indices, workers: Workers) -> Floats:
        """Return the least of Σ r² in each cell between two cuts, `without` some rows."""
        low, high = self.knots(first, last)
        taken = self._sums(self._columns, without, (low, high), workers)
        return self.in_cells(first, last, self.totals[low:high] - taken)

    def least_weighted(self, first: int, last: int, weights: Floats, workers: Workers) -> Floats:
        """Return the least of Σ weight r² in each cell between two cuts."""
        rows = weights.nonzero()[0]
        sums = self._sums(
            self._columns, rows, self.knots(first, last), workers, weights[rows] ** 0.5
        )
        return self.in_cells(first, last, sums)

    def at_knots(self, first: int, last: int, rows: Indices) -> Floats:
        """Return some rows' residuals, padded with zeros, at all the `knots` around two cuts."""
        return knot_residuals(self._columns, rows, *self._log(*self.knots(first, last)))

    def at(self, cut: int, rows: Indices | None = None) -> Floats:
        """Return the residuals at a cut."""
        design, half = self._data.design, self._halves.item(cut)
        segment = min(half // 2, self._last_knot - 1)
        given = *self._log(segment, segment + 1), SHARE if half % 2 else half // 2 - segment
        return residuals_on(self._columns, rows, *given)[: design.rows]

    def before(self, cuts: list[int]) -> Floats:
        """Return the residuals at the last knot before each of some cuts."""
        knots = [self._cuts.segments[cut] for cut in cuts]
        return self._at_some(self._columns, knots)[:, : self._data.design.rows]

    def excess(self, cut: int, folds: Indices, errors: Floats) -> Floats:
        """Return the excess of some folds at a cut, given every row's held-out error there."""
        data = self._data
        if not data.grouped and 8 * len(folds) < data.n_folds:
            return errors[folds] ** 2 - self.at(cut, folds) ** 2
        return data.fold_sums(errors**2 - self.at(cut) ** 2)[folds]
