"""The X that was fitted, for a pickle or `nested()`. The user's array may have changed since.

A fit keeps no copy of X, which would add to its memory. But the plain problem holds all of X that
matters, so a changed X is made again from that, right to rounding.
"""

from typing import Any

import numpy as np

from .._engine.design.design import Floats
from .._problem.reduction import Problem

_UNCHANGED = 1e-10  # of a column's norm
_SAME_MOMENTS = 1e-8


class FittedTable:
    """Is pickled as the plain array."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        X = None if _is_unchanged(self._problem) else _rebuild(self._problem)
        return np.asarray, (self._problem.sample.X if X is None else X,)


def require_unchanged(problem: Problem) -> None:
    """Refuse to read the user's array again if it is not what was fitted."""
    X, weights = problem.sample.X, problem.sample.weights
    # The plain problem lacks the columns that could never enter, but their moments are known.
    means = np.average(X, axis=0, weights=weights)
    deviations = np.sqrt(np.average((X - means) ** 2, axis=0, weights=weights))
    fitted = problem.means[:-1], problem.spreads[:-1] / problem.total_weight**0.5
    gaps = np.abs(means - fitted[0]) + np.abs(deviations - fitted[1])
    sizes = np.abs(fitted[0]) + fitted[1]
    same = gaps <= _SAME_MOMENTS * np.where(sizes > 0, sizes, sizes.max())
    if not (same.all() and _is_unchanged(problem)):
        what = (
            "The X" if same.all() else f"Column {problem.sample.name(int(same.argmin()))} of the X"
        )
        raise ValueError(
            f"{what} that was given to fit has changed since, and nested() reads it again: fit "
            "again, or give fit a copy."
        )


def _terms(problem: Problem, basis: Floats, columns: Floats) -> Floats:
    """Return the terms' weighted columns, given the same linear image of the engine's.

    A term that could never enter, such as a copy, keeps only its unpenalised part.
    """
    back = problem.back
    terms = back.shares[:-1] @ basis
    terms[back.terms] += columns / np.where(back.term_scale, back.term_scale, np.inf)[:, None]
    return terms


def _norms(problem: Problem) -> Floats:
    return np.asarray(np.hypot(problem.spreads, problem.means * problem.total_weight**0.5)[:-1])


def _is_unchanged(problem: Problem) -> bool:
    """Compare the columns' products with one vector that follows no pattern."""
    X, back, data, n = problem.sample.X, problem.back, problem.data, len(problem.rows)
    if X.shape != (n + len(problem.weightless), len(back.shares) - 1):
        return False
    probe = np.random.default_rng(0).normal(size=(n, 1))
    fitted = _terms(problem, data.basis[:, :n] @ probe, data.design.columns[:-1, :n] @ probe)[:, 0]
    weighted = np.zeros(len(X))
    weighted[problem.rows] = problem.root_weights * probe[:, 0]
    sizes = _norms(problem)
    with np.errstate(all="ignore"):
        now = weighted @ X
        if back.transform is not None:
            now, sizes = now @ back.transform, sizes @ np.abs(back.transform)
        same = np.abs(now - fitted) <= _UNCHANGED * sizes
    free = back.free_terms[back.free_terms < len(same)]  # but for the intercept
    return bool(same[back.terms[back.term_scale != 0]].all() and same[free].all())


def _rebuild(problem: Problem) -> Floats | None:
    """Return None if, under a penalty matrix, a term that was dropped is part of other columns."""
    back, data, n = problem.back, problem.data, len(problem.rows)
    columns = _terms(problem, data.basis[:, :n], data.design.columns[:-1, :n])
    if back.transform is not None:
        columns = np.asarray(np.linalg.solve(back.transform.T, columns))
        if not np.allclose(np.linalg.norm(columns, axis=1), _norms(problem), _UNCHANGED, 0):
            return None
    X = np.empty((n + len(problem.weightless), len(columns)))
    varies = problem.spreads[:-1] > 0
    X[problem.rows] = np.where(varies, (columns / problem.root_weights).T, problem.means[:-1])
    X[np.setdiff1d(np.arange(len(X)), problem.rows)] = problem.weightless
    return X
