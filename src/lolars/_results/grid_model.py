"""One point of a curved path, and all that follows from it, in the user's units."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._engine.design.design import Floats, Indices
from .._engine.smooth.path import Batch, CurvedPath, Point
from .._problem.reduction import Problem
from .._runtime.progress import Progress
from .._runtime.workers import Workers
from .._select.rules import standard_error
from .fold_models import FoldModels, fold_of_row
from .grid_verification import CurvedConditions
from .model import WithFolds
from .verification import Verification
from .view import Grid

_PLOT_ADVICE = "Without whole=True the plot shows the floors that the fit proved."


def spread_of_loss(problem: Problem, path: CurvedPath, point: Point) -> float:
    """Return the standard error of the mean held-out loss, at a point that is exact."""
    roots = np.sqrt(path.table.losses(path.held_out_fits(point)))
    return float(standard_error(problem.data, problem.root_weights**2, roots[:, None])[0])


class GridModel(WithFolds):
    def __init__(
        self, problem: Problem, path: CurvedPath, point: Point, n_jobs: int | None
    ) -> None:
        self.problem, self.path, self.point, self.n_jobs = problem, path, point, n_jobs
        self.penalty, self.size, self.l1_ratio = point.penalty, point.size, path.solver.ratio
        self.logistic = path.table.logistic
        self.coef, intercept = self._restore(path.coef(point))
        self.intercept = float(intercept)
        fits = path.held_out_fits(point)
        self.loss = float(path.table.losses(fits).sum()) / problem.total_weight
        """The mean held-out squared error, or log loss."""
        self.linear = self._linear(fits)
        """Each row's held-out prediction, or log odds."""
        self.residuals = problem.sample.y - (expit(self.linear) if self.logistic else self.linear)
        if not self.logistic:
            self.residuals[problem.rows] = (path.table.y - fits) / problem.root_weights

    @cached_property
    def _folded(self) -> Problem:
        return self.problem

    def _restore(self, coefs: Floats) -> tuple[Floats, Floats]:
        """Return the user's coefficients and intercepts for the table's, along the last axis."""
        back, table = self.problem.back, self.path.table
        # For squared error, y's own part in the unpenalised basis has been taken out of the table.
        missed = self.logistic * back.shares[-1] - coefs[..., : table.free]
        return back.restore(table.expand(coefs), missed)

    def _linear(self, fits: Floats) -> Floats:
        problem = self.problem
        X, y, rows = problem.weightless, problem.sample.y, problem.rows
        linear = np.empty(len(y))
        linear[rows] = fits / problem.root_weights
        if not self.logistic:
            linear[rows] = y[rows] - (self.path.table.y - fits) / problem.root_weights
        if len(rows) < len(y):
            others = np.delete(np.arange(len(y)), rows)
            linear[others] = X @ self.coef + self.intercept
            if problem.sample.groups is not None:
                folds = problem.sample.groups[others]
                linear[others] = (self.folds.coefs[folds] * X).sum(1) + self.folds.intercepts[folds]
        return linear

    @cached_property
    def folds(self) -> FoldModels:
        problem, path, full = self.problem, self.path, self.path.coef(self.point)

        def again(batch: Batch) -> tuple[sparse.csr_array, Floats, Floats]:
            coefs, fits = solve(path.folds.take(batch.folds))
            if np.isnan(fits).any():
                raise FloatingPointError("A fold that converged in the fit did not do so again.")
            changes = np.linalg.norm((coefs - full) @ path.solver.short.columns, axis=1)
            coefs, intercepts = self._restore(coefs)
            return sparse.csr_array(coefs), intercepts, changes

        with Workers(self.n_jobs) as workers:
            solve = path.solver.fold_solver(self.penalty, full)
            parts = workers.map(again, self.point.batches, path.seconds(self.point, path.n_folds))
        parts.append((sparse.csr_array(self.coef[None]), np.array([self.intercept]), np.zeros(1)))
        coefs, intercepts, changes = zip(*parts, strict=True)
        places = self._places()
        return FoldModels(
            sparse.vstack(coefs, format="csr")[places],
            np.concatenate(intercepts)[places],
            places < path.n_folds,
            np.concatenate(changes)[places] / np.sqrt(problem.total_weight),
        )

    def _places(self) -> Indices:
        """Return when each of the user's folds was solved. Those without weight come after all."""
        folds, owners = self.path.folds, fold_of_row(self.problem)
        solved = np.concatenate([batch.folds for batch in self.point.batches])
        places = np.full(owners.max() + 1, len(solved))
        places[owners[self.problem.rows[folds.rows[folds.starts[solved]]]]] = np.arange(len(solved))
        return places

    def notes(self, max_features: int | None) -> tuple[str, ...]:
        """Return what a reader should know about where the model lies."""
        points, notes = self.path.points, []
        if self.size == 0 and max_features != 0:
            notes.append(
                "The choice lies at the empty end of the grid: no penalised column is used."
            )
        elif self.point is points[0] and self.size and len(points) > 1:
            notes.append("The choice lies at the end of the grid: it is the largest penalty tried.")
        elif self.point is points[-1] and len(points) > 1:
            notes.append(
                "The choice lies at the end of the grid: it is the smallest penalty tried."
            )
            table = self.path.table
            if self.logistic and (table.fits(self.path.coef(self.point)) * table.y > 0).all():
                notes[-1] += (
                    " The classes are separable, so the size of the coefficients, and how sure the "
                    "probabilities are, is set by that penalty and not by the data."
                )
        return tuple(notes)

    def verify(self, coef: Floats, intercept: float, residuals: Floats, count: int) -> Verification:
        """Check a model at this point, and `count` of its folds, evenly ranked by influence."""
        problem, lasso = self.problem, self.penalty * self.l1_ratio
        options = replace(problem.options, ridge=self.penalty * (1 - self.l1_ratio))
        conditions = CurvedConditions(problem.sample, options, self.logistic)
        model = conditions.violation(coef, intercept, conditions.weights, lasso)
        if count == 0:
            return Verification(model, 0.0, 0.0, 0)
        chosen = self._ranked_folds(count)
        violation, gap, move = conditions.check_folds(self._models(chosen), residuals, lasso, None)
        return Verification(model, violation, gap, len(chosen), move)

    def _completed(self) -> Grid:
        path, seconds = self.path, self._rest_seconds()
        with Workers(self.n_jobs) as workers, Progress(advice=_PLOT_ADVICE) as progress:
            progress.expect(lambda: seconds)
            for point in path.points:
                path.raise_floor(point, np.inf, workers, None, progress)
        return self.grid()

    def _rest_seconds(self) -> float:
        return sum(self.path.seconds(point, point.untried) for point in self.path.points)

    def grid(self) -> Grid:
        """Return the path and its errors at the penalties that were tried."""
        problem, path, points = self.problem, self.path, self.path.points
        coefs = [sparse.csr_array(self._restore(path.coef(point))[0][None]) for point in points]
        return Grid(
            np.array([point.penalty for point in points]),
            sparse.vstack(coefs, format="csr"),
            np.array([point.floor for point in points]) / problem.total_weight,
            np.array([point.exact for point in points]),
            np.array([spread_of_loss(problem, path, p) if p.exact else np.nan for p in points]),
            self._rest_seconds(),
            self._completed,
        )
