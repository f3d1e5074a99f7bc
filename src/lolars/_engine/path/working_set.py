"""The columns that a swept Gram matrix covers, and all that it needs from the data."""

from collections.abc import Iterator

import numpy as np

from ..design.design import Check, Design, Floats, Indices
from ..native.memory import new_columns
from ..native.products import add_combinations, add_correlations
from ..native.tolerances import ACCURACY, DELICATE, ROUNDING
from .sweep import SweptGram

_WANTED = 200  # inactive columns that the working set must have
_SPARE = 288  # and that it may have
_DISCOUNT = 0.005  # a breach is as urgent as this much slack now, for each post that it is later
_FEW = 24  # inactive columns
_AT_ONCE = 192  # columns or pivots; Ctrl-C has to wait for them
MOST_POLISHED = 320  # columns
LATE = 0.92  # the share of the rank that is active


def spare_columns(design: Design) -> int:
    """Unless the data are wide, it is cheaper to take all columns than to check those outside."""
    wide = design.screened and design.p > 2 * design.rows and not design.has_ridge
    return _SPARE if wide else design.p


def covers_all_columns(design: Design) -> bool:
    return spare_columns(design) >= design.p


def shares_tableau(design: Design, held: int) -> bool:
    """Whether a fold's tableau is better had from the full fit's than built from its rows."""
    return covers_all_columns(design) and held <= min(design.p / 2, design.rows / 4)


def is_polished_for_all(gram: SweptGram, design: Design) -> bool:
    """Whether a guide is so near the rank that its folds would each have to polish its tableau."""
    size = int(np.count_nonzero(gram.state[2]))
    return 0 < design.p - size < MOST_POLISHED and size > LATE * min(design.rows, design.p)


def _batches(count: int, check: Check) -> Iterator[slice]:
    for first in range(0, count, _AT_ONCE):
        check()
        yield slice(first, first + _AT_ONCE)


class WorkingSet:
    """Some columns without the rows `held`, and less their fit on the unpenalised `basis`."""

    def __init__(self, design: Design, held: Indices, basis: Floats) -> None:
        self._design, self.held, self._basis = design, held, basis
        training = basis.copy()
        training[:, held] = 0
        gram = training @ training.T
        self._sound = bool((np.linalg.eigvalsh(gram) > DELICATE).all())
        self._refit = np.linalg.solve(gram, training).T if self._sound else training.T
        self._spare, self.whole = spare_columns(design), covers_all_columns(design)
        capacity = min(design.p, design.rows + self._spare)
        rank = design.p if design.has_ridge else design.rows - len(held) - len(design.basis)
        self.gram = SweptGram(design.matrix, capacity, rank)
        self.columns = np.empty(0, np.intp)
        """The column in each slot."""
        self.polished = False
        self._table = design.columns[:-1] if self.whole else new_columns(capacity, design.rows)
        self._held_table = np.empty((capacity, len(held)))
        self._y, self._held_y = design.columns[-1:], self._held_out(design.columns[-1:])

    def _held_out(self, vectors: Floats) -> Floats:
        return vectors[:, self.held] - vectors @ self._refit @ self._basis[:, self.held]

    def _training(self, vectors: Floats) -> Floats:
        if len(self.held):
            vectors = vectors - np.dot(vectors @ self._refit, self._basis)
            vectors[:, self.held] = 0
        return vectors

    def _residuals(self, responses: Floats, coefs: Floats) -> Floats:
        residuals = np.zeros((len(coefs), self._table.shape[1])) + responses
        add_combinations(self._table[: len(self.columns)], -coefs, residuals)
        return self._training(residuals)

    def _correlations(self, residuals: Floats) -> Floats:
        products = np.zeros((len(residuals), self.gram.width))
        add_correlations(self._table[: len(self.columns)], residuals, products)
        return products

    def errors(self, coefs: Floats) -> Floats:
        used = min(len(self.columns), coefs.shape[-1])
        return self._held_y - coefs[..., :used] @ self._held_table[:used]

    def load(self, point: Floats, shared: SweptGram | None, check: Check) -> Indices | None:
        """Sweep a point's active columns. Return their slots, or None if a pivot was unsound.

        A `shared` tableau is that of all rows, at a point nearby.
        """
        design, active = self._design, point[2::3].astype(np.intp)
        columns = np.arange(design.p) if self.whole else active
        slots, signs = active if self.whole else np.arange(len(active)), np.zeros(len(columns))
        signs[slots] = point[3::3]
        if shared is None and self.whole and not len(self.held):
            self.gram.fill(design.gram(check), design.scales[2, :-1])
            self.gram.state[3, : design.p], self.columns = design.scales[0, :-1], columns
        elif shared is None:
            self.admit(columns, np.arange(len(columns)), check)
        else:
            self.gram.copy(shared)
            self.columns, self._held_table = columns, self._held_out(self._table)
            self.set_signs(self.gram.state[2, : design.p] * (signs != 0), check)
            if len(self.held) and not self._take_out_rows():
                return None
            self.polished = bool(len(self.held)) and is_polished_for_all(shared, design)
        if self.whole and design.p - len(active) < _FEW < len(active) and not self.polished:
            # The last pivots may be tiny, and it is too late to polish after them.
            first, entering = signs.copy(), (signs != 0) & (self.gram.state[2, : design.p] == 0)
            first[np.flatnonzero(entering)[-_FEW:]] = 0
            if self.set_signs(first, check):
                self.polish()
        return slots if self.set_signs(signs, check) else None

    def _take_out_rows(self) -> bool:
        """Turn the tableau of all rows into the fold's, by the Woodbury identity."""
        rows, basis = np.zeros((len(self.held), self.gram.width)), self._basis[:, self.held]
        rows[:, : len(self.columns)] = self._table[:, self.held].T
        inactive = rows * (self.gram.state[2] == 0)
        terms = self.gram.times(rows - inactive) - inactive
        remaining = np.eye(len(rows)) - basis.T @ basis - (rows - inactive) @ terms.T
        shares, axes = np.linalg.eigh(remaining)
        if sound := bool(shares[0] > ACCURACY):
            self.gram.add((axes / np.sqrt(shares)).T @ terms)
        return sound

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

        Also returns each column's urgency: about its largest |ξ| / λ from the last of them on.
        """
        design, used, noise = self._design, len(self.columns), ROUNDING * self._design.y_norm
        if design.screen is None or used == design.p:
            return len(coefs), np.zeros(design.p)
        residuals = self._residuals(self._y, coefs)
        lengths = np.maximum(np.linalg.norm(residuals, axis=1), noise)
        if len(coefs) == 2 and lengths[1] == noise and not sags.any():
            return len(coefs), np.zeros(design.p)  # one step, to where the fit interpolates
        residuals /= lengths[:, None]
        products, rounding = design.screen.products(residuals)
        products = products if design.positive else np.abs(products, out=products)
        products += (sags / lengths + rounding).astype(np.float32)[:, None]
        norms = design.scales[0, :-1]
        outside = norms.copy()
        outside[self.columns] = 0
        reaches, bounds = products * outside, (penalties / lengths)[:, None]
        # Where the product's rounding alone stands in the way, it is taken again in full.
        broken = (reaches - 2 * rounding * outside >= bounds).any(axis=1)
        posts = slice(int(np.append(broken, True).argmax()))
        if len(near := (reaches[posts] >= bounds[posts]).any(axis=0).nonzero()[0]):
            exact = residuals[posts] @ design.columns[near].T
            leeway = np.outer(((sags + noise) / lengths)[posts], norms[near])
            reaches[posts, near] = leeway + (exact if design.positive else np.abs(exact))
        clear = (reaches < bounds).all(axis=1)
        count = int(np.append(clear, False).argmin())
        ahead = slice(max(count - 1, 0), None)
        weights = lengths[ahead] / np.maximum(penalties[ahead], ROUNDING * design.ceiling)
        nearness = products[ahead] * weights[:, None] * norms
        later = nearness[2:]
        np.minimum(later, 1 - _DISCOUNT * np.arange(1, len(later) + 1)[:, None], out=later)
        return count, nearness.max(axis=0)

    def renew(self, urgency: Floats, check: Check) -> None:
        """Bring in the most urgent columns, in place of the least urgent."""
        p, used = self._design.p, len(self.columns)
        if used == p:
            return
        active = self.columns[self.gram.state[2, :used] != 0]
        urgency[active] = np.inf
        room = min(len(active) + self._spare, len(self._table))
        unwanted = 0 if room == p else p - min(len(active) + _WANTED, room)
        new = np.setdiff1d(np.argpartition(urgency, unwanted)[unwanted:], self.columns, True)
        fresh = np.arange(used, min(used + len(new), room))
        stale = np.argsort(urgency[self.columns])[: len(new) - len(fresh)]
        self.admit(new, np.append(fresh, stale), check)

    def admit(self, columns: Indices, slots: Indices, check: Check) -> None:
        """Put inactive columns in these slots. Their v is NaN until it is refined."""
        gram = self.gram
        for some in _batches(len(slots), check):
            new, places = columns[some], slots[some]
            self.columns = np.append(self.columns, new[places >= len(self.columns)])
            self.columns[places] = new
            gram.widen(len(self.columns))
            block = self._design.columns[new]
            self._held_table[places] = self._held_out(block)
            if not self.whole:
                self._table[places] = block
            products = self._correlations(self._training(block))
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

    def _refined(self, v: Floats, responses: Floats, penalties: Floats) -> tuple[Floats, Floats]:
        """Correct each v, for its own response and λ, by a step of iterative refinement.

        Also returns by how much its correlations were off.
        """
        gram, used = self.gram, len(self.columns)
        signs = gram.state[2]
        own = np.where(signs, v, 0)
        correlations = self._correlations(self._residuals(responses, -own))
        correlations[:, :used] += own[:, :used] * self._design.scales[2, self.columns] ** 2
        misses = correlations - np.where(signs, np.outer(penalties, signs), v)
        return np.where(signs, v, correlations) - gram.times(np.where(signs, misses, 0)), misses

    def refine(self) -> Floats:
        """Return by how much the present point's correlations were off; NaN for new columns."""
        gram = self.gram
        penalties = np.array([gram.penalty, gram.end_penalty])
        gram.state[:2], misses = self._refined(gram.state[:2], self._y, penalties)
        return np.asarray(misses[0, : len(self.columns)])

    def polish(self) -> None:
        """Refine T's inactive columns. Each is minus the v at λ = 0 with its column for y."""
        slots, self.polished = np.flatnonzero(self.gram.state[2, : len(self.columns)] == 0), True
        units = np.equal.outer(slots, np.arange(self.gram.width)).astype(float)
        v = self._refined(-self.gram.times(units), self._table[slots], np.zeros(len(slots)))[0]
        self._put(slots, -v)
