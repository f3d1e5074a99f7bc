"""The held-out error of a whole fit, tuning included."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._engine.design.design import Floats
from .._problem.validation import Sample
from .._runtime.public import public


@public
@dataclass(frozen=True, eq=False)
class Nested:
    """What comes of predicting each row from a fit, scaled and tuned, that has not seen it.

    Attributes
    ----------
    mse, r2 : float
        The weighted mean squared error, and the share of y's variance that it leaves explained.
    predictions, residuals : ndarray of shape (n,)
        A classifier's predictions are the probabilities of `classes_[1]`.
    lambdas : ndarray
        The λ that each fit chose, in the order of the rows or of the sorted group labels.
    log_loss : float or None
        A classifier's weighted mean log loss.
    """

    mse: float
    r2: float
    predictions: Floats
    residuals: Floats
    lambdas: Floats
    log_loss: float | None = None

    def __repr__(self) -> str:
        loss = "" if self.log_loss is None else f", log loss {self.log_loss:.6g}"
        return f"<Nested: {len(self.lambdas):,} fits, MSE {self.mse:.6g}, R² {self.r2:.4f}{loss}>"


def score_regressor(
    sample: Sample, predictions: Floats, lambdas: Floats, log_loss: float | None = None
) -> Nested:
    y, weights = sample.y, sample.weights
    mse = float(np.average((y - predictions) ** 2, weights=weights))
    shifted = y - y[0 if weights is None else weights.argmax()]  # exactly 0 if y is constant
    variance = np.average((shifted - np.average(shifted, weights=weights)) ** 2, weights=weights)
    r2 = float(1 - mse / variance) if variance else float("nan")
    return Nested(mse, r2, predictions, y - predictions, lambdas, log_loss)


def score_classifier(sample: Sample, log_odds: Floats, lambdas: Floats) -> Nested:
    losses = np.logaddexp(0, (1 - 2 * sample.y) * log_odds)
    log_loss = float(np.average(losses, weights=sample.weights))
    return score_regressor(sample, expit(log_odds), lambdas, log_loss)
