"""Penalised logistic regression, tuned by exact leave-one-out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._engine.design.design import Floats
from .._problem.classes import LabelledSample, check_labelled, weigh_classes
from .._problem.validation import Sample
from .._results.classification import classification_facts
from .._results.grid_model import GridModel
from .._results.nested import Nested, score_classifier
from .._results.summary import Fact, Summary
from .._results.verification import Verification
from .._results.view import View
from .curved import CurvedModel, note_doubts

# The log odds of separable classes are rightly large: an absurd prediction lies far beyond them.
_SPREAD_OF_LOG_ODDS = 10.0


class LogisticLOO(ClassifierMixin, CurvedModel):
    """Logistic regression with an elastic net penalty, tuned by exact leave-one-out log loss.

    Minimises Σ w_i logloss(y_i, b + x_i'β) + λ (ρ Σ f_j |β_j| + ½ (1 − ρ) Σ_{f_j > 0} β_j²) for two
    classes. The path is curved: the errors are exact at the penalties tried, and the search is a
    refined grid.

    Parameters
    ----------
    l1_ratio : float or sequence of floats, default=1.0
    class_weight : dict or "balanced", default=None
        Multiplies the rows' weights, in the fit and in the held-out loss. "balanced" is computed
        once, from all rows.
    lambdas, fit_intercept, penalty_factor, standardize, positive, select, max_features
        As in `ElasticNetLOO`.
    n_jobs, verbose
        As in `LassoLOO`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
    coef_, intercept_ : ndarray of shape (1, p), ndarray of shape (1,)
        Of the log odds of `classes_[1]`.
    lambda_, alpha_, C_, l1_ratio_ : float
        The chosen point. `C_` is 1 / λ, as `sklearn.linear_model.LogisticRegression` takes it.
    loo_log_loss_ : float
        The mean held-out log loss there.
    loo_probabilities_ : ndarray of shape (n,)
        Each row's held-out probability of `classes_[1]`.
    notes_, n_features_in_, feature_names_in_
        As in `LassoLOO`.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> model = LogisticLOO(standardize=True).fit(*load_breast_cancer(return_X_y=True))
    >>> round(model.loo_log_loss_, 3)
    0.078
    """

    _logistic = True

    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike = 1.0,
        lambdas: ArrayLike | None = None,
        fit_intercept: bool = True,
        penalty_factor: ArrayLike | Mapping[Any, float] | None = None,
        standardize: bool = False,
        positive: bool = False,
        class_weight: Mapping[Any, float] | str | None = None,
        select: str = "min",
        max_features: int | None = None,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            l1_ratio=l1_ratio,
            lambdas=lambdas,
            fit_intercept=fit_intercept,
            penalty_factor=penalty_factor,
            standardize=standardize,
            positive=positive,
            select=select,
            max_features=max_features,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.class_weight = class_weight

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Search the penalties and choose a model. Weights and groups are as in `LassoLOO`."""
        sample = check_labelled(X, y, sample_weight, groups)
        model = self._tune(sample)
        self._record_columns(X)
        self._adopt_grid(model)
        self.classes_, self._weights = sample.classes.copy(), sample.weights
        self.coef_, self.intercept_ = self.coef_[None], np.array([model.intercept])
        self.C_ = 1 / model.penalty
        self.loo_log_loss_, self.loo_probabilities_ = model.loss, expit(model.linear)
        held_out = np.abs(model.linear[model.problem.rows])
        self._record_scales(model.problem, max(_SPREAD_OF_LOG_ODDS, float(np.median(held_out))))
        return self

    def _tune(self, sample: Sample) -> GridModel:
        assert isinstance(sample, LabelledSample)
        ratios = self._check_ratios()
        model, doubts = self._tune_on_grid(weigh_classes(sample, self.class_weight), ratios)
        assert model is not None
        note_doubts(model.problem, doubts)
        return model

    def _training_sample(self) -> Sample:
        return replace(self._chosen().problem.sample, weights=self._weights)

    def _score_nested(self, sample: Sample, linear: Floats, lambdas: Floats) -> Nested:
        return score_classifier(self._model.problem.sample, linear, lambdas)

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return the log odds of `classes_[1]`."""
        return self._linear_predictor(X)[:, 0]

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the more probable class."""
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(np.intp)]

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return the probability of each of `classes_`: len(X) x 2."""
        return np.asarray(expit(np.outer(self.decision_function(X), [-1, 1])))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Return the logarithm of `predict_proba`."""
        return np.asarray(log_expit(np.outer(self.decision_function(X), [-1, 1])))

    def verify(self, folds: int | str | None = None) -> Verification:
        """Check the optimality conditions of the model and its folds, as `LassoLOO.verify` does."""
        count = self._folds_to_verify(folds)
        model: GridModel = self._model
        residuals = model.problem.sample.y - self.loo_probabilities_
        return model.verify(self.coef_[0], self.intercept_[0], residuals, count)

    def _summary(self) -> Summary:
        check_is_fitted(self)
        model, (first, second) = self._model, self.classes_.tolist()
        facts = [
            Fact("classes", f"{second!r} against {first!r}"),
            *classification_facts(model.problem, model.loss, model.linear, self._caveat()),
        ]
        return self._summarise("Logistic regression", facts, "the log odds")

    def _view(self) -> View:
        check_is_fitted(self)
        view = self._view_of_grid(self.loo_probabilities_)
        return replace(view, error_name="held-out log loss", classes=tuple(self.classes_.tolist()))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
