"""The lasso, tuned by generalised cross-validation."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._engine.design.design import Floats
from .._problem.reduction import Problem, reduce_problem
from .._problem.rotation import rotate
from .._problem.validation import Sample, check_sample
from .._results.model import Model
from .._results.summary import (
    Summary,
    coefficients_of,
    data_fact,
    error_facts,
    optimism,
    path_facts,
)
from .._results.view import View
from .._runtime.workers import Workers
from .._select.rules import Rule
from .exact import ExactModel


class LassoGCV(RegressorMixin, ExactModel):
    """The lasso, tuned by exact leave-one-out on rows rotated to have nearly equal leverages.

    Use it where X is near diagonal, as in denoising and deblurring: there a row that is left out
    takes its column's information with it, and `LassoLOO` can shrink far too much. The path is the
    same, and only the curve differs. With no intercept and no `standardize`, the fit is the same
    after any orthogonal mixing of the rows, if X's singular values are distinct.

    The parameters are those of `LassoLOO`.

    Attributes
    ----------
    gcv_mse_ : float
        The curve's value for the chosen model, on the scale of `LassoLOO`'s `loo_mse_`.
    coef_, intercept_, lambda_, t_, alpha_, relax_, curve_, path_, parameter_, notes_
        As in `LassoLOO`. There is nothing about single rows, since the folds are mixtures of them.

    Examples
    --------
    >>> import numpy as np
    >>> y = np.random.default_rng(0).normal(size=100) + 10 * (np.arange(100) < 5)
    >>> model = LassoGCV(fit_intercept=False).fit(np.eye(100), y)
    >>> bool((model.coef_[:5] > 6).all())
    True
    """

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Rotate the rows, compute the curve and choose a model. Sparse X is made dense."""
        self._fit(X, check_sample(X, y, sample_weight))
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Predict with the chosen model."""
        return self._linear_predictor(X)

    def _reduce(self, sample: Sample, workers: Workers) -> Problem:
        return rotate(reduce_problem(sample, self._check_options(sample), workers), workers)

    def _training_table(self) -> Floats:
        return self._training_sample().X  # it cannot be made again from the rotated rows

    def _adopt(self, model: Model, rule: Rule | None) -> None:
        super()._adopt(model, rule)
        self.gcv_mse_ = model.mse

    def _summary(self) -> Summary:
        model, rule = self._chosen(), self._rule
        facts = [
            data_fact(model.problem),
            *path_facts(model, rule, model.relax),
            *error_facts(model.mse, None, "" if rule is None else optimism(False), "GCV"),
        ]
        return Summary(
            f"{'Relaxed lasso' if model.relax else 'Lasso'} by generalised cross-validation (GCV)",
            facts,
            coefficients_of(model.problem, model.coef, model.intercept, None),
            None,
            self.notes_,
        )

    def _view(self) -> View:
        model, path = self._chosen(), self._piecewise(None)
        name = "GCV mean squared error"
        return View(model.problem, path, self.coef_, self.lambda_, model.mse, None, name)
