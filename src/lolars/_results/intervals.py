"""Jackknife+ prediction intervals (Barber, Candès, Ramdas and Tibshirani, 2021)."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The folds' models, and the held-out errors of the rows that have weight."""

    coefs: sparse.csr_array
    intercepts: NDArray[np.float64]
    fold_of_row: NDArray[np.intp]
    residuals: NDArray[np.float64]

    def interval(self, X: Any, level: float) -> NDArray[np.float64]:
        """Return lower and upper bounds, len(X) x 2. They are infinite if the rows are too few."""
        if isinstance(level, bool) or not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
        n = len(self.residuals)
        # Rounded first, since 0.9 * 100 is a little more than 90.
        rank = max(math.ceil(round(level * (n + 1), 9)), 1)
        bounds = np.tile([-np.inf, np.inf], (X.shape[0], 1))
        if rank > n:
            return bounds
        used = np.unique(self.coefs.indices)
        coefs = self.coefs[:, used].toarray()[self.fold_of_row].T
        intercepts, margins = self.intercepts[self.fold_of_row], np.abs(self.residuals)
        height = max(_ENTRIES_AT_ONCE // n, 1)
        for first in range(0, X.shape[0], height):
            rows = slice(first, first + height)
            predictions = X[rows][:, used] @ coefs + intercepts
            bounds[rows, 0] = np.partition(predictions - margins, n - rank)[:, n - rank]
            bounds[rows, 1] = np.partition(predictions + margins, rank - 1)[:, rank - 1]
        return bounds
