"""The elastic net, tuned by exact leave-one-out."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._engine.curve.builder import Ending
from .._problem.validation import Sample, check_sample
from .._results.grid_model import GridModel
from .._results.model import Model
from .._results.summary import Summary, error_facts
from .._results.verification import Verification
from .._results.view import View
from .._runtime.callers import warn_caller
from .._runtime.warnings import PrecisionWarning
from .._runtime.workers import Workers
from .._select.rules import Choice, choose, standard_error
from .curved import CurvedModel, note_doubts
from .held_out import HeldOutRegressor
from .lasso import LassoLOO


class ElasticNetLOO(HeldOutRegressor, CurvedModel):
    """The elastic net, tuned by exact leave-one-out cross-validation.

    Minimises ½ Σ w_i (y_i − b − x_i'β)² + λ (ρ Σ f_j |β_j| + ½ (1 − ρ) Σ_{f_j > 0} β_j²). The path
    is curved: the errors are exact at the penalties tried, and the search is a refined grid. At
    ρ = 1 it is the lasso's exact curve.

    Parameters
    ----------
    l1_ratio : float or sequence of floats, default=0.5
        ρ, from 0 (ridge regression) to 1 (the lasso). Of a sequence, the one with the least error.
    lambdas : sequence of floats, default=None
        The penalties to try. None is a grid from the empty model down, refined around its best
        points.
    fit_intercept, penalty_factor, standardize, positive, max_features, n_jobs, verbose
        As in `LassoLOO`.
    select : {"min", "1se"}, default="min"
        The least error, or at that error's ratio, the most shrunk model within one standard error.

    Attributes
    ----------
    coef_, intercept_ : ndarray of shape (p,), float
    lambda_, alpha_, l1_ratio_ : float
        The chosen point. `sklearn.linear_model.ElasticNet(alpha=alpha_, l1_ratio=l1_ratio_)` fits
        the same model.
    loo_mse_, loo_r2_, loo_residuals_, loo_predictions_, notes_, n_features_in_, feature_names_in_
        As in `LassoLOO`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> model = ElasticNetLOO(standardize=True).fit(*load_diabetes(return_X_y=True))
    >>> round(model.loo_r2_, 2)
    0.49
    """

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Search the penalties and choose a model. Weights and groups are as in `LassoLOO`."""
        sample = check_sample(X, y, sample_weight, groups)
        model = self._tune(sample)
        self._record_columns(X)
        if isinstance(model, GridModel):
            self._adopt_grid(model)
            self._adopt_errors(model.problem, model.loss, model.residuals)
        else:
            self._adopt_point(model, 1.0, self._as_lasso(model).notes_)
            self._adopt_errors(model.problem, model.mse, model.residuals)
        self._record_scales(model.problem)
        if isinstance(model, Model) and model.source.ending is Ending.PRECISION:
            warn_caller(self.notes_[0], PrecisionWarning)
        return self

    def _tune(self, sample: Sample) -> GridModel | Model:
        ratios, lasso, least = self._check_ratios(), None, math.inf
        if ratios[0] == 1:
            lasso, least = self._tune_lasso(sample)
        on_grid, doubts = self._tune_on_grid(sample, ratios[ratios[0] == 1 :], least)
        model = on_grid or lasso
        assert model is not None
        note_doubts(model.problem, doubts)
        return model

    def _lasso(self) -> LassoLOO:
        settings = self.get_params()
        del settings["l1_ratio"], settings["lambdas"]
        return LassoLOO(**settings)

    def _tune_lasso(self, sample: Sample) -> tuple[Model | None, float]:
        """Choose on the exact curve. Return the model, and the least error that was allowed."""
        rule, lambdas = self._check_rule(), self._check_lambdas()
        model = self._lasso().set_params(select="min")._tune(sample)
        source, problem = model.source, model.problem
        if lambdas is None:
            if rule.select == "min":
                return model, model.mse
            with Workers(self.n_jobs, sample.is_tiny) as workers:
                return Model(source, choose(source, rule, workers), self.n_jobs), model.mse
        lambdas = lambdas[-lambdas <= source.domain[1]]
        if rule.max_features is not None:
            sizes = np.array([source.path.at(lambda_=penalty).size for penalty in lambdas])
            lambdas = lambdas[sizes <= rule.max_features]
        if len(lambdas) == 0:
            return None, math.inf
        errors = model.engine_errors(-lambdas)
        mse = np.einsum("ij,ij->j", errors, errors) / problem.total_weight
        best = int(mse.argmin())
        level = mse[best]
        if rule.select == "1se":
            level += standard_error(problem.data, problem.root_weights**2, errors[:, [best]])[0]
        place = int((mse <= level).argmax())
        choice = Choice([(-lambdas.item(place), 1.0)], errors[:, place].copy())
        return Model(source, choice, self.n_jobs), mse.item(best)

    def _as_lasso(self, model: Model) -> LassoLOO:
        lasso = self._lasso()
        lasso._keep(model)
        return lasso

    def verify(self, folds: int | str | None = None) -> Verification:
        """Check the optimality conditions of the model and its folds, as `LassoLOO.verify` does."""
        count = self._folds_to_verify(folds)
        result: Verification = self._model.verify(
            self.coef_, self.intercept_, self.loo_residuals_, count
        )
        return result

    def _summary(self) -> Summary:
        check_is_fitted(self)
        name = {0.0: "Ridge regression", 1.0: "Lasso"}.get(self.l1_ratio_, "Elastic net")
        errors = error_facts(self.loo_mse_, self.loo_r2_, self._caveat())
        return self._summarise(name, errors, "the prediction")

    def _view(self) -> View:
        check_is_fitted(self)
        if isinstance(self._model, Model):
            return self._as_lasso(self._model)._view()
        return self._view_of_grid(self.loo_predictions_)
