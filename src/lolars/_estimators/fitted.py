"""What a lasso that holds out the user's own rows offers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._engine.design.design import Floats
from .._results.fold_models import fold_of_row
from .._results.model import Model
from .._results.summary import Summary, summarise_lasso
from .._results.verification import Verification
from .._results.view import Piecewise, View
from .._runtime.workers import Workers
from .._select.rules import Choice, Rule, standard_error
from .held_out import HeldOutRegressor
from .on_curve import CurveModel

_ERRORS_AT_ONCE = 4_000_000


class FittedLasso(HeldOutRegressor, CurveModel):
    _model: Model

    def _adopt(self, model: Model, rule: Rule | None) -> None:
        super()._adopt(model, rule)
        self._adopt_errors(model.problem, model.mse, model.residuals)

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

    def influence(self) -> Floats:
        """Return how far leaving out each row (or its group) moves the fit.

        That is the root mean square change in the fitted values of all rows, in y's units.
        """
        check_is_fitted(self)
        return self._model.folds.influence[fold_of_row(self._model.source.problem)]

    def _summary(self) -> Summary:
        frequency, has_nested = self.selection_frequency(), hasattr(self, "nested")
        return summarise_lasso(
            self._model, self._rule, self.loo_r2_, frequency, self.notes_, has_nested=has_nested
        )

    def _view(self) -> View:
        model, averaged = self._model, len(self._model.stops) > 1
        path = Piecewise(
            model.source, self.curve_, self.t_, self.standard_error, self.residuals, 0.0, averaged
        )
        return View(model.problem, path, self.coef_, self.lambda_, model.mse, self.loo_predictions_)

    def verify(self, folds: int | str | None = None) -> Verification:
        """Check the optimality conditions of the model and its folds, in plain NumPy.

        `folds` is how many to check, or "all"; by default up to 200, from the most influential to
        the least. The check reads the X that was given to `fit`, which must not have changed. For
        an average it checks the model that has the most weight.
        """
        count = self._folds_to_verify(folds)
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
