"""Choosing a penalty on a curved path, by a grid that is refined wherever a lower error may hide.

Losses here are sums over the rows, not means.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from .._engine.design.design import Floats
from .._engine.smooth.path import CurvedPath, Point
from .._runtime.progress import Progress
from .._runtime.workers import Workers

_DECADE = math.log(10)
_POINTS_PER_DECADE = 5
# With few folds the curve is rough, and cheap.
_DENSE_POINTS_PER_DECADE, _DENSE_BELOW = 12, 20_000
# Once the full fit's loss is under this share of the least held-out loss, folds are at their
# costliest and their models are settling, so each step is longer than the last by a factor.
_OVERFITTED, _GROWTH = 0.3, 1.5
# Once the full fit's residuals are all but gone, the held-out ones have little further to move.
_INTERPOLATES = 0.1
_NO_LOSS = 1e-14
# Refining ends once no gap between points seems to hide an error lower by this share.
_TOLERANCE = 3e-4
# A gap is taken to bend this many times as much as its neighbourhood does.
_CAUTION = 2.0
_NARROWEST_GAP = 2e-4
_CROSSING_GAP = 5e-3
_MOST_POINTS = 400
_TIE = 1e-11
# A search solves each fold about this many times.
_USUAL_ROUNDS = 11


class GridSearch:
    def __init__(
        self,
        path: CurvedPath,
        max_features: int | None,
        workers: Workers,
        progress: Progress,
        later_searches: int,
    ) -> None:
        self.path, self.points, self._most = path, path.points, max_features
        self._workers, self._cluster, self._progress = workers, path.cluster(), progress
        self._later_searches, self._rounds, self._solved = later_searches, _USUAL_ROUNDS, 0
        self._bends: dict[tuple[float, ...], float] = {}
        self.best: Point | None = None
        self.least = math.inf
        """The least loss so far, on this path or another."""
        self._refined, self._level = False, math.inf
        self._guess: tuple[float, float] | None = math.inf, math.inf
        """Until any fold is solved: the least loss that is guessed, and its penalty."""

    def minimise(self, penalties: Floats | None, rival: float) -> Point | None:
        """Return the best point, if it beats a `rival` loss. Given penalties are not refined."""
        self.least, self._refined = rival, penalties is None
        if penalties is None:
            self._descend()
            while self.points and len(self.points) < _MOST_POINTS:
                if not (self._extend_up() or self._refine()):
                    break
        else:
            self._rounds = max(min(len(penalties), _USUAL_ROUNDS), len(penalties) // 3)
            for penalty in penalties.tolist():
                self._add_below(penalty)
            self._begin()
        self._level = self.least
        return self.best

    def most_shrunk_under(self, level: float) -> Point:
        """Return the largest penalty whose loss is at most `level`, which the best point's is."""

        def is_under(point: Point) -> bool:
            if self._allows(point):
                self._raise_floor(point, level)
            return self._allows(point) and point.exact and point.floor <= level

        self._level = level
        under = next(filter(is_under, self.points))
        place = self.points.index(under)
        above = self.points[max(place - 1, 0)].penalty
        while self._refined and under.size and math.log(above / under.penalty) > _CROSSING_GAP:
            middle = _between(above, under.penalty)
            if (point := self.path.add(middle)) is not None and is_under(point):
                under = point
            else:
                above = middle
        return under

    def doubtful_penalties(self) -> list[float]:
        """Return those at which something did not converge, and which no floor rules out."""
        failed = (p for p in self.points if p.failures and p.floor <= self._level)
        return [point.penalty for point in failed] + self.path.unsolved

    def _allows(self, point: Point) -> bool:
        return self._most is None or point.size <= self._most

    def _guess_loss(self, point: Point) -> float:
        """Akaike's criterion or generalised cross-validation, erring towards small models."""
        table = self.path.table
        share = 1.4 * len(point.columns) / len(table.y)
        if not self._allows(point) or share >= 1:
            return math.inf
        if table.logistic:
            return point.training_loss + 1.4 * share * table.root_total**2
        return point.training_loss / (1 - share) ** 2

    def _add_below(self, penalty: float) -> Point | None:
        """Add the next point down. Folds wait until the guessed loss has passed its minimum."""
        point = self.path.add(penalty)
        if self._guess is None:
            self._try(point)
        elif point is not None:
            guess = self._guess_loss(point)
            if guess > 1.05 * self._guess[0]:
                self._begin()
            elif guess < self._guess[0] or len(self.points) == 1:
                self._guess = guess, penalty
        return point

    def _begin(self) -> None:
        """Try the points that have waited, outwards from the best guess."""
        if self._guess is not None:
            middle, self._guess = self._guess[1], None
            for point in sorted(self.points, key=lambda p: abs(math.log(p.penalty / middle))):
                self._try(point)

    def _raise_floor(self, point: Point, level: float) -> None:
        path, folds = self.path, self._rounds * self.path.n_folds
        left = max(folds - self._solved, path.n_folds) + self._later_searches * folds
        self._progress.expect(partial(path.seconds, self.best or point, left))
        untried = point.untried
        path.raise_floor(point, level, self._workers, self._cluster, self._progress)
        self._solved += untried - point.untried

    def _try(self, point: Point | None, level: float = 0.0) -> None:
        """Rule a point out, or find its loss. Of equal losses the most shrunk is the best."""
        if point is None or not self._allows(point):
            return
        self._raise_floor(point, max(level, self.least * (1 + _TIE)))
        more_shrunk = self.best is not None and point.penalty > self.best.penalty
        ties = more_shrunk and point.floor <= self.least * (1 + _TIE)
        if point.exact and (ties or point.floor < self.least * (1 - _TIE)):
            self.best, self.least = point, min(point.floor, self.least)

    def _descend(self) -> None:
        """Lay the first grid, from the empty model down."""
        path = self.path
        penalty, end = path.solver.penalty_range(path.empty_fit)
        dense = path.table.columns.size < _DENSE_BELOW and path.n_folds <= 200
        step = least_step = _DECADE / (_DENSE_POINTS_PER_DECADE if dense else _POINTS_PER_DECADE)
        before = math.inf
        while True:
            point = self._add_below(penalty)
            if penalty <= end:
                self._begin()
                if point is None or point.failures:
                    path.discard(penalty)  # past its usual end, the grid stops where precision does
                    break
            if point is None or self._has_settled(point):
                break
            loss = point.training_loss
            rate = (before - loss) / step
            if penalty <= end and (penalty < 1e-8 * end or not self._may_improve(point, rate)):
                break
            idle = rate < 2e-3 * loss
            overfitted = self._guess is None and point is not self.best
            overfitted &= loss < _OVERFITTED * self.least
            step = min(_GROWTH * step, _DECADE) if idle or overfitted else least_step
            penalty, before = penalty * math.exp(-step), loss
        self._begin()

    def _has_settled(self, point: Point) -> bool:
        """Whether the fit all but interpolates, and what is left of it cannot undo a worse loss."""
        if self._guess is not None or self.least == math.inf:
            return False
        if self.least <= _NO_LOSS * self.points[0].training_loss:
            return True
        reach = 3 * math.sqrt(point.training_loss / self.least)
        if reach > _INTERPOLATES:
            return False
        self._try(point, self.least * (1 + reach))
        return point.floor > self.least * (1 + reach) or reach < _TOLERANCE

    def _may_improve(self, last: Point, rate: float) -> bool:
        """Whether to go on below the usual end: the fit still changes, as collinear columns' does.

        Its loss falls at this `rate` in log λ.
        """
        if not self._allows(last) or rate <= 4e-8 * self.least:
            return False
        if not self.path.table.logistic:
            return True
        # Separable classes are fitted ever more sharply, without end.
        separated = last.training_loss < 1e-3 * self.points[0].training_loss
        separated |= rate <= 1e-5 * self.least  # or some of their rows are
        return not (separated or last.untried or last.floor > 1.01 * self.least)

    def _extend_up(self) -> bool:
        """The folds' models may not be empty where the full fit's first is."""
        top = self.points[0]
        if top.training_loss >= self.least or top.failures or self.path.unsolved:
            return False
        if self.path.solver.ratio == 0:
            return False
        if not all(batch.empty for batch in top.batches) or top.size:
            self._try(self.path.add(top.penalty * 1.25))
        elif top.untried:
            self._try(top, math.inf)
        else:
            return False
        return True

    def _bend(self, a: Point, b: Point, c: Point) -> float:
        """Measure half the second derivative in log λ, with the folds' own bends as its doubt."""
        key = a.penalty, b.penalty, c.penalty, a.untried, b.untried, c.untried
        if key not in self._bends:
            one, other = math.log(a.penalty / b.penalty), math.log(b.penalty / c.penalty)
            share = one / (one + other)
            sags = a.excess * (1 - share) + c.excess * share - b.excess
            sags = sags[~np.isnan(sags)]
            sag = a.training_loss * (1 - share) + c.training_loss * share - b.training_loss
            self._bends[key] = (max(sag + sags.sum(), 0) + math.sqrt(sags @ sags)) / (one * other)
        return self._bends[key]

    def _refine(self) -> bool:
        """Work on the gap that may hide the lowest loss. Return False if none needs it."""
        points, lowest, gap = self.points, self.least * (1 - _TOLERANCE), None
        for place, (a, b) in enumerate(pairwise(points)):
            width = math.log(a.penalty / b.penalty)
            if width < _NARROWEST_GAP or a.failures or b.failures:
                continue
            if any(b.penalty < penalty < a.penalty for penalty in self.path.unsolved):
                continue
            if self._allows(a) != self._allows(b):
                self._find_edge(a, b)
                return True
            if not self._allows(a) or min(a.training_loss, b.training_loss) >= self.least:
                continue
            triples = (points[i : i + 3] for i in (place - 1, place) if 0 <= i < len(points) - 2)
            depth = _CAUTION * max((self._bend(*three) for three in triples), default=0) * width**2
            low, rise = min(a.floor, b.floor), abs(a.floor - b.floor)
            low -= (depth - rise) ** 2 / (4 * depth) if depth > rise else 0
            if low < lowest:
                lowest, gap = low, (a, b)
        if gap is None:
            return False
        if unfinished := [point for point in gap if point.untried]:
            point = min(unfinished, key=lambda point: point.floor)
            self._try(point, point.floor + 1.5 * (self.least - lowest))
        else:
            self._try(self.path.add(_between(gap[0].penalty, gap[1].penalty)))
        return True

    def _find_edge(self, *ends: Point) -> None:
        """Close in on a penalty at which the model outgrows `max_features`, by full fits alone."""
        a, b = ends
        while math.log(a.penalty / b.penalty) >= _NARROWEST_GAP:
            if (middle := self.path.fit(_between(a.penalty, b.penalty))) is None:
                break
            a, b = (middle, b) if self._allows(middle) == self._allows(a) else (a, middle)
        for point in a, b:
            if point not in ends:
                self.path.insert(point)
                self._try(point)


def _between(one: float, other: float) -> float:
    return math.sqrt(one) * math.sqrt(other)
