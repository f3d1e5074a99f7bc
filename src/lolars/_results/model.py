"""One model of a source, and all that follows from it, in the user's units."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._engine.design.design import Floats, Indices
from .._engine.folds.plan import Stop
from .._problem.path import PlainPoint
from .._problem.reduction import Problem
from .._problem.rotation import RotatedProblem
from .._runtime.workers import Workers
from .._select.rules import Choice
from .._select.source import CurveSource
from .fold_models import FoldModels, fold_models, fold_of_row, solve_folds
from .verification import Conditions, FoldModel, Verification
from .weightless import weightless_errors


class WithFolds:
    """Picks out the folds' models that `verify` checks."""

    @cached_property
    def _folded(self) -> Problem:
        raise NotImplementedError

    @cached_property
    def folds(self) -> FoldModels:
        raise NotImplementedError

    def _ranked_folds(self, count: int) -> Indices:
        ranked = np.argsort(-self.folds.influence, kind="stable")
        return ranked[np.linspace(0, len(ranked) - 1, min(count, len(ranked))).round().astype(int)]

    def _models(self, chosen: Indices) -> Iterator[FoldModel]:
        folds, owners = self.folds, fold_of_row(self._folded)
        for fold in chosen:
            yield FoldModel(
                owners == fold, folds.coefs[[fold]].toarray()[0], folds.intercepts[fold]
            )


class Model(WithFolds):
    relax: float | None = None
    """The share of the shrinkage that is undone, if one was asked for."""

    def __init__(self, source: CurveSource, choice: Choice, n_jobs: int | None) -> None:
        self.source, self.stops, self.errors = source, choice.stops, choice.errors
        self.problem, self.n_jobs = source.problem, n_jobs
        if isinstance(source.problem, RotatedProblem) and source.problem.given is not None:
            self.problem = source.problem.given
        self.plain, self.penalty, self.norm, self.size = self._point()
        self.coef, intercept = source.problem.back.restore(self.plain)
        self.intercept = float(intercept)
        self.mse = float(self.errors.dot(self.errors)) / source.problem.total_weight

    def _point(self) -> PlainPoint:
        path, by_norm = self.source.path, self.source.by_norm
        if len(self.stops) == 1:
            position = self.stops[0][0]
            coef, penalty, norm, size = path._plain_at(position, by_norm)
            # The folds are at this t even if the full path has ended before it.
            return PlainPoint(coef, penalty, position if by_norm else norm, size)
        points = [path._plain_at(position, by_norm) for position, _ in self.stops]
        weights = np.array([weight for _, weight in self.stops])
        plain = weights @ [point.coef for point in points]
        penalty = float(weights @ [point.penalty for point in points])
        return PlainPoint(plain, penalty, float(np.abs(plain).sum()), int(np.count_nonzero(plain)))

    def at(self, position: float) -> "Model":
        choice = Choice([(position, 1.0)], self.engine_errors(np.array([position]))[:, 0])
        return Model(self.source, choice, self.n_jobs)

    def heaviest_stop(self) -> Stop:
        return max(self.stops, key=lambda stop: stop[1])

    def heaviest(self) -> "Model":
        """Return the part of an average that has the most weight."""
        return self.at(self.heaviest_stop()[0])

    def engine_errors(self, positions: Floats) -> Floats:
        """Return the engine's held-out errors on the curve: rows x positions."""
        with Workers(self.n_jobs) as workers:
            return self.source.errors_at(positions, workers)

    @cached_property
    def _folded(self) -> Problem:
        """The problem whose rows the folds leave out."""
        problem = self.source.problem
        return problem.as_sample() if isinstance(problem, RotatedProblem) else problem

    def _fold_stops(self) -> list[Stop]:
        return self.stops

    @cached_property
    def folds(self) -> FoldModels:
        with Workers(self.n_jobs) as workers:
            plain = solve_folds(self.source, self._fold_stops(), self.errors, workers)
            return fold_models(self._folded, *plain, self.plain, workers)

    @cached_property
    def residuals(self) -> Floats:
        """Every row's held-out error. Rows without weight, which the engine never saw, too."""
        problem = self._folded
        X, y, rows = problem.weightless, problem.sample.y, problem.rows
        if len(rows) == len(y):
            return self.errors / problem.root_weights
        residuals = np.empty(len(y))
        residuals[rows] = self.errors / problem.root_weights
        others = np.delete(np.arange(len(y)), rows)
        if problem.sample.groups is None:
            predictions = X @ self.coef + self.intercept
        else:
            folds = problem.sample.groups[others]
            predictions = (self.folds.coefs[folds] * X).sum(axis=1)
            predictions += self.folds.intercepts[folds]
        residuals[others] = y[others] - predictions
        return residuals

    def residuals_at(self, positions: Floats) -> Floats:
        """Return every row's held-out errors on the curve: rows x positions."""
        problem, errors = self.problem, self.engine_errors(positions)
        errors /= problem.root_weights[:, None]
        if len(problem.rows) == len(problem.sample.y):
            return errors
        residuals = np.empty((len(problem.sample.y), len(positions)))
        others = np.delete(np.arange(len(residuals)), problem.rows)
        residuals[problem.rows], by_norm = errors, self.source.by_norm
        with Workers(self.n_jobs) as workers:
            share = self.relax or 0.0
            residuals[others] = weightless_errors(problem, by_norm, positions, share, workers)
        return residuals

    def verify(self, coef: Floats, intercept: float, residuals: Floats, count: int) -> Verification:
        """Check a model at one point, and `count` of its folds, evenly ranked by influence."""
        conditions = Conditions(self.problem.sample, self.problem.options)
        model = conditions.violation(coef, intercept, conditions.weights, self.penalty)
        if self.source.approximate or count == 0:
            return Verification(model, 0.0, 0.0, 0)
        target = (None, self.norm) if self.source.by_norm else (self.penalty, None)
        conditions, chosen = self._of_folds(conditions), self._ranked_folds(count)
        violation, gap, move = conditions.check_folds(self._models(chosen), residuals, *target)
        return Verification(model, violation, gap, len(chosen), move)

    def _of_folds(self, conditions: Conditions) -> Conditions:
        problem = self._folded
        return (
            conditions if problem is self.problem else Conditions(problem.sample, problem.options)
        )
