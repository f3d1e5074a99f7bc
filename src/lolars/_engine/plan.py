"""Cutting the full path into windows, each of which has one anchor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .trace import PENALTY, STEP, Signs, Tracer, signs_after

# Where in a segment a window ends: near the middle, which most folds pass with the full data's
# active set, but at no round number, which the knots of integer data might share.
_SHARE = 0.4811252243246882
# A shorter segment is a tie, or an exchange between columns that are nearly copies.
_SHORTEST = 1e-7

Stop = tuple[float, float]
"""A position at which the folds' coefficients are wanted, and their weight there."""


@dataclass(frozen=True, eq=False)
class Window:
    start: float
    stop: float
    signs: Signs
    """The full path's at `start`: the anchor."""
    next_signs: Signs
    events: list[list[int]]
    """The full path's (column, sign) in between."""
    penalties: tuple[float, float]
    """Roughly, the full path's λ at `start` and `stop`."""
    weight: float


def plan_windows(
    tracer: Tracer, by_norm: bool, length: int, stops: Sequence[Stop] = ()
) -> Iterator[Window]:
    """Yield windows of about `length` knots to the path's end, or to the last of `stops`."""
    leeway = length // 3
    pending = list(reversed(stops))
    segment, start, signs = 0, math.nan, np.zeros(tracer.trace.p, np.int8)
    trace, positions = tracer.trace, tracer.trace.positions(by_norm)
    penalty = math.nan
    while True:
        first, last = segment + length - leeway, segment + length + leeway
        while True:
            if len(trace.knots) <= last + 2 and not tracer.finished:
                tracer.extend(last + 3 - len(trace.knots))
                trace, positions = tracer.trace, tracer.trace.positions(by_norm)
            final = last + 2 >= len(trace.knots)
            if final:
                end = max(len(trace.knots) - (1 if tracer.exhausted else 2), 0)
                stop = math.inf if by_norm and not tracer.exhausted else float(positions[-1])
                break
            end = first + int(trace.knots[first + 1 : last + 2, STEP].argmax())
            if trace.knots[end + 1, STEP] > _SHORTEST:
                stop = float((1 - _SHARE) * positions[end] + _SHARE * positions[end + 1])
                break
            first, last = last + 1, last + 1 + leeway
        if math.isnan(start):
            start, penalty = float(positions[0]), float(trace.knots[0, PENALTY])

        weight = 0.0
        if pending and (final or pending[-1][0] <= stop):
            wanted, weight = pending.pop()
            stop, final = max(wanted, start), not pending
            end = min(max(int(positions.searchsorted(stop)) - 1, segment), end)
        events = trace.events(segment, end)
        next_signs = signs_after(signs, events)
        next_penalty = float(trace.knots[end : end + 2, PENALTY].sum() / 2)
        yield Window(start, stop, signs, next_signs, events, (penalty, next_penalty), weight)
        if final:
            return
        segment, start, signs, penalty = end, stop, next_signs, next_penalty
