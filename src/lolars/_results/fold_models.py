"""The folds' own models at a chosen point, in the user's units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._engine.curve.exact import fold_coefficients
from .._engine.design.data import Data
from .._engine.design.design import Floats, Indices
from .._engine.folds.plan import Stop
from .._engine.native.tolerances import ACCURACY
from .._problem.reduction import Problem
from .._runtime.workers import Workers
from .._select.source import CurveSource

# Below this, one less a leverage has lost too many digits, and the other rows are refitted.
_CANCELLED = 1e-4


@dataclass(frozen=True, eq=False)
class FoldModels:
    """One model for each row or group. A fold that leaves out no weight has the full model."""

    coefs: sparse.csr_array
    intercepts: Floats
    has_weight: np.ndarray
    influence: Floats
    """The root mean square change in the fitted values of all rows."""


def fold_of_row(problem: Problem) -> Indices:
    groups = problem.sample.groups
    return np.arange(len(problem.sample.y)) if groups is None else groups


def _row_errors(data: Data, plain: Floats) -> Floats:
    rows, columns = data.design.rows, data.design.columns
    residuals = columns[-1, :rows] - np.einsum("ji,ij->i", columns[:-1, :rows], plain)
    return np.asarray(residuals / data.free[:rows])


def _astray(data: Data, plain: Floats, errors: Floats) -> set[int]:
    """Name the rows whose folds' coefficients do not give these held-out errors."""
    if data.grouped:
        return set()
    tolerance = 4 * ACCURACY * data.design.y_spread / np.sqrt(data.design.rows)
    return set(np.flatnonzero(np.abs(_row_errors(data, plain) - errors) > tolerance).tolist())


def _missed(data: Data, plain: Floats) -> Floats:
    """Return the coordinates, in the unpenalised basis, of each fold's held-out errors."""
    rows = data.design.rows
    if data.grouped:
        return np.array([_missed_by(data, fold, coef) for fold, coef in enumerate(plain)])
    missed = np.asarray(data.basis[:, :rows] * _row_errors(data, plain)).T
    for fold in np.flatnonzero(data.free[:rows] < _CANCELLED).tolist():
        missed[fold] = _missed_by(data, fold, plain[fold])
    return missed


def _missed_by(data: Data, fold: int, coef: Floats) -> Floats:
    rows, columns = data.held_out(fold), data.design.columns
    held, basis = columns[:, rows], data.basis[:, rows]
    remaining = np.eye(len(basis)) - basis @ basis.T
    if np.linalg.eigvalsh(remaining).min(initial=1) >= _CANCELLED:
        return np.linalg.solve(remaining, basis @ (held[-1] - coef @ held[:-1]))
    residuals = np.delete(columns[-1] - coef @ columns[:-1], rows)
    return -np.linalg.lstsq(np.delete(data.basis, rows, axis=1).T, residuals)[0]


def fit_fold_models(
    source: CurveSource, stops: list[Stop], full: Floats, errors: Floats, workers: Workers
) -> FoldModels:
    """Walk the folds to the stops again. `full` and `errors` are the engine's there."""
    problem, data = source.problem, source.problem.data
    if source.approximation is not None:
        plain = source.approximation.fold_coefficients(stops, workers)
    else:
        plain = fold_coefficients(data, source.by_norm, stops, workers, source.unanchored)
        # In the fit a fold may have taken the stable route for what it met further on. Where
        # rounding decides between near copies, only that route finds the same solution again.
        if astray := _astray(data, plain, errors) - source.unanchored:
            unanchored = source.unanchored | astray
            plain = fold_coefficients(data, source.by_norm, stops, workers, unanchored)
    missed = _missed(data, plain)

    owners = fold_of_row(problem)
    folds = owners[problem.rows[data.fold_rows[data.fold_starts[:-1]]]]
    has_weight = np.zeros(owners.max() + 1, bool)
    has_weight[folds] = True
    all_plain = np.tile(full, (len(has_weight), 1))
    all_missed = np.zeros((len(has_weight), missed.shape[1]))
    all_plain[folds], all_missed[folds] = plain, missed

    change = all_plain - full
    used = np.flatnonzero(change.any(axis=0))
    fit_change = change[:, used] @ data.reduced.columns[used]
    squares = np.einsum("ij,ij->i", fit_change, fit_change) + (all_missed**2).sum(axis=1)
    coefs, intercepts = problem.back.restore(all_plain, all_missed)
    influence = np.sqrt(squares / problem.total_weight)
    return FoldModels(sparse.csr_array(coefs), intercepts, has_weight, influence)
