"""A stretch of the error curve: quadratic pieces over a range of positions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .design import Floats, Indices
from .kernels import compiled


@dataclass(frozen=True, eq=False)
class Stretch:
    pieces: Floats
    """Rows (start, a, b, c): a distance h past its start, a piece has the value a + bh + ch²."""
    stop: float
    continuous: bool
    turns: Floats
    """Rows (position, value, piece), ends included. The curve is monotone between them."""

    @classmethod
    def of(cls, pieces: Floats, stop: float, continuous: bool) -> "Stretch":
        return cls(pieces, stop, continuous, compiled.turning_points(pieces, stop, continuous))

    @property
    def start(self) -> float:
        return float(self.pieces[0, 0])

    def locate(self, positions: Floats, before: bool = False) -> Indices:
        """Find each position's piece: at a breakpoint, the one after it or `before` it."""
        return compiled.locate_pieces(self.pieces, positions, before)  # type: ignore[no-any-return]

    def values(self, positions: Floats, before: bool = False) -> Floats:
        start, a, b, c = self.pieces[self.locate(positions, before)].T
        h = positions - start
        return np.maximum(a + h * (b + h * c), 0)

    def slopes(self, positions: Floats, before: bool = False) -> Floats:
        start, _, b, c = self.pieces[self.locate(positions, before)].T
        return np.asarray(b + 2 * c * (positions - start))

    def cut(self, low: float, high: float) -> "Stretch":
        """Return the part between two positions, which must overlap the stretch."""
        low, high = max(low, self.start), min(high, self.stop)
        if (low, high) == (self.start, self.stop):
            return self
        first = int(self.locate(np.array([low]))[0])
        last = max(int(self.locate(np.array([high]), before=True)[0]), first)
        pieces = self.pieces[first : last + 1].copy()
        start, a, b, c = pieces[0]
        h = low - start
        pieces[0] = low, a + h * (b + h * c), b + 2 * c * h, c
        return Stretch.of(pieces, high, self.continuous)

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
        if b * root > 0:
            h = 2 * (level - a) / (b + root)
        else:
            h = (root - b) / (2 * c) if c else 0.0
        end = run[piece + 1, 0] if piece + 1 < len(run) else high
        return float(min(max(start + h, start, low), end, high))

    def crossings(self, level: float) -> Iterator[float]:
        """Yield the positions at which the curve meets a level or jumps over it."""
        side = np.sign(self.turns[:, 1] - level)
        if side[0] == 0:
            yield self.start
        for turn in np.flatnonzero((side[1:] != side[:-1]) & (side[:-1] != 0)) + 1:
            yield self.crossing(turn, level) if side[turn] else float(self.turns[turn, 0])
