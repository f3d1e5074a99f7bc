"""What every estimator shares: its settings' checks, its columns and its linear predictor."""

from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.design.design import Floats
from .._problem.conversion import column_names, is_plain
from .._problem.options import Options, check_options
from .._problem.validation import Sample, check_flag, check_table, is_integer


class Tuned(Protocol):
    """A chosen model, in the user's units."""

    coef: Floats
    intercept: float
    penalty: float


class PenalisedModel(BaseEstimator):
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

    def _tune(self, sample: Sample) -> Tuned:
        """Check the settings and choose a model. This stores nothing and gives no warning."""
        raise NotImplementedError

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
            validate_data(self, X, skip_check_array=True)
        for name in list(vars(self)):
            if name == "_model" or (name.endswith("_") and not name.endswith("_in_")):
                delattr(self, name)

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        table = check_table(X, column_names(X))
        validate_data(self, X, reset=False, skip_check_array=True)
        return table

    def _linear_predictor(self, X: Any) -> Floats:
        return np.asarray(self._new_rows(X) @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
