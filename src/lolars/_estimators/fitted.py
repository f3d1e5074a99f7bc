"""What a fitted estimator offers."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.design.design import Floats
from .._problem.validation import check_table, column_names, is_integer
from .._results.curve import Curve
from .._results.fold_models import fold_of_row
from .._results.intervals import Jackknife
from .._results.model import Model
from .._results.summary import notes_on, summarise
from .._results.verification import Verification
from .._runtime.workers import Workers
from .._select.rules import Choice, Rule, standard_error

_FOLDS_TO_VERIFY = 200
_ERRORS_AT_ONCE = 4_000_000


class FittedLasso(RegressorMixin, BaseEstimator):
    curve_: Curve | None

    def _adopt(self, model: Model, rule: Rule | None) -> None:
        problem = model.source.problem
        self._model, self._rule = model, rule
        self.coef_, self.intercept_ = model.coef.copy(), model.intercept
        self.lambda_, self.t_ = model.penalty, model.norm
        self.alpha_ = model.penalty / problem.total_weight
        self.loo_mse_ = model.mse
        self.loo_residuals_ = model.residuals.copy()
        self.loo_predictions_ = problem.sample.y - model.residuals
        variance = problem.spreads.item(-1) ** 2 / problem.total_weight
        self.loo_r2_ = 1 - model.mse / variance if variance else float("nan")
        self.notes_ = notes_on(model, rule)

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        table = check_table(X, column_names(X))
        validate_data(self, X, reset=False, skip_check_array=True)
        return table

    def _positions(self, x: ArrayLike) -> Floats:
        check_is_fitted(self)
        if self.curve_ is None:
            raise ValueError("This needs the curve, which store_curve=False did not keep.")
        return self.curve_._positions(x)

    def predict(self, X: ArrayLike) -> Floats:
        """Predict with the chosen model."""
        return np.asarray(self._new_rows(X) @ self.coef_ + self.intercept_)

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> Floats:
        """Return jackknife+ prediction bounds, len(X) x 2.

        Their guarantee is for a penalty fixed in advance and exchangeable rows. With fewer than
        level / (1 − level) rows they are infinite.
        """
        table = self._new_rows(X)
        return self._jackknife().interval(table, level)

    def _jackknife(self) -> Jackknife:
        return self._model.jackknife()

    def residuals(self, x: ArrayLike) -> Floats:
        """Return the n held-out errors at the value x of the parameter; n x len(x) for an array."""
        positions = self._positions(x)
        source, problem = self._model.source, self._model.source.problem
        errors = self._model.engine_errors(positions)
        if len(problem.rows) == len(problem.sample.y):
            errors /= problem.root_weights[:, None]
        else:
            choices = map(Choice, ([(stop, 1.0)] for stop in positions.tolist()), errors.T)
            errors = np.transpose([Model(source, c, self._model.n_jobs).residuals for c in choices])
        return errors.reshape(len(problem.sample.y), *np.shape(x))

    def standard_error(self, x: ArrayLike) -> Any:
        """Return the standard error of the curve at x, as `select="1se"` uses it."""
        positions = self._positions(x)
        problem = self._model.source.problem
        out, step = np.empty(len(positions)), max(_ERRORS_AT_ONCE // len(problem.rows), 1)
        for first in range(0, len(out), step):
            errors = self._model.engine_errors(positions[first : first + step])
            out[first : first + step] = standard_error(
                problem.data, problem.root_weights**2, errors
            )
        return out.reshape(np.shape(x))[()]

    def at(self, x: float) -> Self:
        """Return a fitted copy at another value of the parameter, with no new fit."""
        if np.ndim(x) != 0 or not np.isfinite(x):
            raise ValueError(f"at() takes one finite value, not {x!r}.")
        positions = self._positions(x)
        source = self._model.source
        choice = Choice([(float(positions[0]), 1.0)], self._model.engine_errors(positions)[:, 0])
        other = copy.copy(self)
        other._adopt(Model(source, choice, self._model.n_jobs), None)
        return other

    def fold_coefficients(self) -> tuple[sparse.csr_array, Floats]:
        """Return the folds' coefficients (folds x p, sparse) and intercepts at the chosen point.

        Folds are in the order of the rows, or of the sorted group labels. The first call walks
        the folds to that point again, which takes at most about as long as the fit.
        """
        check_is_fitted(self)
        return self._model.folds.coefs.copy(), self._model.folds.intercepts.copy()

    def selection_frequency(self) -> Floats:
        """Return, for each column, the share of the folds in which its coefficient is not 0."""
        check_is_fitted(self)
        folds = self._model.folds
        coefs = folds.coefs[np.flatnonzero(folds.has_weight)]
        return np.asarray(np.bincount(coefs.indices, minlength=coefs.shape[1]) / coefs.shape[0])

    def influence(self) -> Floats:
        """Return how far leaving out each row (or its group) moves the fit.

        That is the root mean square change in the fitted values of all rows, in y's units.
        """
        check_is_fitted(self)
        return self._model.folds.influence[fold_of_row(self._model.source.problem)]

    def summary(self) -> str:
        """Return a readable account of the fit."""
        frequency = self.selection_frequency()
        return summarise(self._model, self._rule, self.loo_r2_, frequency, self.notes_)

    def verify(self, folds: int | str | None = None) -> Verification:
        """Check the optimality conditions of the model and its folds, in plain NumPy.

        `folds` is how many to check, or "all"; by default up to 200, from the most influential to
        the least. The check reads the X that was given to `fit`, which must not have changed. For
        an average it checks the model that has the most weight.
        """
        check_is_fitted(self)
        count: Any = _FOLDS_TO_VERIFY if folds is None else folds
        count = len(self.loo_residuals_) if count == "all" else count
        if not is_integer(count) or count < 0:
            raise ValueError(f"folds must be a count, 'all' or None, not {folds!r}.")
        model, source = self._model, self._model.source
        if len(model.stops) == 1:
            return model.verify(self.coef_, self.intercept_, self.loo_residuals_, count)
        position, _ = model.heaviest_stop()
        with Workers(model.n_jobs) as workers:
            errors = source.errors_at(np.array([position]), workers)[:, 0]
        part = Model(source, Choice([(position, 1.0)], errors), model.n_jobs)
        # Whatever has been done to the average's attributes is done to the part's.
        return part.verify(
            part.coef + (self.coef_ - model.coef),
            part.intercept + (self.intercept_ - model.intercept),
            part.residuals + (self.loo_residuals_ - model.residuals),
            count,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
