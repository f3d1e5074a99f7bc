"""How well a classifier predicts the rows that it held out, beside a model with no columns."""

import numpy as np
from scipy.special import expit

from .._engine.design.design import Floats
from .._problem.reduction import Problem
from .fold_models import fold_of_row
from .summary import Fact


def classification_facts(
    problem: Problem, log_loss: float, log_odds: Floats, caveat: str
) -> list[Fact]:
    """State the log loss, accuracy and Brier score, with the rows weighted as in the fit."""
    rows, weights = problem.rows, problem.root_weights**2 / problem.total_weight
    y, log_odds = problem.sample.y[rows].astype(np.intp), log_odds[rows]
    accuracy = float(weights @ ((log_odds > 0) == y))
    brier = float(weights @ (y - expit(log_odds)) ** 2)
    # The empty model's held-out probability of each row's own class, and its usual answer's score.
    # Its held-out accuracy would mislead: leaving out a row tips even classes against that row.
    right, usual = np.full(len(y), 0.5), float(np.bincount(y, weights).max())
    if problem.options.fit_intercept:
        owners = fold_of_row(problem)[rows]
        by_class = np.array([np.bincount(owners, weights * (y == code)) for code in (0, 1)])
        kept = by_class.sum(axis=1, keepdims=True) - by_class
        right = (kept / kept.sum(axis=0))[y, owners]
    empty_loss, empty_brier = -weights @ np.log(right), weights @ (1 - right) ** 2
    return [
        Fact("leave-one-out log loss", log_loss, f"the empty model's: {empty_loss:.4g}; {caveat}"),
        Fact("leave-one-out accuracy", accuracy, f"the empty model's: {usual:.4f}", ".4f"),
        Fact("leave-one-out Brier score", brier, f"the empty model's: {empty_brier:.4g}"),
    ]
