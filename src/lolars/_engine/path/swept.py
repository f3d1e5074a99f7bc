"""One path on the swept Gram matrix of a working set. A step counts once the data confirm it."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.workers import Workers
from ..design.design import Check, Design, Floats, Indices
from ..native.tolerances import ACCURACY, CLEARANCE, LARGEST
from .guide import Guide
from .sweep import SweptGram, sags
from .trace import NORM, PENALTY, SIZE
from .working_set import LATE, MOST_POLISHED, WorkingSet, shares_tableau

_POSTS = 18  # the knots of a leg that are multiplied by every column
_LONGEST_LEG = 176  # steps
_MOST_ATTEMPTS = 12  # to find a working set on which a step holds
_MOST_RETREATS = 24  # from legs that drifted, before QR is the cheaper
_NEAR_ZERO = 1e-10  # of the largest λ, or of the largest correlation that a column could have
_WORTH_POLISHING = 5e-6  # a drift, for each column to be polished


class Leg(NamedTuple):
    """Some knots in a row. The first is where the last leg ended."""

    knots: Floats
    columns: Indices
    coefs: Floats
    signs: Floats
    errors: Floats
    arrived: bool


class SweptPath:
    """The path without the rows `held`, for which the unpenalised `basis` is refitted."""

    point: Floats
    """The last point that was confirmed, as `QRHomotopy.save` gives it."""
    _given: Floats
    """v at the start, with the coefficients as they were given and no correlations."""

    def __init__(
        self,
        design: Design,
        by_norm: bool,
        held: Indices | None,
        basis: Floats | None,
        workers: Workers | None = None,
    ) -> None:
        if held is None or basis is None:
            held, basis = np.empty(0, np.intp), design.columns[:0]
        self._design, self._by_norm, self._set = design, by_norm, WorkingSet(design, held, basis)
        # With no columns outside to prove, a fold need only stop to be refined.
        self._longest = _LONGEST_LEG * (2 if len(held) and self._set.whole else 1)
        self._gram, self._steps, self._retreats = self._set.gram, self._longest, _MOST_RETREATS
        self._gram.share = workers.map if workers else None

    def start(self, point: Floats, guide: Guide | None, check: Check) -> bool:
        """Build the tableau at a point. Return whether every pivot was sound."""
        self.point, gram = point, self._gram
        shares = shares_tableau(self._design, len(self._set.held))
        shared = guide.tableau(self._design, check) if guide and shares else None
        if (slots := self._set.load(point, shared, check)) is None:
            return False
        gram.penalty, gram.state[:2] = point[0], 0
        gram.state[:2, slots] = -point[4::3]
        self._given = gram.state[0].copy()
        self._set.renew(self._set.screen(-gram.state[:1], point[:1], np.zeros(1))[1], check)
        self._set.refine()
        return True

    def join(self, guide: Guide, position: float, check: Check) -> bool:
        """Start from the full fit's solution, and reach the fold's, at or before a position."""
        gram = self._gram
        gram.end_penalty = guide.point[0]
        if not self.start(guide.point, guide, check):
            return False
        # Any feasible v solves the problem with some linear term added. The walk fades that out.
        value = self._given
        for _ in range(2 * _MOST_ATTEMPTS):
            check()
            gram.state[0] = np.append(value, np.zeros(gram.width - len(value)))
            knots, coefs, correlations, signs, arrived = gram.walk(
                math.inf, False, 4 * _LONGEST_LEG
            )
            if len(knots) == 1 or gram.clouded:
                break
            value = gram.state[0].copy()
            if arrived:
                clear, urgency = self._set.screen(coefs[-1:], knots[-1:, PENALTY], np.zeros(1))
                self._set.renew(urgency, check)
                value = -coefs[-1]
                if self._by_norm and knots[-1, NORM] > position:
                    gram.penalty = gram.end_penalty = 1.2 * gram.penalty
                elif clear:
                    # At a tie, the path from the empty model may reach another solution.
                    free = correlations[-1, signs[-1] == 0]
                    free = (free if self._design.positive else np.abs(free)).max(initial=0)
                    self._keep(self._set.columns, signs[-1], coefs[-1])
                    gram.end_penalty = 0
                    sure = self._drift(self._set.errors(coefs[-1:])[0]) <= 1
                    self._set.refine()
                    return sure and free < (1 - CLEARANCE) * gram.penalty
            self._set.refine()
        return False

    def advance(self, stop: float, check: Check) -> Leg | None:
        """Take some steps towards a position. Return None if not even one is certain."""
        gram, working = self._gram, self._set
        for _ in range(_MOST_ATTEMPTS):
            check()
            knots, coefs, correlations, signs, arrived = gram.walk(stop, self._by_norm, self._steps)
            if (last := len(knots) - 1) == 0 or gram.clouded:
                break
            columns, penalties = working.columns.copy(), knots[:, PENALTY].copy()
            posts = np.arange(min(last + 1, _POSTS)) * last // min(last, _POSTS - 1)
            whole = len(columns) == self._design.p
            sag = np.zeros(len(posts)) if whole else sags(penalties, coefs, correlations, posts)
            clear, urgency = working.screen(coefs[posts], penalties[posts], sag)
            good = int(posts[max(clear - 1, 0)])
            least = self._steps if good == last else _POSTS - 1
            self._steps = min(max(least, 2 * good), self._longest)
            values = np.where(signs[[0, good]], -coefs[[0, good]], correlations[[0, good]])
            if good < last:  # the knots beyond have shown which columns are urgent
                arrived = False
                if not self._go_back(penalties[good], values[1], signs[good], check):
                    break
            knots, coefs, signs = knots[: good + 1], coefs[: good + 1], signs[: good + 1]
            errors, magnitude = working.errors(coefs), (np.abs(coefs) @ gram.state[3]).max()
            if not arrived:
                working.renew(urgency, check)
            drift = self._drift(errors[-1])
            if drift > 1 and good > 1 and self._retreats and whole:
                # The error of a leg grows with its length, since each starts from a refined point.
                self._steps, self._retreats = max(good // 8, 1), self._retreats - 1
                if not self._go_back(penalties[0], values[0], signs[0], check):
                    break
                working.refine()
                continue
            if not (drift <= 1 and magnitude <= LARGEST * self._design.y_norm):
                break
            if self._may_hide_a_direction(knots[-1, SIZE]):
                break
            inactive = len(working.columns) - knots[-1, SIZE]
            if not working.polished and 0 < inactive < min(drift / _WORTH_POLISHING, MOST_POLISHED):
                working.polish()
            if good:
                self._keep(columns, signs[-1], coefs[-1])
                return Leg(knots, columns, coefs, signs, errors, arrived)
        return None

    def late_tableau(self) -> SweptGram | None:
        """Copy T, if it covers all columns and nearly as many are active as can be."""
        gram, design = self._gram, self._design
        if not self._set.whole or len(self.point) // 3 < LATE * min(gram.rank, design.p):
            return None
        gram.widen(design.p)  # which leaves no pivots pending
        copy = SweptGram(design.matrix, design.p, gram.rank)
        copy.copy(gram)
        return copy

    def _go_back(self, penalty: float, value: Floats, signs: Floats, check: Check) -> bool:
        sound = self._set.set_signs(signs, check)
        self._gram.penalty, self._gram.state[0] = penalty, value
        return sound

    def _may_hide_a_direction(self, size: float) -> bool:
        """Near λ = 0, only QR can tell a column just outside the active span from one in it."""
        design = self._design
        value, _, signs, norms = self._gram.state[:, : len(self._set.columns)]
        if self._gram.penalty > _NEAR_ZERO * design.ceiling or size >= self._gram.rank:
            return False
        return bool((np.abs(value) < _NEAR_ZERO * design.y_norm * norms)[signs == 0].any())

    def _keep(self, columns: Indices, signs: Floats, coefs: Floats) -> None:
        slots = np.flatnonzero(signs)
        triples = np.transpose([columns[slots], signs[slots], coefs[slots]])
        self.point = np.append([self._gram.penalty, self.point[1]], triples)

    def _drift(self, errors: Floats) -> float:
        """Refine the present point and its `errors`. Return the change over what is allowed."""
        value, _, signs, norms = self._gram.state[:, : len(self._set.columns)]
        before, spread = value.copy(), self._design.y_spread
        # Between nearly dependent columns, a change that is small beside the fit can be a breach.
        breach = 10 * np.fmax.reduce(np.abs(self._set.refine()) / norms, initial=0)
        change = ((value - before) * np.where(signs, norms, 1 / norms))[~np.isnan(before)]
        coefs = np.where(signs, -value, 0)
        in_fit = np.linalg.norm(change) / (spread + np.linalg.norm(coefs * norms))
        in_fit = max(in_fit, breach / self._design.y_norm)
        refined = self._set.errors(coefs)[0]
        scale = spread / math.sqrt(self._design.rows) + np.abs(refined)
        drift, errors[:] = (np.abs(errors - refined) / scale).max(initial=in_fit), refined
        return float(drift) / ACCURACY
