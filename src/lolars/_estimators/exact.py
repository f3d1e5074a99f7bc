"""The settings that the lasso has only where its curve is exact."""

import numbers
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._problem.validation import check_choice, check_flag
from .._results.model import Model
from .._select.relaxing import AUTO_SHARES
from .._select.rules import Rule
from .on_curve import CurveModel


class ExactModel(CurveModel):
    def __init__(
        self,
        *,
        parameter: str = "lambda",
        relax: float | str = 0.0,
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
        self.relax = relax

    def _check_parameter(self) -> str:
        return check_choice(self.parameter, "parameter", ("lambda", "t"))

    def _check_shares(self) -> tuple[float, ...]:
        relax: Any = self.relax
        if isinstance(relax, str) and relax == "auto":
            shares: tuple[float, ...] = AUTO_SHARES
        elif (
            isinstance(relax, numbers.Real)
            and not isinstance(relax, bool)
            and 0 <= float(relax) <= 1
        ):
            shares = (float(relax),) if relax else ()
        else:
            raise ValueError(f"relax must be a number from 0 to 1, or 'auto', not {relax!r}.")
        if shares and self._check_parameter() == "t":
            raise ValueError(
                "relax and parameter='t' cannot be combined: relax undoes a share of the penalty "
                "lambda, so that is what the folds must have in common."
            )
        if shares and check_flag(self.positive, "positive"):
            raise ValueError(
                "relax and positive cannot be combined: least squares on the lasso's columns can "
                "make a coefficient negative."
            )
        return shares

    def _adopt(self, model: Model, rule: Rule | None) -> None:
        super()._adopt(model, rule)
        self.relax_ = model.relax or 0.0
