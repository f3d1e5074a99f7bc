"""The lasso, tuned by exact leave-one-out."""

from collections.abc import Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from .._problem.validation import check_choice, check_sample
from .alo import LassoALO as LassoALO
from .fitted import FittedLasso


class LassoLOO(FittedLasso):
    """The lasso, tuned by exact leave-one-out cross-validation.

    Minimises ½ Σ w_i (y_i − b − x_i'β)² + λ Σ f_j |β_j| + ½ γ Σ_{f_j > 0} β_j² for every λ, with
    and without each row, and chooses on the resulting piecewise quadratic curve of held-out error.

    Parameters
    ----------
    parameter : {"lambda", "t"}, default="lambda"
        What the folds share: the penalty λ, or the norm t = Σ f_j |β_j|.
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
        The chosen point. `sklearn.linear_model.Lasso(alpha=alpha_)` fits the same model.
    loo_mse_, loo_r2_ : float
        The held-out error there, and the share of y's variance that it leaves explained.
    loo_residuals_, loo_predictions_ : ndarray of shape (n,)
    curve_ : Curve or None
    path_ : Path
    parameter_ : str
    notes_ : tuple of str
        Whether the curve ended early, and whether the choice lies at one of its ends.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> model = LassoLOO(standardize=True).fit(*load_diabetes(return_X_y=True))
    >>> round(model.lambda_, 1), round(model.loo_mse_, 1)
    (466.3, 2993.8)
    """

    def __init__(
        self,
        *,
        parameter: str = "lambda",
        fit_intercept: bool = True,
        penalty_factor: ArrayLike | Mapping[Any, float] | None = None,
        penalty_matrix: ArrayLike | None = None,
        standardize: bool = False,
        positive: bool = False,
        ridge: float = 0.0,
        early_exit: float | None = None,
        select: str = "min",
        within: float = 0.0,
        max_features: int | None = None,
        store_curve: bool = True,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            fit_intercept=fit_intercept,
            penalty_factor=penalty_factor,
            penalty_matrix=penalty_matrix,
            standardize=standardize,
            positive=positive,
            ridge=ridge,
            early_exit=early_exit,
            select=select,
            within=within,
            max_features=max_features,
            store_curve=store_curve,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.parameter = parameter

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Compute the curve and choose a model.

        A fold leaves out a whole row whatever its weight, or with `groups` all the rows that share
        a label. Sparse X is made dense.
        """
        self._fit(X, check_sample(X, y, sample_weight, groups))
        return self

    def _check_parameter(self) -> str:
        return check_choice(self.parameter, "parameter", ("lambda", "t"))
