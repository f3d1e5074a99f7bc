"""A chunk of the error curve: quadratic pieces over a range of positions."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..design.design import Floats, Indices
from ..folds.records import Errors, RecordedErrors, Span
from .pieces import evaluate_pieces, locate_piece, turning_points

SECONDS_PER_KINK = 4e-8


def split_by_stop(stops: Floats, positions: Floats, before: bool) -> Iterator[tuple[int, Indices]]:
    """For consecutive ranges that end at `stops`, yield each one's index and its positions'."""
    owner = np.minimum(stops.searchsorted(positions, "left" if before else "right"), len(stops) - 1)
    order = np.argsort(owner.astype(np.min_scalar_type(len(stops))), kind="stable")  # by radix
    edges = np.append(0, np.bincount(owner).cumsum())
    for index in np.flatnonzero(edges[1:] > edges[:-1]):
        yield int(index), order[edges[index] : edges[index + 1]]


class CurveChunk:
    """Attributes
    ----------
    turns
        Rows (position, value, piece), ends included. The curve is monotone between them.
    errors
        The held-out errors behind it.
    """

    def __init__(
        self,
        turns: Floats,
        errors: Errors,
        continuous: bool,
        pieces: Floats | Callable[[], tuple[Floats, Floats]],
    ) -> None:
        self.turns, self.errors, self.continuous, self._pieces = turns, errors, continuous, pieces
        self.start, self.stop = turns.item(0, 0), turns.item(-1, 0)

    @classmethod
    def of_pieces(
        cls, pieces: Floats, stop: float, errors: Errors, continuous: bool
    ) -> "CurveChunk":
        return cls(turning_points(pieces, stop, continuous), errors, continuous, pieces)

    @classmethod
    def of_records(cls, errors: RecordedErrors, span: Span, scale: float) -> "CurveChunk":
        """Pass along every piece, but keep only the turning points.

        They are all that choosing a model needs, and the pieces take twice the memory of the
        records. Another pass gives them when they are first asked for.
        """
        assemble = partial(errors.assemble, span, scale)
        return cls(assemble(False)[0], errors, True, partial(assemble, True))

    @property
    def n_pieces(self) -> int:
        return int(self.turns[-1, 2]) + 1

    @property
    def pieces(self) -> Floats:
        """Rows (start, a, b, c): a distance h past its start, a piece is a + bh + ch²."""
        pieces = self._pieces
        if callable(pieces):
            pieces = self._pieces = pieces()[1]
        return pieces

    def values(self, positions: Floats, before: bool = False) -> Floats:
        """At a breakpoint, this and `slopes` read the piece after it, or `before` it."""
        return evaluate_pieces(self.pieces, positions, before, slopes=False)

    def slopes(self, positions: Floats, before: bool = False) -> Floats:
        return evaluate_pieces(self.pieces, positions, before, slopes=True)

    def cut(self, low: float, high: float) -> "CurveChunk":
        """Return the part between two positions, which must overlap the chunk."""
        low, high = max(low, self.start), min(high, self.stop)
        if (low, high) == (self.start, self.stop):
            return self
        # At a jump, the piece that ends there has a value there too.
        first = locate_piece(self.pieces, low, before=not self.continuous)
        last = max(locate_piece(self.pieces, high, before=True), first)
        pieces = self.pieces[first : last + 1].copy()
        start, a, b, c = pieces[0]
        h = low - start
        pieces[0] = low, a + h * (b + h * c), b + 2 * c * h, c
        return CurveChunk.of_pieces(pieces, high, self.errors, self.continuous)

    def crossing(self, turn: int, level: float) -> float:
        """Find where the run that ends at this turn reaches a level between its ends' values."""
        (low, first_value, first), (high, last_value, last) = self.turns[turn - 1 : turn + 1]
        if low == high or level == first_value:
            return float(low)
        side = 1 if last_value > first_value else -1
        run = self.pieces[int(first) : int(last) + 1]
        piece = int(np.searchsorted(side * run[1:, 1], side * level))
        start, a, b, c = run[piece]
        root = side * np.sqrt(max(b * b + 4 * c * (level - a), 0))
        # Of the two forms of the root, take the one that does not cancel.
        top, bottom = (2 * (level - a), b + root) if b * root > 0 else (root - b, 2 * c)
        h = top / bottom if bottom else 0.0
        end = run[piece + 1, 0] if piece + 1 < len(run) else high
        return float(min(max(start + h, start, low), end, high))

    def crossings(self, level: float) -> Iterator[float]:
        """Yield the positions at which the curve meets a level or jumps over it."""
        side = np.sign(self.turns[:, 1] - level)
        if side[0] == 0:
            yield self.start
        for turn in (np.flatnonzero((side[1:] != side[:-1]) & (side[:-1] != 0)) + 1).tolist():
            yield self.crossing(turn, level) if side[turn] else float(self.turns[turn, 0])
