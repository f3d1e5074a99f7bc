"""The settings that the lasso has only where its curve is exact."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._problem.validation import check_choice
from .on_curve import CurveModel


class ExactModel(CurveModel):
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

    def _check_parameter(self) -> str:
        return check_choice(self.parameter, "parameter", ("lambda", "t"))
