"""What every estimator shares: its settings' checks, its columns and its linear predictor."""

import math
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.curve.precedent import Precedent
from .._engine.design.design import Floats
from .._problem.conversion import column_names, decoded, is_plain
from .._problem.options import Options, check_options
from .._problem.reduction import Problem
from .._problem.validation import Sample, check_flag, check_table, is_integer
from .._results.extrapolation import warn_of_extrapolation
from .._results.fitted_table import FittedTable
from .._results.pickling import EstimatorState
from .._results.summary import Summary
from .._results.summary_text import format_summary
from .._results.view import View
from .._runtime.callers import warn_caller
from .._runtime.warnings import PrecisionWarning

if TYPE_CHECKING:
    import pandas as pd


_FOLDS_TO_VERIFY = 200
_FITTED = {"_model", "_rule", "_means", "_nested"}


class Tuned(Protocol):
    """A chosen model, in the user's units."""

    coef: Floats
    intercept: float
    penalty: float


class PenalisedModel(EstimatorState, BaseEstimator):
    """A subclass has the settings below, and may have `penalty_matrix` and `ridge`."""

    fit_intercept: bool
    penalty_factor: Any
    standardize: bool
    positive: bool
    max_features: int | None
    n_jobs: int | None
    verbose: bool
    coef_: Any
    intercept_: Any
    _means: Floats | None = None
    _spread = 0.0
    _precedent: Precedent | None = None
    """What a fit to nearly the same rows has learnt, for `_tune` to plan by."""
    _model: Any
    """The chosen model, which `fit` stores."""

    def _tune(self, sample: Sample) -> Tuned:
        """Check the settings and choose a model. This stores nothing and gives no warning."""
        raise NotImplementedError

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _view(self) -> View:
        raise NotImplementedError

    def summary(self) -> str:
        """Return a readable account of the fit."""
        return format_summary(self._summary())

    def coefficient_table(self) -> "pd.DataFrame":
        """Return the summary's table of coefficients, whole, with the largest effect first.

        A column's `effect` is its `coefficient` times its standard deviation. The rows are the
        intercept, and the columns that the model or at least half of its folds use.
        """
        return self._summary().coefficients.to_frame()

    def _chosen(self) -> Any:
        if not hasattr(self, "_model"):
            check_is_fitted(self)
            raise ValueError(
                f"This model has {len(self.coef_)} targets, each tuned on its own. Ask one of its "
                "estimators_, such as model.estimators_[0]."
            )
        return self._model

    def _training_sample(self) -> Sample:
        sample: Sample = self._chosen().problem.sample
        return sample

    def _training_table(self) -> FittedTable | Floats:
        return FittedTable(self._chosen().problem)

    def _unfitted(self, **changes: Any) -> Self:
        """Return a copy with no fit, and these settings changed. `clone` would take longer."""
        other = object.__new__(type(self))
        settings = {
            name: each for name, each in vars(self).items() if "_" not in name[0] + name[-1]
        }
        other.__dict__.update(settings, **changes)
        return other

    def _advice(self) -> str:
        """Say how to shorten the wait for many fits."""
        return "A Dask cluster can share these fits, and verbose=True shows their progress."

    def _folds_to_verify(self, folds: int | str | None) -> int:
        count: Any = _FOLDS_TO_VERIFY if folds is None else folds
        rows = len(self._chosen().problem.sample.y)
        count = rows if count == "all" else count
        if not is_integer(count) or count < 0:
            raise ValueError(f"folds must be a count, 'all' or None, not {folds!r}.")
        return int(count)

    def _check_shared_settings(self) -> None:
        most = self.max_features
        if most is not None and not (is_integer(most) and most >= 0):
            raise ValueError(f"max_features must be None or an integer from 0 up, not {most!r}.")
        if self.n_jobs is not None and not (is_integer(self.n_jobs) and self.n_jobs != 0):
            raise ValueError(f"n_jobs must be None or a non-zero integer, not {self.n_jobs!r}.")
        if not is_integer(self.verbose):
            check_flag(self.verbose, "verbose")

    def _check_options(self, sample: Sample) -> Options:
        return check_options(
            sample,
            fit_intercept=self.fit_intercept,
            penalty_factor=self.penalty_factor,
            penalty_matrix=getattr(self, "penalty_matrix", None),
            standardize=self.standardize,
            positive=self.positive,
            ridge=getattr(self, "ridge", 0.0),
        )

    def _record_columns(self, X: Any) -> None:
        """Set `n_features_in_` and `feature_names_in_`, and forget the rest of any earlier fit."""
        if is_plain(X):
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
        else:
            validate_data(self, decoded(X), skip_check_array=True)
        self._forget_fit()
        for name in list(vars(self)):
            if name in _FITTED or (name.endswith("_") and not name.endswith("_in_")):
                delattr(self, name)

    def _record_scales(self, problem: Problem, spread: float | None = None) -> None:
        """Keep what shows a prediction to be absurd, and warn of columns that may cause one."""
        self._keep_scales(problem, spread)
        for doubt in problem.doubts:
            warn_caller(doubt, PrecisionWarning)

    def _keep_scales(self, problem: Problem, spread: float | None = None) -> None:
        """`spread` is the linear predictor's usual one, if that is not y's standard deviation."""
        self._means = problem.means[:-1]
        if spread is None:
            # With no intercept, ordinary predictions vary by a share of y's own size.
            centre = 0 if problem.options.fit_intercept else problem.means.item(-1)
            spread = math.hypot(problem.spreads.item(-1) / math.sqrt(problem.total_weight), centre)
        self._spread = spread
        self._remember_fit()

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        table = check_table(X, column_names(X))
        validate_data(self, decoded(X), reset=False, skip_check_array=True)
        return table

    def _linear_predictor(self, X: Any) -> Floats:
        return self._linear_predictor_of(self._new_rows(X))

    def _linear_predictor_of(self, table: Any) -> Floats:
        predictions = np.asarray(table @ self.coef_.T + self.intercept_)
        self._warn_of_extrapolation(table, predictions)
        return predictions

    def _warn_of_extrapolation(self, table: Any, predictions: Floats) -> None:
        if self._means is not None:
            names = getattr(self, "feature_names_in_", None)
            warn_of_extrapolation(
                table, predictions, self.coef_, self.intercept_, self._means, self._spread, names
            )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
