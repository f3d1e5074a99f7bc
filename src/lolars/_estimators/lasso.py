"""The lasso, tuned by exact leave-one-out."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._engine.design.design import Floats
from .._problem.rotation import is_near_diagonal
from .._problem.validation import check_sample
from .._results.model import Model
from .._runtime.callers import warn_caller
from .._runtime.warnings import PrecisionWarning
from .alo import LassoALO as LassoALO
from .exact import ExactModel
from .fitted import FittedLasso
from .targets import fit_targets, has_several_targets

_NEAR_DIAGONAL = (
    "X is near diagonal: a row that is left out takes most of what is known about its column with "
    "it, so leave-one-out can shrink far too much. LassoGCV is made for such data."
)
_A_ROW_EACH = ("coef_", "intercept_", "lambda_", "t_", "alpha_", "relax_", "loo_mse_", "loo_r2_")
_A_COLUMN_EACH = ("loo_predictions_", "loo_residuals_")


class LassoLOO(FittedLasso, ExactModel):
    """The lasso, tuned by exact leave-one-out cross-validation.

    Minimises ½ Σ w_i (y_i − b − x_i'β)² + λ Σ f_j |β_j| + ½ γ Σ_{f_j > 0} β_j² for every λ, with
    and without each row, and chooses on the resulting piecewise quadratic curve of held-out error.

    Parameters
    ----------
    parameter : {"lambda", "t"}, default="lambda"
        What the folds share: the penalty λ, or the norm t = Σ f_j |β_j|.
    relax : float or "auto", default=0.0
        The share of the shrinkage to undo: 0 is the lasso, and 1 least squares on its columns.
        "auto" chooses it together with λ. The relaxed curve jumps, and its least point chooses
        badly, so the rules smooth it and lean towards more shrinkage. It needs the whole curve
        or an `early_exit`, and cannot be combined with `parameter="t"` or `positive`.
    fit_intercept : bool, default=True
    penalty_factor : array of shape (p,) or mapping, default=None
        f, used as given. A mapping is from column name (or index) to factor, and others get 1.
        0 leaves a column unpenalised, and `inf` leaves it out.
    penalty_matrix : array of shape (m, p), default=None
        D of full row rank: the penalty is λ‖Dβ‖₁.
    standardize : bool, default=False
        Penalise on columns scaled to unit standard deviation, computed once from all rows.
        Coefficients come back in the data's units.
    positive : bool, default=False
        Keep penalised coefficients at 0 or above.
    ridge : float, default=0.0
        γ, a fixed ridge term.
    early_exit : float, default=None
        End the curve where it first exceeds (1 + this) times its minimum so far.
    select : {"min", "1se", "average"}, default="min"
        The global minimum; the most shrunk model within one standard error of it; or the path's
        models averaged with weights from the curve.
    within : float, default=0.0
        With "min": the most shrunk model whose error is within this fraction of the minimum.
    max_features : int, default=None
        Choose only among models with at most this many non-zero penalised coefficients.
    store_curve : bool, default=True
        False keeps neither the curve nor the folds' error paths, for least memory.
    n_jobs : int, default=-1
        Threads. The result does not depend on them.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    coef_, intercept_ : ndarray of shape (p,), float
    lambda_, t_, alpha_ : float
        The chosen point. `sklearn.linear_model.Lasso(alpha=alpha_)` fits the same lasso.
    relax_ : float
        The share used; for an average, its mean. `curve_`, `residuals`, `at` and the folds' models
        are those of this share, and `path_` is the lasso's.
    loo_mse_, loo_r2_ : float
        The held-out error there, and the share of y's variance that it leaves explained.
    loo_residuals_, loo_predictions_ : ndarray of shape (n,)
    curve_ : Curve or None
    path_ : Path
    parameter_ : str
    notes_ : tuple of str
        Whether the curve ended early, and whether the choice lies at one of its ends.
    estimators_ : list of LassoLOO
        With m > 1 targets, the fit of each. `coef_` is then m x p, the numbers above have m
        entries, and the residuals and predictions have m columns. Ask these for everything else.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> model = LassoLOO(standardize=True).fit(*load_diabetes(return_X_y=True))
    >>> round(model.lambda_, 1), round(model.loo_mse_, 1)
    (466.3, 2993.8)
    """

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Compute the curve and choose a model.

        A fold leaves out a whole row whatever its weight, or with `groups` all the rows that share
        a label. Sparse X is made dense. If y has several columns, each is tuned on its own.
        """
        if has_several_targets(y):
            self._adopt_targets(X, *fit_targets(self, X, y, sample_weight, groups))
        else:
            self._fit(X, check_sample(X, y, sample_weight, groups))
        return self

    def _keep(self, model: Model) -> None:
        super()._keep(model)
        sample = model.problem.sample
        if sample.groups is None and is_near_diagonal(sample.X):
            self.notes_ += (_NEAR_DIAGONAL,)

    def _adopt_targets(self, X: Any, estimators: list[Self], names: list[str]) -> None:
        self._record_columns(X)
        self.estimators_, self.parameter_ = estimators, estimators[0].parameter_
        for attribute in _A_ROW_EACH + _A_COLUMN_EACH:
            values = [getattr(estimator, attribute) for estimator in estimators]
            setattr(self, attribute, np.stack(values, axis=int(attribute in _A_COLUMN_EACH)))
        if hasattr(self, "feature_names_in_"):
            for estimator in estimators:
                estimator.feature_names_in_ = self.feature_names_in_
        self.notes_ = _by_target([estimator.notes_ for estimator in estimators], names)
        for doubt in _by_target([estimator._doubts for estimator in estimators], names):
            warn_caller(doubt, PrecisionWarning)

    def _warn_of_extrapolation(self, table: Any, predictions: Floats) -> None:
        if predictions.ndim == 1:
            return super()._warn_of_extrapolation(table, predictions)
        for estimator, column in zip(self.estimators_, predictions.T, strict=True):
            estimator._warn_of_extrapolation(table, column)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _by_target(notes: list[tuple[str, ...]], names: list[str]) -> tuple[str, ...]:
    """State once what holds for every target, and name the target of the rest."""
    common = [note for note in notes[0] if all(note in own for own in notes)]
    named = zip(names, notes, strict=True)
    rest = [f"Target {name}: {note}" for name, own in named for note in own if note not in common]
    return (*common, *rest)
