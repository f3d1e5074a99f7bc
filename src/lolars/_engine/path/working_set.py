"""The columns that a swept Gram matrix covers, and all that it needs from the data."""

from collections.abc import Callable, Iterator

import numpy as np

from ..design.design import Design, Floats, Indices
from ..native.memory import new_columns
from ..native.tolerances import DELICATE, ROUNDING
from .sweep import SweptGram

Check = Callable[[], None]

_WANTED = 160  # inactive columns that the working set must have
_SPARE = 224  # and that it may have
_HORIZON = 6  # posts over which a column's urgency is judged
_AT_ONCE = 192  # columns or pivots; Ctrl-C has to wait for them


def spare_columns(design: Design) -> int:
    """Unless the data are wide, it is cheaper to take all columns than to check those outside."""
    return _SPARE if design.screened and design.p > 1.5 * design.rows else design.p


def _batches(count: int, check: Check) -> Iterator[slice]:
    for first in range(0, count, _AT_ONCE):
        check()
        yield slice(first, first + _AT_ONCE)


class WorkingSet:
    """Some columns without the rows `held`, and less their fit on the unpenalised `basis`."""

    def __init__(self, design: Design, held: Indices, basis: Floats) -> None:
        self._design, self._held, self._basis = design, held, basis
        training = basis.copy()
        training[:, held] = 0
        gram = training @ training.T
        self._sound = bool((np.linalg.eigvalsh(gram) > DELICATE).all())
        self._refit = np.linalg.solve(gram, training).T if self._sound else training.T
        self._spare = spare_columns(design)
        capacity = min(design.p, design.rows + self._spare)
        self.gram = SweptGram(design.matrix, capacity)
        self.columns = np.empty(0, np.intp)
        """The column in each slot."""
        self._table = new_columns(capacity + 7, design.rows)
        self._held_table = np.zeros((capacity + 7, len(held)))
        self._y, self._held_y = self._fetch(np.array([design.p]))

    def _fetch(self, columns: Indices) -> tuple[Floats, Floats]:
        """Return the training rows and the held-out rows of some columns."""
        table = self._design.columns[columns]
        if len(self._basis):
            table -= np.dot(table @ self._refit, self._basis)
        held = table[:, self._held]
        table[:, self._held] = 0
        return table, held

    def errors(self, coefs: Floats) -> Floats:
        return self._held_y - coefs @ self._held_table[: coefs.shape[-1]]

    def set_signs(self, signs: Floats, check: Check) -> bool:
        """Change the active set, which leaves v here to be set. Return whether that was sound."""
        now = self.gram.state[2, : len(signs)]
        leaving = np.flatnonzero((now != signs) & (now != 0))
        entering = np.flatnonzero((now != signs) & (signs != 0))
        slots, new = np.append(leaving, entering), np.append(0.0 * leaving, signs[entering])
        pivots = (self.gram.set_signs(slots[some], new[some]) for some in _batches(len(new), check))
        return self._sound and all(pivots)

    def screen(self, coefs: Floats, penalties: Floats, sags: Floats) -> tuple[int, Floats]:
        """Count the leading posts around which every column outside is within its bounds.

        Also returns each column's urgency: its largest |ξ| / λ at the last of them and a few more.
        """
        design, used, noise = self._design, len(self.columns), ROUNDING * self._design.y_norm
        if design.screen is None or used == design.p:
            return len(coefs), np.zeros(design.p)
        residuals = self._y - coefs[:, :used] @ self._table[:used]
        lengths = np.maximum(np.linalg.norm(residuals, axis=1), noise)
        if len(coefs) == 2 and lengths[1] == noise and not sags.any():
            return len(coefs), np.zeros(design.p)  # one step, to where the fit interpolates
        products, rounding = design.screen.products(residuals / lengths[:, None])
        products = products if design.positive else np.abs(products, out=products)
        products += (sags / lengths + rounding).astype(np.float32)[:, None]
        norms = design.scales[0, :-1]
        outside = norms.copy()
        outside[self.columns] = 0
        clear = (products * outside).max(axis=1) * lengths < penalties
        count = int(np.append(clear, False).argmin())
        ahead = slice(max(count - 1, 0), count + _HORIZON)
        weights = lengths[ahead] / np.maximum(penalties[ahead], ROUNDING * design.ceiling)
        return count, (products[ahead] * weights[:, None]).max(axis=0) * norms

    def renew(self, urgency: Floats, check: Check) -> None:
        """Bring in the most urgent columns, in place of the least urgent."""
        p, used = self._design.p, len(self.columns)
        active = self.columns[self.gram.state[2, :used] != 0]
        urgency[active] = np.inf
        room = min(len(active) + self._spare, len(self._table) - 7)
        unwanted = 0 if room == p else p - min(len(active) + _WANTED, room)
        new = np.setdiff1d(np.argpartition(urgency, unwanted)[unwanted:], self.columns, True)
        fresh = np.arange(used, min(used + len(new), room))
        stale = np.argsort(urgency[self.columns])[: len(new) - len(fresh)]
        self.admit(new, np.append(fresh, stale), check)

    def admit(self, columns: Indices, slots: Indices, check: Check) -> None:
        """Put inactive columns in these slots. Their v is NaN until it is refined."""
        gram, table = self.gram, self._table
        for some in _batches(len(slots), check):
            new, places = columns[some], slots[some]
            self.columns = np.append(self.columns, new[places >= len(self.columns)])
            self.columns[places] = new
            gram.widen(len(self.columns))
            table[len(self.columns) : gram.width] = 0
            block, self._held_table[places] = self._fetch(new)
            table[places] = block
            products = block @ table[: gram.width].T
            entries = products * (np.abs(gram.state[2]) - 1)
            if gram.state[2].any():
                products += entries
                corner = entries[:, places]
                entries += gram.times(products)
                entries[:, places] = corner + products @ entries.T
            self._put(places, entries)
            gram.state[0, places], gram.state[3, places] = np.nan, self._design.scales[0, new]

    def _put(self, slots: Indices, entries: Floats) -> None:
        entries[:, slots] = (entries[:, slots] + entries[:, slots].T) / 2
        entries[np.arange(len(slots)), slots] -= self._design.scales[2, self.columns[slots]] ** 2
        self.gram.put(slots, entries)

    def _refined(self, v: Floats, responses: Floats, penalties: Floats) -> Floats:
        """Correct each v, for its own response and λ, by a step of iterative refinement."""
        gram, used = self.gram, len(self.columns)
        signs, table = gram.state[2], self._table[: gram.width]
        v = np.where(signs, v, 0)
        correlations = (responses + v @ table) @ table.T
        correlations[:, :used] += v[:, :used] * self._design.scales[2, self.columns] ** 2
        misses = np.where(signs, correlations - np.outer(penalties, signs), 0)
        return np.where(signs, v, correlations) - gram.times(misses)

    def refine(self) -> None:
        gram = self.gram
        penalties = np.array([gram.penalty, gram.end_penalty])
        gram.state[:2] = self._refined(gram.state[:2], self._y, penalties)

    def polish(self, slots: Indices) -> None:
        """Refine T's columns in some inactive slots. Each is minus the v of its column at λ = 0."""
        units = np.equal.outer(slots, np.arange(self.gram.width)).astype(float)
        v = self._refined(-self.gram.times(units), self._table[slots], np.zeros(len(slots)))
        self._put(slots, -v)
