"""The errors of rows without weight, which the engine never sees, anywhere along the path.

Such a row is predicted by the fit without its group. One pass along that fit's path gives every
point at once.
"""

import numpy as np

from .._engine.design.data import Data
from .._engine.design.design import Design, Floats, Indices
from .._engine.folds.qr_folds import design_without
from .._engine.path.solver import Solver, walk
from .._problem.reduction import Problem
from .._runtime.workers import Workers
from .fold_models import missed_by

_SECONDS_PER_PATH = 1e-3


def weightless_errors(
    problem: Problem, by_norm: bool, positions: Floats, share: float, workers: Workers
) -> Floats:
    """Return the errors of `problem.weightless`, with a share relaxed: rows x positions."""
    sample, data = problem.sample, problem.data
    others = np.delete(np.arange(len(sample.y)), problem.rows)
    folds = np.full(len(others), -1)  # the full fit, for a row that takes no weight with it
    if sample.groups is not None:
        fold_of_group = np.full(len(sample.group_labels), -1)
        firsts = problem.rows[data.fold_rows[data.fold_starts[:-1]]]
        fold_of_group[sample.groups[firsts]] = np.arange(data.n_folds)
        folds = fold_of_group[sample.groups[others]]
    errors, last = np.empty((len(others), len(positions))), positions.max(initial=-np.inf)

    def fill(rows: Indices) -> None:
        workers.check()
        fold = int(folds[rows[0]])
        held = data.fold_rows[:0] if fold < 0 else data.held_out(fold)
        knots, plain = _path(_fold_design(data, held), by_norm, last)
        coefs, intercepts = problem.back.restore(plain, missed_by(data, held, plain))
        at_knots = problem.weightless[rows] @ coefs.T + intercepts
        errors[rows] = sample.y[others[rows], None] - _along(knots, at_knots, positions, share)

    order = np.argsort(folds, kind="stable")
    batches = np.split(order, np.flatnonzero(np.diff(folds[order])) + 1)
    workers.map(fill, batches, _SECONDS_PER_PATH * len(batches))
    return errors


def _along(knots: Floats, values: Floats, positions: Floats, share: float) -> Floats:
    """Read rows that are linear between knots: on each position's line, at 1 − share of it."""
    if not len(apart := np.flatnonzero(np.diff(knots) > 0)):
        return values[:, :1]
    low = apart[np.maximum(knots[apart].searchsorted(positions) - 1, 0)]
    targets = (1 - share) * np.clip(positions, knots[0], knots[-1])
    reach = (targets - knots[low]) / (knots[low + 1] - knots[low])
    return np.asarray(values[:, low] + reach * (values[:, low + 1] - values[:, low]))


def _fold_design(data: Data, held: Indices) -> Design:
    if len(held) == 0:
        return data.reduced
    if data.compression is not None:
        return design_without(data, held)[0]
    kept = np.delete(np.arange(data.design.rows), held)
    table, basis = data.design.columns[:, kept], np.linalg.qr(data.basis[:, kept].T)[0]
    for _ in range(2):  # the second pass takes out the rounding of the first
        table -= table @ basis @ basis.T
    return data.design.with_rows(table)


def _path(design: Design, by_norm: bool, last: float) -> tuple[Floats, Floats]:
    """Return the positions of the knots, as far as `last`, and the coefficients there."""
    solver = Solver(design, by_norm)
    # Going a little further leaves no last segment too short to give its slope.
    walk([solver], max(last * 1.005, 0) if by_norm else last * 0.995, lambda: None)
    trace, _ = solver.take_log()
    knot, column, value = trace.entries()
    plain = np.zeros((len(trace.knots), design.p))
    plain[knot, column] = value
    return trace.positions(by_norm), plain
