"""What the lasso's estimators share: a model chosen on a piecewise quadratic curve."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._engine.curve.builder import Ending
from .._engine.design.design import Floats
from .._problem.fold_checks import check_folds
from .._problem.reduction import Problem, reduce_problem
from .._problem.validation import Sample, check_amount, check_choice, check_flag
from .._results.curve import Curve
from .._results.model import Model
from .._results.relaxed import RelaxedModel
from .._results.summary import notes_on
from .._results.verification import Verification
from .._results.view import Piecewise
from .._runtime.callers import warn_caller
from .._runtime.memory import NotEnoughMemory
from .._runtime.warnings import PrecisionWarning
from .._runtime.workers import Workers
from .._select.relaxing import choose_relaxed
from .._select.rules import Rule, choose, standard_error
from .._select.source import MEMORY_ADVICE, SLOW_ADVICE, CurveSource
from .base import PenalisedModel

_ERRORS_AT_ONCE = 4_000_000
_LAST_MEMORY_ADVICE = (
    "Even with store_curve=False it needs a few times the size of X. Try early_exit, LassoALO or "
    "fewer threads."
)


class CurveModel(PenalisedModel):
    _model: Model
    _approximate = False
    curve_: Curve | None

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

    def _check_rule(self) -> Rule:
        select = check_choice(self.select, "select", ("min", "1se", "average"))
        within = check_amount(self.within, "within")
        if within and select != "min":
            raise ValueError(f"within applies to select='min' only, not to select={select!r}.")
        self._check_shared_settings()
        return Rule(select, within, self.max_features)

    def _check_parameter(self) -> str:
        return "lambda"

    def _check_early_exit(self) -> float | None:
        if self.early_exit is None:
            return None
        early_exit = check_amount(self.early_exit, "early_exit", may_be_infinite=True)
        return None if early_exit == np.inf else early_exit

    def _check_shares(self) -> tuple[float, ...]:
        """Return the shares of the shrinkage that may be undone: none, for the plain lasso."""
        return ()

    def _check_settings(self) -> tuple[Rule, float | None, bool, bool, tuple[float, ...]]:
        rule, early_exit = self._check_rule(), self._check_early_exit()
        by_norm, store = self._check_parameter() == "t", check_flag(self.store_curve, "store_curve")
        return rule, early_exit, by_norm, store, self._check_shares()

    def _advice(self) -> str:
        if self.early_exit is not None:
            return super()._advice()
        return SLOW_ADVICE

    def _reduce(self, sample: Sample, workers: Workers) -> Problem:
        problem = reduce_problem(sample, self._check_options(sample), workers, self._approximate)
        check_folds(problem)
        return problem

    def _tune(self, sample: Sample) -> Model:
        rule, early_exit, by_norm, store, shares = self._check_settings()
        try:
            with Workers(self.n_jobs, sample.is_tiny) as workers:
                problem = self._reduce(sample, workers)
                settings = self._approximate, by_norm, early_exit, store, bool(self.verbose)
                source = CurveSource(
                    problem, *settings, skips=not shares, precedent=self._precedent
                )
                if not shares:
                    return Model(source, choose(source, rule, workers), self.n_jobs)
                relaxed = source.retrying(lambda: choose_relaxed(source, rule, shares, workers))
                return RelaxedModel(source, relaxed, self.n_jobs)
        except NotEnoughMemory:
            raise
        except MemoryError:
            advice = MEMORY_ADVICE if store else _LAST_MEMORY_ADVICE
            raise NotEnoughMemory(f"The fit ran out of memory. {advice}") from None

    def _fit(self, X: Any, sample: Sample) -> None:
        self._finish(X, self._tune(sample))
        for doubt in self._doubts:
            warn_caller(doubt, PrecisionWarning)

    def _finish(self, X: Any, model: Model) -> None:
        """Become the fit that `_tune` made. Notes that deserve a warning are kept in `_doubts`."""
        self._record_columns(X)
        self._keep(model)
        self._keep_scales(model.problem)
        ended = model.source.ending is Ending.PRECISION
        self._doubts = model.problem.doubts + self.notes_[: int(ended)]

    def _keep(self, model: Model) -> None:
        """Store a model that `_tune` chose, with its path and curve."""
        source, parameter = model.source, self._check_parameter()
        self.parameter_, self.path_, self.curve_ = parameter, source.path, None
        if source.store and isinstance(model, RelaxedModel) and model.relax:
            self.curve_ = Curve._jumping(model.curve_chunks, source)
        elif source.store:
            self.curve_ = Curve._on_demand(source, model.n_jobs)
        self._adopt(model, self._check_rule())

    def _adopt(self, model: Model, rule: Rule | None) -> None:
        self._model, self._rule = model, rule
        self.coef_, self.intercept_ = model.coef.copy(), model.intercept
        self.lambda_, self.t_ = model.penalty, model.norm
        self.alpha_ = model.penalty / model.problem.total_weight
        self.notes_ = notes_on(model, rule)

    def _positions(self, x: ArrayLike) -> Floats:
        self._chosen()
        if self.curve_ is None:
            raise ValueError("This needs the curve, which store_curve=False did not keep.")
        return self.curve_._positions(x)

    def at(self, x: float) -> Self:
        """Return a fitted copy at another value of the parameter, with no new fit."""
        if np.ndim(x) != 0 or not np.isfinite(x):
            raise ValueError(f"at() takes one finite value, not {x!r}.")
        position = float(self._positions(x)[0])
        other = copy.copy(self)
        other._adopt(self._model.at(position), None)
        other._remember_point(x)
        return other

    def _standard_error(self, x: ArrayLike) -> Any:
        positions = self._positions(x)
        problem = self._model.source.problem
        out, step = np.empty(len(positions)), max(_ERRORS_AT_ONCE // len(problem.rows), 1)
        for first in range(0, len(out), step):
            errors = self._model.engine_errors(positions[first : first + step])
            out[first : first + step] = standard_error(
                problem.data, problem.root_weights**2, errors
            )
        return out.reshape(np.shape(x))[()]

    def _piecewise(self, residuals: Callable[[Floats], Floats] | None) -> Piecewise:
        model, spread = self._model, self._standard_error
        relax, averaged = model.relax or 0.0, len(model.stops) > 1
        return Piecewise(model.source, self.curve_, self.t_, spread, residuals, relax, averaged)

    def _held_out_errors(self) -> Floats:
        return self._model.residuals

    def verify(self, folds: int | str | None = None) -> Verification:
        """Check the optimality conditions of the model and its folds, in plain NumPy.

        `folds` is how many to check, or "all"; by default up to 200, from the most influential to
        the least. The check reads the X that was given to `fit`, which must not have changed. For
        an average it checks the model that has the most weight.
        """
        count = self._folds_to_verify(folds)
        model, residuals = self._model, self._held_out_errors()
        if len(model.stops) == 1:
            return model.verify(self.coef_, self.intercept_, residuals, count)
        part = model.heaviest()
        # Whatever has been done to the average's attributes is done to the part's.
        return part.verify(
            part.coef + (self.coef_ - model.coef),
            part.intercept + (self.intercept_ - model.intercept),
            part.residuals + (residuals - model.residuals),
            count,
        )
