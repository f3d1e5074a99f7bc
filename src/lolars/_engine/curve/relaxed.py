"""The relaxed lasso's errors, which the lasso's curve already holds.

To undo a share ρ of the shrinkage is to continue the current segment's line from λ to (1 − ρ) λ.
So a fold's relaxed error is e(λ) − ρ λ e'(λ), and the relaxed curve is the lasso's current
quadratic piece, read at (1 − ρ) λ. It jumps at every breakpoint.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._runtime.workers import Workers
from ..design.design import Floats, Indices
from .chunk import CurveChunk

# A piece shorter than this share of λ is a tie that rounding has parted. Its slope means nothing.
_SHORTEST = 1e-9
_SAME_VALUE = 1e-10
_ERRORS_AT_ONCE = 1_000_000


def long_pieces(edges: Floats) -> Indices:
    """Return the intervals between these positions that have a slope: at least the longest."""
    lengths = np.diff(edges)
    long = np.flatnonzero(lengths > _SHORTEST * np.abs(edges[:-1]))
    return long if len(long) else np.array([lengths.argmax()])


class Probes(NamedTuple):
    """For each point, two positions inside its piece and the weights that continue their line."""

    positions: Floats
    weights: Floats


class Lines:
    """A chunk's long pieces, on each of which every fold is on one line."""

    def __init__(self, chunk: CurveChunk, is_first: bool) -> None:
        edges = np.append(chunk.pieces[:, 0], chunk.stop)
        long = long_pieces(edges)
        self.chunk, self.pieces, self.stops = chunk, chunk.pieces[long], edges[long + 1]
        if is_first:  # before it every model is empty, and there is nothing to undo
            flat = [chunk.start, chunk.pieces[0, 1], 0, 0]
            self.pieces = np.vstack([flat, self.pieces])
            self.stops = np.append(chunk.start, self.stops)

    def terms(self, positions: Floats, index: Indices | slice | None = None) -> Floats:
        """Return A, B and C of the relaxed error A + Bρ + Cρ², at each position."""
        start, a, b, c = self.pieces[self._locate(positions, "left") if index is None else index].T
        h = positions - start
        return np.array([a + h * (b + h * c), -positions * (b + 2 * c * h), positions**2 * c])

    def _locate(self, positions: Floats, side: str) -> Indices:
        found = self.pieces[:, 0].searchsorted(positions, "left" if side == "left" else "right")
        return np.maximum(found - 1, 0)

    def relaxed(self, share: float) -> Floats:
        starts, c = self.pieces[:, 0], self.pieces[:, 3]
        slopes = (1 - share) * (self.pieces[:, 2] - 2 * share * starts * c)
        values = relaxed_values(self.terms(starts, slice(None)), share)
        return np.column_stack([starts, values, slopes, (1 - share) ** 2 * c])

    def probes(self, positions: Floats, shares: Floats) -> Probes:
        """At a jump, take the side with the lower error, as the curve does."""
        sides = self._locate(positions, "left"), self._locate(positions, "right")
        before, after = (relaxed_values(self.terms(positions, side), shares) for side in sides)
        index = np.where(after < before, sides[1], sides[0])
        low, length = self.pieces[index, 0], self.stops[index] - self.pieces[index, 0]
        first, second = low + length / 4, low + 3 * length / 4
        reach = np.divide(
            (1 - shares) * positions - first, second - first, 0 * first, where=second > first
        )
        plain = (shares == 0) | (length == 0)
        first, reach = np.where(plain, positions, first), np.where(plain, 0, reach)
        return Probes(np.array([first, second]), np.array([1 - reach, reach]))

    def errors(self, probes: Probes, rows: int, workers: Workers) -> Floats:
        """Return the engine's relaxed errors: rows x points."""
        errors = np.empty((rows, probes.positions.shape[1]))
        step = max(_ERRORS_AT_ONCE // rows, 1)
        for start in range(0, errors.shape[1], step):
            some = slice(start, start + step)
            inside = np.maximum(probes.positions[:, some].ravel(), self.chunk.start)
            both = np.empty((rows, len(inside)))
            self.chunk.errors.fill(inside, both, np.arange(len(inside)), workers)
            first, second = np.split(both, 2, axis=1)
            errors[:, some] = first + probes.weights[1, some] * (second - first)
        return errors


def relaxed_values(terms: Floats, share: float | Floats) -> Floats:
    return np.asarray(np.maximum(terms[0] + share * (terms[1] + share * terms[2]), 0))


def relaxed_curve(chunks: Iterable[CurveChunk], share: float) -> CurveChunk:
    """Return the whole relaxed curve. Its errors are not those of `CurveChunk.errors`."""
    parts: list[Floats] = []
    for number, chunk in enumerate(chunks):
        pieces = Lines(chunk, number == 0).relaxed(share)
        if parts:  # chunks meet where the work was divided, and as a rule that is no breakpoint
            start, a, b, c = parts[-1][-1]
            h = pieces[0, 0] - start
            pieces = pieces[int(abs(a + h * (b + h * c) - pieces[0, 1]) <= _SAME_VALUE * a) :]
        parts += [pieces] if len(pieces) else []
    return CurveChunk.of_pieces(np.concatenate(parts), chunk.stop, chunk.errors, continuous=False)
