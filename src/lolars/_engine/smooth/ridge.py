"""Ridge regression in closed form: one singular value decomposition serves every penalty."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..design.design import Floats
from .solver import FoldSolver, Solved, Solver
from .table import Folds, Table, rotate

# The closed form divides by 1 − leverage. A fold is iterated instead once that has lost digits.
_LEAST_GAP = 1e-7
# Singular values have errors on the scale of the largest, which must be small beside λ.
_LEAST_PENALTY = 1e-14


@dataclass(eq=False)
class Ridge(Solver):
    in_closed_form = True

    def __post_init__(self) -> None:
        table = self.table
        ridge = table.ridge[table.free :]
        self._scales = 1 / np.sqrt(np.where(ridge > 0, ridge, 1))
        scaled = table.columns[table.free :] * self._scales[:, None]
        left, values, right = linalg.svd(scaled.T, full_matrices=False, overwrite_a=True)
        rank = min(len(values), len(table.y) - table.free)
        self._left, self._values, self._right = left[:, :rank], values[:rank], right[:rank]
        self._shares = table.y @ self._left
        self._least = _LEAST_PENALTY * values[0] ** 2
        # If the columns span all rows, the hat matrix's complement is a sum with no cancellation.
        self._spans = rank == len(table.y) - table.free and values[rank - 1] ** 2 > self._least

    def _coefs(self, penalty: float, shares: Floats) -> Floats:
        factors = self._values / (self._values**2 + penalty)
        return (shares * factors) @ self._right * self._scales

    def full_fit(self, penalty: float, start: Floats) -> Floats | None:
        if penalty < self._least:
            return super().full_fit(penalty, start)
        return np.append(np.zeros(self.table.free), self._coefs(penalty, self._shares))

    def block_size(self, active: int) -> int:
        return max(500_000 // len(self.table.columns), 4)

    def _prepare(self, penalty: float, coef: Floats) -> FoldSolver:
        if penalty < self._least:
            return super()._prepare(penalty, coef)
        table, squares = self.table, self._values**2
        kept, lost = squares / (squares + penalty), penalty / (squares + penalty)
        residuals = self._left @ (lost * self._shares)
        if not self._spans:
            residuals += table.y - self._left @ self._shares

        def solve(folds: Folds) -> Solved:
            left, basis = self._left[folds.rows], table.columns[: table.free, folds.rows].T
            if len(folds.rows) == len(folds.starts) - 1:
                gaps = left**2 @ lost if self._spans else 1 - (basis**2).sum(1) - left**2 @ kept
                unsafe = gaps < _LEAST_GAP * (lost[-1] if self._spans else 1)
                errors = residuals[folds.rows] / np.where(unsafe, 1, gaps)
            else:
                errors, unsafe = self._group_errors(folds, left, basis, lost, residuals)
            # A fold's model is the full fit to y with the held-out rows set to their predictions.
            coefs = self._coefs(penalty, self._shares - folds.totals(left * errors[:, None]))
            coefs = np.column_stack([-folds.totals(basis * errors[:, None]), coefs])
            solved = Solved(coefs, table.y[folds.rows] - errors)
            if unsafe.any():
                again = self.refit(penalty, coef, folds.take(np.flatnonzero(unsafe)))
                solved.coefs[unsafe] = again.coefs
                solved.fits[np.repeat(unsafe, np.diff(folds.starts))] = again.fits
            return solved

        return solve

    def _group_errors(
        self, folds: Folds, left: Floats, basis: Floats, lost: Floats, residuals: Floats
    ) -> tuple[Floats, np.ndarray]:
        """Solve (I − H) e = r on each group's rows, in the smaller of its two sizes."""
        errors, unsafe = residuals[folds.rows], np.zeros(len(folds.starts) - 1, bool)
        for fold, rows in enumerate(map(slice, folds.starts, folds.starts[1:])):
            if self._spans:
                gaps, vectors = np.linalg.eigh(left[rows] * lost @ left[rows].T)
                unsafe[fold] = gaps[0] < _LEAST_GAP * lost[-1]
            else:
                root = np.column_stack([basis[rows], left[rows] * np.sqrt(1 - lost)])
                vectors, values, _ = np.linalg.svd(root, full_matrices=False)
                gaps = 1 - values**2
                unsafe[fold] = gaps[0] < _LEAST_GAP
            if not unsafe[fold]:
                errors[rows] += vectors @ (errors[rows] @ vectors * (1 / gaps - 1))
        return errors, unsafe


def solver_for(table: Table, short: Table, ratio: float) -> Solver:
    """Use what shortcuts a ridge term allows when it is the only penalty."""
    if ratio > 0 or table.positive:
        return Solver(table, short, ratio)
    if len(table.columns) - table.free > len(table.y):
        table = short = rotate(table)
    return (Solver if table.logistic else Ridge)(table, short, ratio)
