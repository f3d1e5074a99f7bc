"""One model of a source, and all that follows from it, in the user's units."""

from functools import cached_property

import numpy as np

from .._engine.design.design import Floats
from .._engine.folds.plan import Stop
from .._problem.path import PlainPoint
from .._runtime.workers import Workers
from .._select.rules import Choice
from .._select.source import CurveSource
from .fold_models import FoldModels, fit_fold_models, fold_of_row
from .verification import Conditions, Verification


class Model:
    def __init__(self, source: CurveSource, choice: Choice, n_jobs: int | None) -> None:
        self.source, self.stops, self.errors = source, choice.stops, choice.errors
        self.problem, self.n_jobs = source.problem, n_jobs
        self.plain, self.penalty, self.norm, self.size = self._point()
        self.coef, intercept = source.problem.back.restore(self.plain)
        self.intercept = float(intercept)
        self.mse = float(self.errors.dot(self.errors)) / source.problem.total_weight
        self.residuals = self._residuals()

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

    def engine_errors(self, positions: Floats) -> Floats:
        """Return the engine's held-out errors on the curve: rows x positions."""
        with Workers(self.n_jobs) as workers:
            return self.source.errors_at(positions, workers)

    @cached_property
    def folds(self) -> FoldModels:
        with Workers(self.n_jobs) as workers:
            return fit_fold_models(self.source, self.stops, self.plain, self.errors, workers)

    def _residuals(self) -> Floats:
        """Every row's held-out error. Rows without weight, which the engine never saw, too."""
        problem = self.source.problem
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

    def heaviest_stop(self) -> Stop:
        return max(self.stops, key=lambda stop: stop[1])

    def verify(self, coef: Floats, intercept: float, residuals: Floats, count: int) -> Verification:
        """Check a model at one point, and `count` of its folds, evenly ranked by influence."""
        source, problem = self.source, self.source.problem
        conditions = Conditions(problem.sample, problem.options)
        target = (None, self.norm) if source.by_norm else (self.penalty, None)
        model = conditions.violation(coef, intercept, conditions.weights, self.penalty)
        if source.approximate or count == 0:
            return Verification(model, 0.0, 0.0, 0)
        folds, owners = self.folds, fold_of_row(problem)
        ranked = np.argsort(-folds.influence, kind="stable")
        chosen = ranked[
            np.linspace(0, len(ranked) - 1, min(count, len(ranked))).round().astype(int)
        ]
        violations, gaps = [], []
        for fold in chosen:
            held, fold_coef = owners == fold, folds.coefs[[fold]].toarray()[0]
            weights = conditions.weights * ~held
            violations.append(
                conditions.violation(fold_coef, folds.intercepts[fold], weights, *target)
            )
            again, blur = conditions.residuals(fold_coef, folds.intercepts[fold])
            gap = np.abs(again[held] - residuals[held]) - blur
            gaps.append((gap / (conditions.y_scale + np.abs(again[held]))).max(initial=0))
        return Verification(model, float(np.max(violations)), float(np.max(gaps)), len(chosen))
