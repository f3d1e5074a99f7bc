"""An independent check of a point of a curved path: the lasso's, with another loss and refit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from .._engine.design.design import Floats
from .._problem.options import Options
from .._problem.validation import Sample
from .verification import Conditions, FoldModel

# A direction with less than this share of the greatest curvature is flat.
_FLAT = 1e-12


class CurvedConditions(Conditions):
    """The log loss has the gradient of squared error, with y less the probability as residual."""

    def __init__(self, sample: Sample, options: Options, logistic: bool) -> None:
        super().__init__(sample, options)
        self.labels = sample.y if logistic else None

    def residuals(self, coef: Floats, intercept: float) -> tuple[Floats, float]:
        residuals, blur = super().residuals(coef, intercept)
        if self.labels is not None:
            residuals = self.labels - expit(self.X @ coef + (intercept + self.x_mean @ coef))
        return residuals, blur

    def _refit_moves(
        self, folds: list[FoldModel], penalty: float | None, norm: float | None
    ) -> Iterator[float]:
        """Yield, for each fold, how far a Newton step with the same signs moves its errors."""
        assert penalty is not None
        fixed = int(self.options.fit_intercept)
        for held, coef, intercept in folds:
            used = np.flatnonzero(coef)
            residuals, _ = self.residuals(coef, intercept)
            slopes = np.ones(len(residuals))
            if self.labels is not None:
                slopes = np.abs(residuals) * (1 - np.abs(residuals))
            columns = np.column_stack(
                [np.ones((len(slopes), fixed)), self.X[:, used] / self.unit[used]]
            )
            terms = np.append(np.zeros(fixed), (coef * self.unit)[used])
            factors = np.append(np.zeros(fixed), self.factors[used])
            weights, ridge = self.weights * ~held, self.options.ridge
            pull = (weights * residuals) @ columns - ridge * terms * (factors > 0)
            pull -= penalty * factors * np.sign(terms)
            roots = np.sqrt(weights * slopes)[:, None]
            step = _newton_step(columns * roots, pull, factors > 0, ridge)
            crossing = (penalty * factors > 0) & (terms * (terms + step) < 0)
            step *= (-terms[crossing] / step[crossing]).min(initial=1)
            moves = slopes[held] * np.abs(columns[held] @ step)
            yield float((moves / (self.y_scale + np.abs(residuals[held]))).max(initial=0))


def _newton_step(columns: Floats, pull: Floats, penalised: np.ndarray, ridge: float) -> Floats:
    """Solve (A'A + ridge on the penalised) step = pull, with no square wider than A is high."""
    if ridge and np.count_nonzero(penalised) > len(columns):
        axes, r = np.linalg.qr(columns[:, penalised].T)
        along = pull[penalised] @ axes
        fewer = np.column_stack([r.T, columns[:, ~penalised]])
        is_axis = np.arange(fewer.shape[1]) < len(along)
        part = _newton_step(fewer, np.append(along, pull[~penalised]), is_axis, ridge)
        step = pull / ridge
        step[penalised] += axes @ (part[is_axis] - along / ridge)
        step[~penalised] = part[~is_axis]
        return step
    hessian = columns.T @ columns + np.diag(ridge * penalised)
    if not (len(pull) and np.isfinite(hessian).all()):
        return pull
    lengths = np.sqrt(hessian.diagonal())
    lengths[lengths == 0] = 1
    hessian /= np.outer(lengths, lengths)
    return np.asarray(np.linalg.lstsq(hessian, pull / lengths, _FLAT)[0] / lengths)
