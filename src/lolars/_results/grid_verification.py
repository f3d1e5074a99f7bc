"""An independent check of a point of a curved path: the lasso's conditions, with another loss."""

from scipy.special import expit

from .._engine.design.design import Floats
from .._problem.options import Options
from .._problem.validation import Sample
from .verification import Conditions


class LogisticConditions(Conditions):
    """The log loss has the gradient of squared error, with y less the probability as residual."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self.labels = sample.y

    def residuals(self, coef: Floats, intercept: float) -> tuple[Floats, float]:
        _, blur = super().residuals(coef, intercept)
        return self.labels - expit(self.X @ coef + (intercept + self.x_mean @ coef)), blur
