"""One model of a survey, and all that follows from it, in the user's units."""

from functools import cached_property

import numpy as np

from ._curve import split_by_stop
from ._engine.design import Floats
from ._engine.plan import Stop
from ._engine.workers import Workers
from ._fold_models import FoldModels, fit_fold_models, fold_of_row
from ._intervals import Jackknife
from ._selection import Choice
from ._survey import Survey
from ._verification import Conditions, Verification


def engine_errors(survey: Survey, positions: Floats) -> Floats:
    """Return the engine's held-out errors from a stored curve: rows x positions."""
    assert survey.stretches is not None
    errors = np.empty((survey.problem.data.design.rows, len(positions)))
    inside = np.clip(positions, *survey.domain)
    # An approximate stretch knows the path only up to its own end, but the last knows all of it.
    stretches = survey.stretches[-1:] if survey.approximate else survey.stretches
    stops = np.array([stretch.stop for stretch in stretches])
    for index, slots in split_by_stop(stops, inside, before=True):
        stretches[index].errors.fill(inside[slots], errors, slots)
    return errors


class Model:
    def __init__(self, survey: Survey, choice: Choice, n_jobs: int | None) -> None:
        self.survey, self.stops, self.errors = survey, choice.stops, choice.errors
        self.n_jobs = n_jobs
        points = [survey.path._plain_at(stop, survey.by_norm) for stop, _ in self.stops]
        weights = [weight for _, weight in self.stops]
        plain = sum(weight * point[0] for weight, point in zip(weights, points, strict=True))
        coefs, intercepts = survey.problem.back.restore(np.asarray(plain)[None])
        self.coef, self.intercept = coefs[0], float(intercepts[0])
        self.size = int(np.count_nonzero(plain))
        self.penalty = abs(float(np.dot(weights, [point[1] for point in points])))
        self.norm = float(np.abs(plain).sum())
        if survey.by_norm and len(self.stops) == 1:
            self.norm = self.stops[0][0]
        self.mse = float(self.errors @ self.errors) / survey.problem.total_weight

    @cached_property
    def folds(self) -> FoldModels:
        with Workers(self.n_jobs) as workers:
            return fit_fold_models(self.survey, self.stops, self.errors, workers)

    @cached_property
    def residuals(self) -> Floats:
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
        """Check a model at one point, and `count` of its folds, spread evenly by their influence."""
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
