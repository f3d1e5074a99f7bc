"""What a lasso that holds out the user's own rows offers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.curve.precedent import Precedent
from .._engine.design.design import Floats
from .._results.fold_models import fold_of_row
from .._results.model import Model
from .._results.summary import Summary, summarise_lasso
from .._results.view import View
from .._select.rules import Rule
from .held_out import HeldOutRegressor
from .on_curve import CurveModel


class FittedLasso(HeldOutRegressor, CurveModel):
    _model: Model

    def _adopt(self, model: Model, rule: Rule | None) -> None:
        super()._adopt(model, rule)
        self._adopt_errors(model.problem, model.mse, model.residuals)
        self.__dict__.pop("_nested", None)

    def residuals(self, x: ArrayLike) -> Floats:
        """Return the n held-out errors at the value x of the parameter; n x len(x) for an array."""
        positions = self._positions(x)
        residuals = self._model.residuals_at(positions)
        return residuals.reshape(len(residuals), *np.shape(x))

    def standard_error(self, x: ArrayLike) -> Any:
        """Return the standard error of the curve at x, as `select="1se"` uses it."""
        return self._standard_error(x)

    def influence(self) -> Floats:
        """Return how far leaving out each row (or its group) moves the fit.

        That is the root mean square change in the fitted values of all rows, in y's units.
        """
        model: Model = self._chosen()
        return model.folds.influence[fold_of_row(model.problem)]

    def _as_precedent(self) -> Precedent | None:
        return self._model.source.as_precedent()

    def _held_out_errors(self) -> Floats:
        return self.loo_residuals_

    def _summary(self) -> Summary:
        model, frequency = self._chosen(), self.selection_frequency()
        return summarise_lasso(
            model,
            self._rule,
            self.loo_r2_,
            frequency,
            self.notes_,
            relax=model.relax,
            has_nested=True,
            nested=self._nested_facts(),
        )

    def _view(self) -> View:
        model, path = self._chosen(), self._piecewise(self.residuals)
        return View(model.problem, path, self.coef_, self.lambda_, model.mse, self.loo_predictions_)
