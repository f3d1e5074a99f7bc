"""The scikit-learn estimators: validate, call, store."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import validate_data

from .._engine.curve.builder import Ending
from .._engine.curve.exact import RestartNeeded
from .._problem.fold_checks import check_folds
from .._problem.options import check_options
from .._problem.reduction import reduce_problem
from .._problem.validation import (
    check_amount,
    check_choice,
    check_flag,
    check_sample,
    is_integer,
    is_plain,
)
from .._results.curve import Curve
from .._results.model import Model
from .._runtime.memory import NotEnoughMemory
from .._runtime.warnings import LeverageWarning, PrecisionWarning
from .._runtime.workers import Workers
from .._select.rules import Choice, Rule, choose
from .._select.source import MEMORY_ADVICE, CurveSource
from .fitted import FittedLasso

_LAST_MEMORY_ADVICE = (
    "Even with store_curve=False it needs a few times the size of X. Try early_exit, LassoALO or "
    "fewer threads."
)
# ALO divides by 1 − h. It is doubted if one leverage passes the first of these, or their mean
# passes the second.
_HIGH_LEVERAGE = 0.95
_HIGH_MEAN_LEVERAGE = 0.6


class _Lasso(FittedLasso):
    def __init__(
        self,
        *,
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
        self.fit_intercept = fit_intercept
        self.penalty_factor = penalty_factor
        self.penalty_matrix = penalty_matrix
        self.standardize = standardize
        self.positive = positive
        self.ridge = ridge
        self.early_exit = early_exit
        self.select = select
        self.within = within
        self.max_features = max_features
        self.store_curve = store_curve
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> tuple[Rule, float | None]:
        select = check_choice(self.select, "select", ("min", "1se", "average"))
        within = check_amount(self.within, "within")
        if within and select != "min":
            raise ValueError(f"within applies to select='min' only, not to select={select!r}.")
        most = self.max_features
        if most is not None and not (is_integer(most) and most >= 0):
            raise ValueError(f"max_features must be None or an integer from 0 up, not {most!r}.")
        if self.n_jobs is not None and not (is_integer(self.n_jobs) and self.n_jobs != 0):
            raise ValueError(f"n_jobs must be None or a non-zero integer, not {self.n_jobs!r}.")
        check_flag(self.store_curve, "store_curve")
        if not is_integer(self.verbose):
            check_flag(self.verbose, "verbose")
        early_exit = self.early_exit
        if early_exit is not None:
            early_exit = check_amount(early_exit, "early_exit", may_be_infinite=True)
        return Rule(select, within, most), None if early_exit == np.inf else early_exit

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, parameter: str, approximate: bool
    ) -> None:
        rule, early_exit = self._check_settings()
        sample = check_sample(X, y, sample_weight, groups)
        options = check_options(
            sample,
            fit_intercept=self.fit_intercept,
            penalty_factor=self.penalty_factor,
            penalty_matrix=self.penalty_matrix,
            standardize=self.standardize,
            positive=self.positive,
            ridge=self.ridge,
        )
        try:
            with Workers(self.n_jobs, sample.is_tiny) as workers:
                problem = reduce_problem(sample, options, workers, wants_q=approximate)
                check_folds(problem)
                source = CurveSource(
                    problem,
                    approximate,
                    parameter == "t",
                    early_exit,
                    bool(self.store_curve),
                    bool(self.verbose),
                )
                model = Model(source, _choose_with_restarts(source, rule, workers), self.n_jobs)
        except NotEnoughMemory:
            raise
        except MemoryError:
            advice = MEMORY_ADVICE if self.store_curve else _LAST_MEMORY_ADVICE
            raise NotEnoughMemory(f"The fit ran out of memory. {advice}") from None

        if is_plain(X):
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
        else:
            validate_data(self, X, skip_check_array=True)
        self.parameter_, self.path_, self.curve_ = parameter, source.path, None
        if source.chunks is not None:
            self.curve_ = Curve(source.chunks, parameter, source.ending is Ending.COMPLETE)
        self._adopt(model, rule)
        if source.ending is Ending.PRECISION:
            warnings.warn(self.notes_[0], PrecisionWarning, stacklevel=3)


def _choose_with_restarts(source: CurveSource, rule: Rule, workers: Workers) -> Choice:
    while True:
        try:
            return choose(source, rule, workers)
        except RestartNeeded as doubt:
            # An unanchored fold cannot be unconfirmed again, so this ends.
            source.unanchored.update(doubt.folds)


class LassoLOO(_Lasso):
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
        parameter = check_choice(self.parameter, "parameter", ("lambda", "t"))
        self._fit(X, y, sample_weight, groups, parameter, approximate=False)
        return self


class LassoALO(_Lasso):
    """The lasso, tuned by approximate leave-one-out cross-validation, in λ.

    Every fold is taken to keep the full data's active set and signs. The curve costs little more
    than the path, and is close to the exact one when leverages are small. It jumps at the path's
    knots. When leverages at the chosen point are near 1, `fit` gives a `LeverageWarning`.

    The parameters and attributes are those of `LassoLOO`, without `parameter`.
    """

    __metadata_request__fit: ClassVar = {"groups": UNUSED}

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Compute the approximate curve and choose a model. `groups` must be None."""
        if groups is not None:
            raise ValueError("LassoALO leaves out single rows only: for groups, use LassoLOO.")
        self._fit(X, y, sample_weight, None, "lambda", approximate=True)
        if doubt := self._doubt():
            self.notes_ += (f"{doubt} Use LassoLOO for the exact curve.",)
            warnings.warn(self.notes_[-1], LeverageWarning, stacklevel=2)
        return self

    def _doubt(self) -> str | None:
        source = self._model.source
        data = source.problem.data
        assert source.approximation is not None
        point = next(source.approximation.points(self._model.heaviest_stop()[:1], Workers()))
        mean, largest = point.mean_leverage, point.largest_leverage
        if self._model.size and (largest > _HIGH_LEVERAGE or mean > _HIGH_MEAN_LEVERAGE):
            return (
                f"Leverages at the chosen point are near 1 (mean {mean:.2f}, largest "
                f"{largest:.3f}), where the approximation is not to be trusted."
            )
        if source.undefined_from is not None and source.path.at(
            lambda_=-source.undefined_from
        ).size < _HIGH_MEAN_LEVERAGE * (data.design.rows - len(data.basis) - 1):
            return (
                f"Some row's leverage is 1 from lambda = {-source.undefined_from:.6g}, where the "
                "approximation is undefined, so better models may have been passed over."
            )
        return None
