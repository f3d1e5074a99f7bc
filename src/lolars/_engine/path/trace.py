"""A lasso path as the walker logs it: one knot for each pivot."""

from collections.abc import Callable
from itertools import accumulate
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..design.design import Design, Floats, Indices
from .homotopy import QRHomotopy
from .screen import advance_paths

# The fields of the kernels' `Knot`. A knot's `keep` and `step` describe the move that reached it.
PENALTY, NORM, KEEP, STEP, COLUMN, SIGN, GAIN, SIZE, MOVED, TIED = range(10)
_FIELDS = 10
_NO_KNOTS = np.empty((0, _FIELDS))

Signs = NDArray[np.int8]


def step_seconds(design: Design) -> float:
    """Guess what one step of a walker costs."""
    active = min(design.p, design.rows + design.has_ridge * design.p)
    return 5e-7 + 2e-10 * (design.rows + active) * (
        2 * active + design.p / (1 + 7 * design.screened)
    )


def walk(walkers: list[Any], design: Design, stop: float, check: Callable[[], None]) -> None:
    """Take walkers to a position, in spells short enough for Ctrl-C."""
    steps = 1 + int(0.05 / step_seconds(design) / len(walkers))
    while walkers:
        check()
        advance_paths(walkers, design.screen, stop, steps)
        walkers = [walker for walker in walkers if not (walker.arrived or walker.exhausted)]


class Trace(NamedTuple):
    """Knot 0 is where the walk began, and segment s runs from knot s to knot s + 1."""

    knots: Floats
    pairs: Floats
    """(column, coefficient) of the active columns, knot after knot."""
    p: int

    @classmethod
    def from_log(cls, knots: Floats, pairs: Floats, p: int) -> "Trace":
        return cls(knots.reshape(-1, _FIELDS), pairs.reshape(-1, 2), p)

    def positions(self, by_norm: bool) -> Floats:
        return np.maximum.accumulate(self.knots[:, NORM]) if by_norm else -self.knots[:, PENALTY]

    def entries(self) -> tuple[Indices, Indices, Floats]:
        """Return the knot, column and value of every active coefficient."""
        knot = np.repeat(np.arange(len(self.knots)), self.knots[:, SIZE].astype(np.intp))
        return knot, self.pairs[:, 0].astype(np.intp), self.pairs[:, 1]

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

    def __init__(self, design: Design, log_directions: bool = False) -> None:
        self._design = design
        self._walker = QRHomotopy(
            design.matrix, screened=design.screened, log_coefs=True, log_directions=log_directions
        )
        self.trace = Trace(_NO_KNOTS, _NO_KNOTS, design.p)
        self.knots: list[list[float]] = []
        """The trace's knots again, for reading one at a time."""

    @property
    def exhausted(self) -> bool:
        """Whether precision ran out before λ = 0."""
        return bool(self._walker.exhausted)

    @property
    def finished(self) -> bool:
        return bool(self._walker.arrived or self._walker.exhausted)

    def positions(self, by_norm: bool) -> list[float]:
        if by_norm:
            return list(accumulate(map(itemgetter(NORM), self.knots), max))
        return [-knot[PENALTY] for knot in self.knots]

    def extend(self, count: int | None = None) -> Floats:
        """Add `count` knots or all the rest, and return their directions if those are logged."""
        design, old = self._design, self.trace
        spell = 1 + int(0.05 / step_seconds(design))
        while not self.finished and count != 0:
            steps = spell if count is None else min(count, spell)
            advance_paths([self._walker], design.screen, 0.0, steps)
            count = None if count is None else count - steps
        knots, pairs, directions = self._walker.take_log()
        if len(old.knots):
            knots, pairs = (
                np.concatenate([old.knots.ravel(), knots]),
                np.concatenate([old.pairs.ravel(), pairs]),
            )
        self.trace = Trace.from_log(knots, pairs, design.p)
        self.knots += self.trace.knots[len(self.knots) :].tolist()
        return directions.reshape(-1, design.columns.shape[1])
