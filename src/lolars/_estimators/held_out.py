"""What an estimator offers about the rows that it held out, and the models fitted without them."""

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import RegressorMixin

from .._engine.curve.precedent import Precedent
from .._engine.design.design import Floats
from .._problem.reduction import Problem
from .._problem.validation import Sample
from .._results.fitted_table import require_unchanged
from .._results.fold_models import fold_of_row
from .._results.intervals import Jackknife
from .._results.nested import Nested, score_regressor
from .._results.summary import Fact, nested_facts
from .base import PenalisedModel
from .nesting import held_out_fits


class HeldOutModel(PenalisedModel):
    _nested: Nested | None = None

    def nested(self) -> Nested:
        """Return the leave-one-out error of the whole fit, its scaling and tuning included.

        The tuned error is too low, because the choice was made on it. This one is the figure to
        report. It repeats the fit without each row, or with `groups` without each group, and the
        result has `mse`, `r2`, `predictions`, `residuals` and `lambdas`. It reads the X that was
        given to `fit`, which must not have changed.
        """
        if self._nested is None:
            problem, recipe = self._chosen().problem, self._recipe
            assert recipe is not None
            if recipe["at"] is not None:
                raise ValueError(
                    "This model comes from at(), which tunes nothing. Call nested() on the fitted "
                    "model; loo_mse_ is the error of a point that was fixed beforehand."
                )
            require_unchanged(problem)
            running = {"n_jobs": self.n_jobs, "verbose": self.verbose}
            template = self._unfitted(**(recipe["settings"] | running))
            sample = self._training_sample()
            fits = held_out_fits(template, sample, self._as_precedent())
            self._nested = self._score_nested(sample, *fits)
        return copy.deepcopy(self._nested)

    def _as_precedent(self) -> Precedent | None:
        return None

    def _score_nested(self, sample: Sample, linear: Floats, lambdas: Floats) -> Nested:
        return score_regressor(sample, linear, lambdas)

    def _nested_facts(self) -> list[Fact]:
        if (nested := self._nested) is None:
            return []
        facts = nested_facts(nested.mse, nested.r2)
        if nested.log_loss is None:
            return facts
        return [facts[0]._replace(name="nested log loss", value=nested.log_loss)]

    def fold_coefficients(self) -> tuple[sparse.csr_array, Floats]:
        """Return the folds' coefficients (folds x p, sparse) and intercepts at the chosen point.

        Folds are in the order of the rows, or of the sorted group labels. The first call solves
        the folds there again, which takes at most about as long as the fit.
        """
        folds = self._chosen().folds
        return folds.coefs.copy(), folds.intercepts.copy()

    def selection_frequency(self) -> Floats:
        """Return, for each column, the share of the folds in which its coefficient is not 0."""
        folds = self._chosen().folds
        coefs = folds.coefs if folds.has_weight.all() else folds.coefs[folds.has_weight]
        count, width = coefs.shape
        if coefs.nnz == count * width:
            return np.ones(width)
        return np.asarray(np.bincount(coefs.indices, minlength=width) / count)


class HeldOutRegressor(RegressorMixin, HeldOutModel):
    def _adopt_errors(self, problem: Problem, mse: float, residuals: Floats) -> None:
        self.loo_mse_, self.loo_r2_ = mse, explained(problem, mse)
        self.loo_residuals_ = residuals.copy()
        self.loo_predictions_ = problem.sample.y - residuals

    def predict(self, X: ArrayLike) -> Floats:
        """Predict with the chosen model."""
        return self._linear_predictor(X)

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> Floats:
        """Return jackknife+ prediction bounds, len(X) x 2.

        Their guarantee is for a penalty fixed in advance and exchangeable rows. With fewer than
        level / (1 − level) rows they are infinite.
        """
        self._chosen()
        table = self._new_rows(X)
        self._linear_predictor_of(table)  # for its warning
        return self._jackknife().interval(table, level)

    def _jackknife(self) -> Jackknife:
        model = self._chosen()
        rows, folds = model.problem.rows, model.folds
        owners, residuals = fold_of_row(model.problem)[rows], self._model.residuals[rows]
        return Jackknife(folds.coefs, folds.intercepts, owners, residuals)


def explained(problem: Problem, mse: float) -> float:
    """Return the share of y's variance that an error of this size leaves explained."""
    variance = problem.spreads.item(-1) ** 2 / problem.total_weight
    return 1 - mse / variance if variance else float("nan")
