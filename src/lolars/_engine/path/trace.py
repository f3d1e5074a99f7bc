"""A lasso path as its solver logs it: one knot for each pivot."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..design.design import Design, Floats, Indices, new_columns
from .ridge import implied_pairs
from .sweep import SweptGram

FIELDS = 10
# Those of the kernels' `Knot`. A knot's `keep` and `step` describe the move that reached it.
PENALTY, NORM, KEEP, STEP, COLUMN, SIGN, GAIN, SIZE, MOVED, TIED = range(FIELDS)
MARGIN = 0.2  # the screen's, at the empty model

Signs = NDArray[np.int8]


class Implied(NamedTuple):
    """The knots that the n x n form of a ridge term has logged by their residuals alone."""

    design: Design
    knots: Indices
    residuals: Floats


@dataclass(eq=False)
class Trace:
    """Knot 0 is where the walk began, and segment s runs from knot s to knot s + 1."""

    knots: Floats
    pairs: Floats
    """(column, coefficient) of the active columns, knot after knot, but for those `implied`."""
    p: int
    implied: Implied | None = None
    late_tableau: SweptGram | None = None
    """T near the path's end. It would be dear to build again for the folds that join there."""

    @cached_property
    def starts(self) -> Indices:
        """Where each knot's pairs begin, and where the last one's end."""
        sizes = np.append(0, self.knots[:, SIZE]).astype(np.intp)
        if self.implied:
            sizes[self.implied.knots + 1] = 0
        return sizes.cumsum()

    def followed_by(self, more: "Trace") -> "Trace":
        implied = self.implied
        if more.implied:
            design, which, residuals = more.implied
            which = which + len(self.knots)
            if implied:
                which = np.append(implied.knots, which)
                residuals = np.vstack([implied.residuals, residuals])
            implied = Implied(design, which, residuals)
        knots, pairs = np.vstack([self.knots, more.knots]), np.vstack([self.pairs, more.pairs])
        return Trace(knots, pairs, self.p, implied, more.late_tableau)

    def between(self, first: int, last: int) -> "Trace":
        """Return the knots from one to another, with all their pairs."""
        knots, starts = self.knots[first : last + 1], self.starts
        if self.implied is None:
            return Trace(knots, self.pairs[starts[first] : starts[last + 1]], self.p)
        design, which, residuals = self.implied
        places, parts = dict(zip(which.tolist(), range(len(which)), strict=True)), []
        signs = self.signs_on(first - 1)
        for knot, (penalty, column, sign) in enumerate(knots[:, [PENALTY, COLUMN, SIGN]], first):
            if column >= 0:
                signs[int(column)] = sign
            if knot in places:
                parts.append(implied_pairs(design.matrix, signs, residuals[places[knot]], penalty))
            else:
                parts.append(self.pairs[starts[knot] : starts[knot + 1]])
        return Trace(knots, np.concatenate(parts), self.p)

    def whole(self) -> "Trace":
        return self.between(0, len(self.knots) - 1) if self.implied else self

    def around(self, position: float, by_norm: bool) -> "Trace":
        """Return, with all their pairs, at least the knots that bear on a position."""
        if self.implied is None:
            return self
        end = len(self.knots) - 1
        after = min(max(int(self.positions(by_norm).searchsorted(position)), 1), end)
        ties = int(np.append(self.knots[after + 1 :, TIED], 0).argmin())
        return self.between(max(after - 2, 0), after + ties)

    def with_fits(self, columns: Floats) -> tuple[Floats, "Trace"]:
        """Give each implied knot its fit as a column, before y, and that as its only pair.

        Returns these columns, and a trace that has the same residuals on them.
        """
        if self.implied is None:
            return columns, self
        _, which, residuals = self.implied
        table, knots = new_columns(len(columns) + len(which), columns.shape[1]), self.knots.copy()
        np.concatenate([columns[:-1], columns[-1] - residuals, columns[-1:]], out=table)
        knots[which, SIZE] = 1
        own = np.column_stack([self.p + np.arange(len(which)), np.ones(len(which))])
        pairs = np.insert(self.pairs, self.starts[which], own, axis=0)
        return table, Trace(knots, pairs, len(table) - 1)

    def positions(self, by_norm: bool) -> Floats:
        return np.maximum.accumulate(self.knots[:, NORM]) if by_norm else -self.knots[:, PENALTY]

    def entries(self) -> tuple[Indices, Indices, Floats]:
        """Return the knot, column and value of every active coefficient."""
        knot = np.repeat(np.arange(len(self.knots)), self.knots[:, SIZE].astype(np.intp))
        pairs = self.whole().pairs
        return knot, pairs[:, 0].astype(np.intp), pairs[:, 1]

    def point(self, knot: int) -> Floats:
        """Return a knot in the form from which a `Solver` starts."""
        pairs = self.between(knot, knot).pairs
        columns, coefs = pairs[pairs[:, 1] != 0].T
        triples = np.transpose([columns, np.sign(coefs), coefs])
        return np.append([self.knots[knot, PENALTY], MARGIN], triples)

    def signs_on(self, segment: int) -> Signs:
        """Return every column's sign on a segment of a path from the empty model."""
        return signs_after(np.zeros(self.p, np.int8), self.events(0, segment))

    def events(self, first: int, last: int) -> list[list[int]]:
        """Return the (column, new sign) of each pivot between two segments."""
        return self.knots[first + 1 : last + 1, COLUMN : SIGN + 1].astype(np.intp).tolist()


def signs_after(signs: Signs, events: list[list[int]]) -> Signs:
    signs = signs.copy()
    for column, sign in events:
        signs[column] = sign
    return signs
