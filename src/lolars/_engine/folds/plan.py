"""Cutting the full path into windows, each of which has one anchor."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..path.trace import NORM, PENALTY, STEP, Signs, Tracer, signs_after

# Where in a segment a window ends: near the middle, which most folds pass with the full data's
# active set, but at no round number, which the knots of integer data might share.
_SHARE = 0.4811252243246882
# A shorter segment is a tie, or an exchange between columns that are nearly copies.
_SHORTEST = 1e-7

Stop = tuple[float, float]
"""A position at which the folds' coefficients are wanted, and their weight there."""


def between(before: float, after: float) -> float:
    """Return a good place for a cut between two knots."""
    return before + _SHARE * (after - before)


class Window(NamedTuple):
    start: float
    stop: float
    signs: Signs
    """The anchor's: the full path's on some segment of the window."""
    next_signs: Signs
    events: list[list[int]]
    """The full path's (column, sign) from `start` to `stop`."""
    penalties: tuple[float, float]
    """Roughly, the full path's λ at `start` and `stop`."""
    weight: float


def plan_windows(
    tracer: Tracer, by_norm: bool, length: int, centred: bool, stops: Sequence[Stop] = ()
) -> Iterator[Window]:
    """Yield windows of about `length` knots to the path's end, or to the last of `stops`.

    Anchors are at the windows' starts, or if `centred`, near their middles (but for the first).
    """
    cuts = _cuts(tracer, by_norm, length, stops)
    signs = np.zeros(tracer.trace.p, np.int8)
    first, anchor, opening = 0, 0, next(cuts)
    closing = next(cuts, None)
    while closing is not None:
        following = next(cuts, None)
        knots, trace, next_anchor = tracer.knots, tracer.trace, closing.segment
        if centred and following is not None:
            third = (following.segment - closing.segment) // 3
            next_anchor = _longest(knots, next_anchor + third, following.segment - third)
        next_signs = signs_after(signs, trace.events(anchor, next_anchor))
        yield Window(
            opening.position,
            closing.position,
            signs,
            next_signs,
            trace.events(first, closing.segment),
            (opening.penalty, closing.penalty),
            closing.weight,
        )
        first, anchor, signs = closing.segment, next_anchor, next_signs
        opening, closing = closing, following


class _Cut(NamedTuple):
    segment: int
    position: float
    penalty: float
    weight: float = 0.0


def _cuts(tracer: Tracer, by_norm: bool, length: int, stops: Sequence[Stop]) -> Iterator[_Cut]:
    """Yield the path's start, and then each window's end."""
    field, side = (NORM, 1) if by_norm else (PENALTY, -1)
    leeway, pending, knots = length // 3, list(reversed(stops)), tracer.knots
    if not knots:
        tracer.extend(1)
    cut = _Cut(0, side * knots[0][field], knots[0][PENALTY])
    yield cut
    first = length - leeway
    while True:
        last = first + 2 * leeway
        if len(knots) <= last + 2 and not tracer.finished:
            tracer.extend(last + 3 - len(knots))
        final = last + 2 >= len(knots)
        if final:
            end = len(knots) - (1 if tracer.exhausted else 2)
            stop = math.inf if by_norm and not tracer.exhausted else side * knots[-1][field]
            penalty = knots[-1][PENALTY]
        else:
            end = _longest(knots, first, last)
            if knots[end + 1][STEP] <= _SHORTEST:
                first = last + 1
                continue
            before, after = knots[end], knots[end + 1]
            stop = side * between(before[field], after[field])
            penalty = between(before[PENALTY], after[PENALTY])
        weight = 0.0
        if pending and (final or pending[-1][0] <= stop):
            stop, weight = pending.pop()
            final = not pending
            while end > cut.segment and side * knots[end][field] >= stop:
                end -= 1
            penalty = knots[min(end + 1, len(knots) - 1)][PENALTY]
        cut = _Cut(end, max(stop, cut.position), penalty, weight)
        yield cut
        if final:
            return
        first = end + length - leeway


def _longest(knots: list[list[float]], first: int, last: int) -> int:
    """Find the segment in a range that goes furthest: its active set is the safest to stand on."""
    steps = [knot[STEP] for knot in knots[first + 1 : last + 2]]
    return first + steps.index(max(steps)) if steps else first
