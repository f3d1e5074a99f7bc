"""What an estimator offers about the rows that it held out, and the models fitted without them."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._engine.design.design import Floats
from .._problem.reduction import Problem
from .._problem.validation import Sample, is_integer
from .._results.fold_models import FoldModels, fold_of_row
from .._results.intervals import Jackknife
from .base import PenalisedModel, Tuned

_FOLDS_TO_VERIFY = 200


class CrossValidated(Tuned, Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def folds(self) -> FoldModels: ...


class HeldOutModel(PenalisedModel):
    _model: Any
    """A `CrossValidated`, which `fit` stores."""

    def _chosen(self) -> CrossValidated:
        check_is_fitted(self)
        model: CrossValidated = self._model
        return model

    def _training_sample(self) -> Sample:
        return self._chosen().problem.sample

    def _folds_to_verify(self, folds: int | str | None) -> int:
        count: Any = _FOLDS_TO_VERIFY if folds is None else folds
        rows = len(self._chosen().problem.sample.y)
        count = rows if count == "all" else count
        if not is_integer(count) or count < 0:
            raise ValueError(f"folds must be a count, 'all' or None, not {folds!r}.")
        return int(count)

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
        coefs = folds.coefs[np.flatnonzero(folds.has_weight)]
        return np.asarray(np.bincount(coefs.indices, minlength=coefs.shape[1]) / coefs.shape[0])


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
