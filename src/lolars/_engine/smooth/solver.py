"""The full fit and its folds at one penalty, solved to their optimality conditions.

The kernels solve on a working set of columns. Here it is chosen, and all other columns are checked.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..design.design import Floats, Indices
from .faint import faint_columns
from .hessian import Hessian
from .newton import Block
from .table import Folds, Table

_MOST_WORKING_SETS = 200
# A larger group is refitted, and not taken out of the shared Hessian row by row.
_LARGEST_DOWNDATE = 48
# A fold has room for this many changes to a Hessian, by the size of its model.
_FEWEST_TERMS, _MOST_TERMS = 96, 256
# A block's residuals and gradients, and its folds' changes, hold about this many values at most.
_BLOCK_VALUES, _BLOCK_TERMS = 500_000, 1_200_000
# How many slow steps are borne before a fold gets a new Hessian: from the shared one, and its own.
_SHARED_PATIENCE, _OWN_PATIENCE = 8, 2
_NO_ROWS = Folds(np.zeros(0, np.intp), np.zeros(2, np.intp))


class Solved(NamedTuple):
    coefs: Floats
    """Folds x the table's columns."""
    fits: Floats
    """Of the held-out rows. They are NaN in a fold that did not converge."""


FoldSolver = Callable[[Folds], Solved]


@dataclass(eq=False)
class Solver:
    table: Table
    short: Table
    """The table with the fewest rows that has the same objective."""
    ratio: float
    in_closed_form = False

    def full_fit(self, penalty: float, start: Floats) -> Floats | None:
        """Return the coefficients on all rows, or None if they do not converge."""
        solved = Solved(start[None].copy(), np.zeros(0))
        gradient = self.gradient(start)[None]
        done = self._finish(self.short, penalty, _NO_ROWS, solved, np.zeros(1, np.intp), gradient)
        return solved.coefs[0] if done else None

    def empty_fit(self) -> Floats:
        """Return the fit of the unpenalised columns alone."""
        coef = np.zeros(len(self.table.columns))
        if self.table.logistic and self.table.free:
            hessian = Hessian(self.table, self.table, np.arange(self.table.free), 0, 0, False)
            Block(hessian, 1, self._capacity(0), _OWN_PATIENCE).solve(
                *_NO_ROWS, coef, np.empty(len(self.table.y)), np.empty(0), np.empty(1), True
            )
        return coef

    def penalty_range(self, empty_fit: Floats) -> tuple[float, float]:
        """Return a λ that leaves the model empty, or all but, and one that no column notices."""
        table, ratio = self.table, self.ratio
        norms, ridge = table.norms[table.free :], table.ridge[table.free :]
        pull = float(self._pulls(self.gradient(empty_fit))[table.free :].max())
        noise = table.unit * (0.5 if table.logistic else 1)
        stiffness = (0.25 if table.logistic else 1) * norms**2 / np.where(ridge > 0, ridge, 1)
        start, end = 1e4 * float(stiffness.sum()), math.inf
        if ratio > 0:
            # The size of a gradient that is only noise bounds both, if y has no signal.
            pull = max(pull, 1e-3 * noise * float(norms.max()))
            start = pull * (1 + 1e-8) / ratio
            end = min(1e-4 * pull, 1e-2 * noise * float(norms.min())) / ratio
        if ratio < 1:
            end = min(end, 1e-3 * float(stiffness.min()) / (1 - ratio))
        return start, end

    def gradient(self, coef: Floats) -> Floats:
        return self.short.columns @ self.short.residuals(self.short.fits(coef))

    def fold_seconds(self, active: int) -> float:
        """Guess the time of one fold: its check of all columns, its steps and its pivots."""
        rows = len(self.table.y)
        active = min(active, 2 * rows)
        steps = rows * (2.5e-8 + 6e-10 * active) if self.table.logistic else 0
        pivots = 2e-8 * active**3 / rows if self.ratio or self.table.positive else 0
        return 2e-6 + 1e-10 * self.short.columns.size + steps + pivots

    def block_size(self, active: int) -> int:
        """Return how many folds are best solved side by side, with so many columns active."""
        width, rows = self.short.columns.shape
        count = min(max(32, 8192 // (width + rows)), _BLOCK_VALUES // (width + 4 * rows))
        terms = (
            self._capacity(active) if self.ratio or self.table.positive else 2 * _SHARED_PATIENCE
        )
        return max(min(count, _BLOCK_TERMS // (terms * min(3 * active + 64, width))), 4)

    def fold_solver(self, penalty: float, coef: Floats) -> FoldSolver:
        """Prepare for folds to start from the full fit. Any thread may call the result."""
        solve = self._prepare(penalty, coef)
        if (faint := faint_columns(self.table, *self._terms(penalty), coef)) is None:
            return solve

        def solve_if_determined(folds: Folds) -> Solved:
            solved = solve(folds)
            lost = faint.undetermined(folds, solved.coefs)
            solved.fits[np.repeat(lost, np.diff(folds.starts))] = np.nan
            return solved

        return solve_if_determined

    def _prepare(self, penalty: float, coef: Floats) -> FoldSolver:
        width, rows = self.short.columns.shape
        active = int(np.count_nonzero(coef))
        more = min(2 * active + 64, max(math.isqrt(width * rows) - active, active // 2, 64))
        if self.short is not self.table:
            more = width
        columns = self._working_set(penalty, coef, self.gradient(coef), more, 0)
        hessian = self._hessian(self.short, penalty, coef, columns)
        hessian.share(coef)
        return lambda folds: self._solve(hessian, penalty, coef, folds)

    def refit(self, penalty: float, coef: Floats, folds: Folds) -> Solved:
        """Solve folds from `coef` with no shared Hessian."""
        count = len(folds.starts) - 1
        solved = Solved(np.tile(coef, (count, 1)), np.empty(len(folds.rows)))
        gradients = self._gradients(solved.coefs, folds)
        self._finish(self.table, penalty, folds, solved, np.arange(count), gradients)
        return solved

    def _solve(self, hessian: Hessian, penalty: float, coef: Floats, folds: Folds) -> Solved:
        count = len(folds.starts) - 1
        largest = 1 if len(folds.rows) == count else int(np.diff(folds.starts).max())
        if largest > _LARGEST_DOWNDATE:
            return self.refit(penalty, coef, folds)
        solved = Solved(np.zeros((count, len(coef))), np.empty(len(folds.rows)))
        residuals, slacks = np.empty((count, len(self.short.y))), np.empty(count)
        capacity = self._capacity(int(np.count_nonzero(coef))) + largest
        Block(hessian, count, capacity, _SHARED_PATIENCE).solve(
            *folds, solved.coefs, residuals, solved.fits, slacks, False
        )
        if hessian.size < len(coef):
            gradients = residuals @ self.table.columns.T
            pending = self._unfinished(penalty, gradients, slacks, [hessian.working_set] * count)
            self._finish(self.table, penalty, folds, solved, pending, gradients[pending])
        elif len(pending := np.flatnonzero(np.isnan(slacks))):
            gradients = self._gradients(solved.coefs[pending], folds.take(pending))
            self._finish(self.table, penalty, folds, solved, pending, gradients)
        return solved

    def _gradients(self, coefs: Floats, folds: Folds) -> Floats:
        residuals = self.table.residuals(coefs @ self.table.columns)
        residuals[np.repeat(np.arange(len(coefs)), np.diff(folds.starts)), folds.rows] = 0
        return residuals @ self.table.columns.T

    def _finish(
        self,
        table: Table,
        penalty: float,
        folds: Folds,
        solved: Solved,
        pending: Indices,
        gradients: Floats,
    ) -> bool:
        """Solve some folds on working sets and Hessians of their own. Return whether all were."""
        failed: list[int] = []
        for _ in range(_MOST_WORKING_SETS):
            if len(pending) == 0:
                break
            residuals, slacks = np.empty((len(pending), len(table.y))), np.empty(len(pending))
            sets = []
            for place, fold in enumerate(pending.tolist()):
                coef = solved.coefs[fold]
                more = 24 + int(np.count_nonzero(coef)) // 2
                sets.append(self._working_set(penalty, coef, gradients[place], more, 0.7))
                hessian = self._hessian(table, penalty, coef, sets[-1])
                Block(hessian, 1, self._capacity(0), _OWN_PATIENCE).solve(
                    folds.rows,
                    folds.starts[fold:],
                    coef,
                    residuals[place],
                    solved.fits,
                    slacks[place:],
                    True,
                )
            stuck = np.isnan(slacks)
            failed += pending[stuck].tolist()
            if min(map(len, sets)) == len(table.columns):
                pending = pending[:0]
                break
            slacks[stuck] = np.inf
            gradients = residuals @ table.columns.T
            again = self._unfinished(penalty, gradients, slacks, sets)
            pending, gradients = pending[again], gradients[again]
        for fold in failed + pending.tolist():
            solved.fits[folds.starts[fold] : folds.starts[fold + 1]] = np.nan
        return not (failed or len(pending))

    def _pulls(self, gradients: Floats) -> Floats:
        return -gradients if self.table.positive else np.abs(gradients)

    def _unfinished(
        self, penalty: float, gradients: Floats, slacks: Floats, sets: list[Indices]
    ) -> Indices:
        """Return the folds that are unsolved, or that want a column outside their working set."""
        excess = self._pulls(gradients)
        excess -= penalty * self.ratio * self.table.lasso
        excess /= self.table.norms
        for row, columns in zip(excess, sets, strict=True):
            row[columns] = 0
        return np.flatnonzero(~(excess.max(axis=1) <= slacks))

    def _working_set(
        self, penalty: float, coef: Floats, gradient: Floats, more: int, share: float
    ) -> Indices:
        """Return the active columns, and up to `more` whose pull has this share of the penalty."""
        table, bound = self.table, penalty * self.ratio
        if len(coef) <= 24 or not (self.ratio or table.positive):
            return np.arange(len(coef))
        pulls, chosen = self._pulls(gradient), coef != 0
        chosen[: table.free] = True
        others = np.flatnonzero(~chosen & (pulls >= share * bound) if share else ~chosen)
        if len(others) > more:
            distances = (bound - pulls[others]) / table.norms[others]
            others = others[np.argpartition(distances, more)[:more]]
        chosen[others] = True
        chosen[0] |= not chosen.any()
        return np.flatnonzero(chosen)

    def _hessian(self, table: Table, penalty: float, coef: Floats, columns: Indices) -> Hessian:
        (width, rows), size = table.columns.shape, len(columns)
        active = np.count_nonzero(coef) if self.ratio else size
        by_rows = (
            self.ratio < 1 and size > rows and (active > 3 * rows or size**2 > 2 * rows * width)
        )
        return Hessian(table, self.table, columns, *self._terms(penalty), by_rows)

    def _terms(self, penalty: float) -> tuple[float, float]:
        return penalty * self.ratio, penalty * (1 - self.ratio)

    def _capacity(self, active: int) -> int:
        return min(max(3 * active // 4, _FEWEST_TERMS), _MOST_TERMS) + self.table.free
