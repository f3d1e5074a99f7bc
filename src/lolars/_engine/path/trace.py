"""A lasso path as its solver logs it: one knot for each pivot."""

import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..design.design import Design, Floats, Indices
from .costs import step_seconds as step_seconds
from .precision import ErrorGauge
from .solver import FIELDS, MARGIN, Solver, walk
from .working_set import Check

# The fields of the kernels' `Knot`. A knot's `keep` and `step` describe the move that reached it.
PENALTY, NORM, KEEP, STEP, COLUMN, SIGN, GAIN, SIZE, MOVED, TIED = range(FIELDS)
_NO_KNOTS = np.empty((0, FIELDS))

Signs = NDArray[np.int8]


class Trace(NamedTuple):
    """Knot 0 is where the walk began, and segment s runs from knot s to knot s + 1."""

    knots: Floats
    pairs: Floats
    """(column, coefficient) of the active columns, knot after knot."""
    p: int

    @classmethod
    def from_log(cls, knots: Floats, pairs: Floats, p: int) -> "Trace":
        return cls(knots.reshape(-1, FIELDS), pairs.reshape(-1, 2), p)

    def positions(self, by_norm: bool) -> Floats:
        return np.maximum.accumulate(self.knots[:, NORM]) if by_norm else -self.knots[:, PENALTY]

    def entries(self) -> tuple[Indices, Indices, Floats]:
        """Return the knot, column and value of every active coefficient."""
        knot = np.repeat(np.arange(len(self.knots)), self.knots[:, SIZE].astype(np.intp))
        return knot, self.pairs[:, 0].astype(np.intp), self.pairs[:, 1]

    def point(self, knot: int) -> Floats:
        """Return a knot in the form from which a `Solver` starts."""
        first = int(self.knots[:knot, SIZE].sum())
        pairs = self.pairs[first : first + int(self.knots[knot, SIZE])]
        columns, coefs = pairs[pairs[:, 1] != 0].T
        triples = np.transpose([columns, np.sign(coefs), coefs])
        return np.append([self.knots[knot, PENALTY], MARGIN], triples)

    def events(self, first: int, last: int) -> list[list[int]]:
        """Return the (column, new sign) of each pivot between two segments."""
        return self.knots[first + 1 : last + 1, COLUMN : SIGN + 1].astype(np.intp).tolist()


def signs_after(signs: Signs, events: list[list[int]]) -> Signs:
    signs = signs.copy()
    for column, sign in events:
        signs[column] = sign
    return signs


class Tracer:
    """Walks the full data's path, as far as it is asked to."""

    def __init__(
        self, design: Design, log_directions: bool = False, gauge: ErrorGauge | None = None
    ) -> None:
        self._design = design
        self._solver = Solver(design, log_directions=log_directions, gauge=gauge)
        self.trace = Trace(_NO_KNOTS, _NO_KNOTS, design.p)

    @property
    def exhausted(self) -> bool:
        """Whether precision ran out before λ = 0."""
        return self._solver.exhausted

    @property
    def finished(self) -> bool:
        return self._solver.arrived or self._solver.exhausted

    def extend(self, count: int | None = None, check: Check = lambda: None) -> Floats:
        """Add at least `count` knots, or all the rest. Return their directions, if logged."""
        design, old = self._design, self.trace
        if not self.finished:
            walk([self._solver], 0.0, check, sys.maxsize if count is None else count)
            if self.finished:
                self._solver.rest()
        knots, pairs, directions = self._solver.take_log()
        if len(old.knots):
            knots, pairs = (
                np.concatenate([old.knots.ravel(), knots]),
                np.concatenate([old.pairs.ravel(), pairs]),
            )
        self.trace = Trace.from_log(knots, pairs, design.p)
        return directions.reshape(-1, design.columns.shape[1])
