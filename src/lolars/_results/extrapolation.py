"""Warning of absurd predictions. This needs only NumPy, since saved models use it too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.callers import warn_caller
from .._runtime.warnings import ExtrapolationWarning

_ABSURD = 1000  # standard deviations


def warn_of_extrapolation(
    X: Any,
    predictions: NDArray[np.float64],
    coef: NDArray[np.float64],
    intercept: Any,
    means: NDArray[np.float64],
    spread: float,
    names: Sequence[str] | None,
) -> None:
    """Name the row of X, dense or sparse, that is predicted absurdly, and the column to blame.

    `means` are the fitted columns', and `spread` is the standard deviation of what is predicted.
    """
    coef = coef.ravel()  # a classifier's is a matrix of one row
    distances = np.abs(predictions.ravel() - (intercept + means.dot(coef)))
    if not spread or len(distances) == 0:
        return
    row = int(distances.argmax())  # or the first NaN, which an overflow leaves
    if distances[row] <= _ABSURD * spread:
        return
    values = X[[row]].toarray()[0] if hasattr(X, "toarray") else X[row]
    with np.errstate(over="ignore"):
        column = int(np.abs(coef * (values - means)).argmax())
        distance = distances[row] / spread
    name = column if names is None else repr(str(names[column]))
    others = np.count_nonzero(~(distances <= _ABSURD * spread)) - 1
    also = f" The same goes for {others:,} more of the rows." if others else ""
    warn_caller(
        f"The prediction for row {row} lies {distance:.3g} standard deviations from the fitted "
        f"rows' mean, because column {name} is {values[column]:.6g} there, where its mean was "
        f"{means[column]:.6g}.{also} Check that column's values and units; if it hardly varied "
        "in the fit, drop it.",
        ExtrapolationWarning,
    )
