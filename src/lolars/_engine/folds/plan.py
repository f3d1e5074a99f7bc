"""Cutting the full path into cells, and grouping those into windows that have one anchor each."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..path.trace import PENALTY, STEP, Signs, Trace, signs_after
from ..path.tracer import Tracer

# Where in a segment a cut lies: near the middle, which most folds pass with the full data's active
# set, but at no round number, which the knots of integer data might share.
SHARE = 0.4811252243246882
# A shorter segment is a tie, or an exchange between columns that are nearly copies.
_SHORTEST = 1e-7
# A fold joins from its anchor's λ, and loses digits if that is under this share of its own.
_NEAREST_ANCHOR = 0.01

Stop = tuple[float, float]
"""A position at which the folds' coefficients are wanted, and their weight there."""


def _within(before: float, after: float) -> float:
    return before + SHARE * (after - before)


class Window(NamedTuple):
    first: int
    last: int
    """These two are cuts, and the next two their positions."""
    start: float
    stop: float
    signs: Signs
    """The anchor's: the full path's on some segment of the window."""
    opening: Signs
    closing: Signs
    events: list[list[int]]
    """The full path's (column, sign) from `start` to `stop`."""
    penalties: tuple[float, float]
    """Roughly, the full path's λ at `start` and `stop`."""
    anchor_penalty: float
    weight: float


class Cuts(NamedTuple):
    """Where folds may begin or end a walk. Cell c lies between cuts c and c + 1.

    The first is the path's start, the last is its end if that is known, and each of the others is
    inside a segment. The lists have one entry for each cut.
    """

    trace: Trace
    knots: list[float]
    """The positions of the trace's knots."""
    segments: list[int]
    positions: list[float]
    penalties: list[float]
    steps: list[float]
    """The share of λ by which the segment falls: a long one is the safest to stand on."""
    weights: list[float]

    @classmethod
    def of(cls, tracer: Tracer, by_norm: bool) -> "Cuts":
        knots = tracer.trace.knots
        along, levels = tracer.trace.positions(by_norm).tolist(), knots[:, PENALTY].tolist()
        lengths = knots[1:, STEP].tolist()
        inner = [each for each in range(1, len(knots) - 2) if lengths[each] > _SHORTEST]
        segments, steps = [0, *inner], [0.0, *(lengths[each] for each in inner)]
        positions = [along[0], *(_within(along[each], along[each + 1]) for each in inner)]
        penalties = [levels[0], *(_within(levels[each], levels[each + 1]) for each in inner)]
        if tracer.finished:
            segments.append(max(len(knots) - (1 if tracer.exhausted else 2), 0))
            positions.append(math.inf if by_norm and not tracer.exhausted else along[-1])
            penalties.append(levels[-1])
            steps.append(0.0)
        return cls(tracer.trace, along, segments, positions, penalties, steps, [0.0] * len(steps))

    @property
    def n_cells(self) -> int:
        return len(self.segments) - 1

    def cell_of(self, position: float) -> int:
        """Find a position's cell; on a cut, the earlier one."""
        return min(max(bisect_left(self.positions, position) - 1, 0), self.n_cells - 1)

    def with_stops(self, stops: Sequence[Stop]) -> "Cuts":
        """Add a cut at each of some ascending stops, and end at the last."""
        knots, rows, cut = self.knots, [], 0
        for position, weight in stops:
            cell = self.cell_of(position)
            rows += [[line[index] for line in self[2:]] for index in range(cut, cell + 1)]
            cut, segment = cell + 1, bisect_left(knots, position) - 1
            segment = min(max(segment, self.segments[cell]), self.segments[cut])
            ends = slice(segment, segment + 2)
            penalty = float(np.interp(position, knots[ends], self.trace.knots[ends, PENALTY]))
            rows.append([segment, max(position, self.positions[0]), penalty, 0.0, weight])
        return Cuts(self.trace, knots, *map(list, zip(*rows, strict=True)))

    def after(self, first: int, knots: int, last: int) -> int:
        """Choose a cut about this many knots beyond `first`, or `last` if that is near."""
        aim, leeway = self.segments[first] + knots, min(knots // 3, 4)
        if aim + knots // 3 >= self.segments[last]:
            return last
        low = bisect_left(self.segments, aim - leeway, first + 1, last)
        return self._longest(low, bisect_right(self.segments, aim + leeway, low, last))

    def windows(self, first: int, last: int, knots: int, centred: bool) -> list[Window]:
        """Plan windows of about this many knots. Anchors are at their starts, or `centred`."""
        events, segments, windows = self.trace.events, self.segments, []
        opening = self.trace.signs_on(segments[first])
        while first < last:
            end, anchor = self.after(first, knots, last), first
            end = next((cut for cut in range(first + 1, end) if self.weights[cut]), end)
            if centred:
                third = (end - first) // 3
                anchor = self._longest(first + third, end - third + 1)
                if not self.steps[anchor] or (
                    self.penalties[anchor] < _NEAREST_ANCHOR * self.penalties[first]
                ):
                    anchor = first
            passed = events(segments[first], segments[end])
            signs = signs_after(opening, passed[: segments[anchor] - segments[first]])
            closing = signs_after(opening, passed)
            windows.append(
                Window(
                    first,
                    end,
                    self.positions[first],
                    self.positions[end],
                    signs,
                    opening,
                    closing,
                    passed,
                    (self.penalties[first], self.penalties[end]),
                    self.penalties[anchor],
                    self.weights[end],
                )
            )
            first, opening = end, closing
        return windows

    def _longest(self, low: int, high: int) -> int:
        steps = self.steps[low:high]
        return low + steps.index(max(steps)) if steps else low
