"""One model of a survey, and all that follows from it, in the user's units."""

from functools import cached_property

import numpy as np

from ._curve import split_by_stop
from ._engine.design import Floats
from ._engine.plan import Stop
from ._engine.workers import Workers
from ._fold_models import FoldModels, fit_fold_models, fold_of_row
from ._intervals import Jackknife
from ._path import PlainPoint
from ._selection import Choice
from ._survey import Survey
from ._verification import Conditions, FoldModel, Verification


class Model:
    def __init__(self, survey: Survey, choice: Choice, n_jobs: int | None) -> None:
        self.survey, self.stops, self.errors = survey, choice.stops, choice.errors
        self.n_jobs = n_jobs
        self.plain, self.penalty, self.norm, self.size = self._point()
        self.coef, intercept = survey.problem.back.restore(self.plain)
        self.intercept = float(intercept)
        self.mse = float(self.errors.dot(self.errors)) / survey.problem.total_weight
        self.residuals = self._residuals()

    def _point(self) -> PlainPoint:
        path, by_norm = self.survey.path, self.survey.by_norm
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
        """Return the engine's held-out errors from the stored curve: rows x positions."""
        stretches = self.survey.stretches
        assert stretches is not None
        errors = np.empty((len(self.errors), len(positions)))
        inside = np.clip(positions, *self.survey.domain)
        stops = np.array([stretch.stop for stretch in stretches])
        with Workers(self.n_jobs) as workers:
            for index, slots in split_by_stop(stops, inside, before=True):
                stretches[index].errors.fill(inside[slots], errors, slots, workers)
        return errors

    @cached_property
    def folds(self) -> FoldModels:
        with Workers(self.n_jobs) as workers:
            return fit_fold_models(self.survey, self.stops, self.plain, self.errors, workers)

    def _residuals(self) -> Floats:
        """Every row's held-out error. Rows without weight, which the engine never saw, too."""
        problem = self.survey.problem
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

    def jackknife(self) -> Jackknife:
        problem = self.survey.problem
        owners, residuals = fold_of_row(problem)[problem.rows], self.residuals[problem.rows]
        return Jackknife(self.folds.coefs, self.folds.intercepts, owners, residuals)

    def heaviest_stop(self) -> Stop:
        return max(self.stops, key=lambda stop: stop[1])

    def verify(self, coef: Floats, intercept: float, residuals: Floats, count: int) -> Verification:
        """Check a model at one point, and `count` of its folds, evenly ranked by influence."""
        survey, problem = self.survey, self.survey.problem
        conditions = Conditions(problem.sample, problem.options)
        target = (None, self.norm) if survey.by_norm else (self.penalty, None)
        model = conditions.violation(coef, intercept, conditions.weights, self.penalty)
        if survey.approximate or count == 0:
            return Verification(model, 0.0, 0.0, 0)
        folds, owners = self.folds, fold_of_row(problem)
        ranked = np.argsort(-folds.influence, kind="stable")
        chosen = ranked[
            np.linspace(0, len(ranked) - 1, min(count, len(ranked))).round().astype(int)
        ]
        models = (
            FoldModel(owners == fold, folds.coefs[[fold]].toarray()[0], folds.intercepts[fold])
            for fold in chosen
        )
        violation, gap, move = conditions.check_folds(models, residuals, *target)
        return Verification(model, violation, gap, len(chosen), move)
