"""A lower bound on the curve, from the full path and some of the folds.

A fold's held-out loss is never less than the full fit's on the same rows. So for any set W of folds

    Σ e_i² ≥ Σ_{i in W} e_i² + Σ_{i not in W} r_i²

and a fold's *excess*, e² − r², is what walking it adds to the bound. In a cell, the floor is the
least of the first sum plus the least of the second.
"""

import numpy as np

from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..folds.plan import SHARE, Cuts
from ..folds.records import RecordedErrors, Span
from ..path.trace import SIZE
from .chunk import SECONDS_PER_KINK
from .pieces import evaluate_pieces

_KNOTS_AT_ONCE = 96
_ROWS_AT_ONCE = 1024


def folds_needed(shares: Floats, wanted: float, costs: Floats | float = 1.0) -> Indices:
    """Name the folds, best value first, whose shares add up to `wanted`; or else all."""
    order = np.argsort(-shares / costs)
    return order[: int(shares[order].cumsum().searchsorted(wanted)) + 1]


def least_errors(
    cuts: Cuts, spans: list[tuple[RecordedErrors, Span]], kinks: int, workers: Workers
) -> Floats:
    """Return the least of Σ e² in each cell of some spans, which hold this many kinks."""

    def least(job: tuple[RecordedErrors, Span]) -> Floats:
        errors, span = job
        turns, pieces = errors.assemble(span, 1.0, True)
        first = cuts.positions.index(span.start)
        edges = np.array(cuts.positions[first : max(cuts.cell_of(span.stop), first) + 2])
        inside = np.clip(edges, turns[0, 0], turns[-1, 0])
        values = evaluate_pieces(pieces, inside, False, False)
        values = np.minimum(values[:-1], values[1:])
        np.minimum.at(values, edges[1:-1].searchsorted(turns[:, 0]), turns[:, 1])
        return values

    return np.concatenate(workers.map(least, spans, kinks * SECONDS_PER_KINK))


class Residuals:
    """The full fit's residuals r, which are linear between the knots."""

    def __init__(self, data: Data, cuts: Cuts, workers: Workers) -> None:
        self._data, self._cuts = data, cuts
        self._starts = np.append(0, cuts.trace.knots[:, SIZE].cumsum()).astype(np.intp)
        self._last_knot = len(cuts.trace.knots) - 1
        # Half 2s of the segments is the part of segment s before a cut, and 2s + 1 the rest.
        self._halves = 2 * np.array(cuts.segments) + 1
        self._halves[0], self._halves[-1] = 0, 2 * self._last_knot
        self._totals = self._products(data.reduced.columns, None, 0, self._last_knot, workers)

    def _factors(self, first: int, last: int) -> tuple[Indices, Floats]:
        """Return the columns of [X y] that some knots use, and the factors that give r at each."""
        starts, p = self._starts[first : last + 2], self._cuts.trace.p
        pairs = self._cuts.trace.pairs[starts[0] : starts[-1]]
        columns, used = pairs[:, 0].astype(np.intp), np.zeros(p + 1, bool)
        used[columns] = used[p] = True
        places = used.cumsum() - 1
        factors = np.zeros((last + 1 - first, places[-1] + 1))
        factors[np.arange(len(factors)).repeat(np.diff(starts)), places[columns]] = -pairs[:, 1]
        factors[:, -1] = 1
        return np.flatnonzero(used), factors

    def _products(
        self, columns: Floats, rows: Indices | None, first: int, last: int, workers: Workers
    ) -> Floats:
        """For the segments between two knots, with r = a + s d on each: a'a, a'd and d'd."""
        count = columns.shape[1] if rows is None else len(rows)

        def products(knot: int) -> Floats:
            used, factors = self._factors(knot, min(knot + _KNOTS_AT_ONCE, last))
            sums = np.zeros((3, len(factors) - 1))
            for row in range(0, count, _ROWS_AT_ONCE):
                some = slice(row, row + _ROWS_AT_ONCE)
                own = columns[used, some] if rows is None else columns[used[:, None], rows[some]]
                r = factors @ own
                a, d = r[:-1], r[1:] - r[:-1]
                sums += np.vecdot(a, a), np.vecdot(a, d), np.vecdot(d, d)
            return sums

        seconds = 1e-10 * count * (self._starts[last] - self._starts[first])
        return np.hstack(workers.map(products, range(first, last, _KNOTS_AT_ONCE), seconds))

    def least(self, first: int, last: int, without: Indices | None, workers: Workers) -> Floats:
        """Return the least of Σ r² in each cell between two cuts, `without` some rows."""
        halves = self._halves[first : last + 1]
        low, high = halves[0] // 2, (halves[-1] + 1) // 2
        sums = self._totals[:, low:high]
        if without is not None:
            sums = sums - self._products(self._data.design.columns, without, low, high, workers)
        value, cross, curvature = sums[:, :, None]
        vertex = np.divide(-cross, curvature, out=1.0 * (cross < 0), where=curvature > 0)
        s = np.clip(vertex, [0, SHARE], [SHARE, 1])
        least = (value + s * (2 * cross + s * curvature)).ravel()
        return np.minimum.reduceat(least[: halves[-1] - 2 * low], halves[:-1] - 2 * low)

    def squares(self, cut: int, errors: Floats | None = None) -> Floats:
        """Return each fold's Σ r² at a cut; given the held-out errors there, its excess."""
        data, half = self._data, self._halves.item(cut)
        segment = min(half // 2, self._last_knot - 1)
        share = SHARE if half % 2 else half // 2 - segment
        used, factors = self._factors(segment, segment + 1)
        factors, columns = (1 - share) * factors[0] + share * factors[1], data.design.columns
        if 4 * len(used) < len(columns):
            r = factors @ columns[used]
        else:
            r = np.bincount(used, factors, len(columns)) @ columns
        squares = r[: data.design.rows] ** 2
        squares = squares if errors is None else errors**2 - squares
        if data.grouped:
            return np.add.reduceat(squares[data.fold_rows], data.fold_starts[:-1])
        return np.asarray(squares)
