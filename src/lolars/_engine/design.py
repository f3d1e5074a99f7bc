"""A plain lasso problem, laid out for the kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .kernels import compiled

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Screening pays once a walker can skip most columns.
_SCREENED_FROM = 289
_WATCHED_COLUMNS = 128

new_columns: Callable[[int, int], Floats] = compiled.new_columns


@dataclass(eq=False)
class Design:
    """½‖y − Xβ‖² + λ‖β‖₁ + ½ Σ ridge_j β_j²."""

    columns: Floats
    """The p columns of X, then y, from `new_columns`."""
    rows: int
    scales: Floats
    """For each column and y: its norm (never 0), its rounding noise, and its ridge term's root."""
    positive: bool
    has_ridge: bool
    ceiling: float
    """A λ at which the model of every fold is empty."""
    y_spread: float
    """The norm by which the accuracy of held-out errors is judged: y's about its mean."""

    @property
    def p(self) -> int:
        return len(self.columns) - 1

    @property
    def y_norm(self) -> float:
        return float(self.scales[0, -1])

    @property
    def screened(self) -> bool:
        return self.p >= _SCREENED_FROM

    @cached_property
    def matrix(self) -> Any:
        return compiled.Matrix(self)

    @cached_property
    def screen(self) -> Any:
        return compiled.Screen(self.matrix, _WATCHED_COLUMNS) if self.screened else None

    def with_rows(self, table: Floats) -> "Design":
        """Make the design on other rows, [X y] by columns, whose tolerances are this one's."""
        columns = new_columns(*table.shape)
        columns[:, : table.shape[1]] = table
        settings = self.scales, self.positive, self.has_ridge, self.ceiling, self.y_spread
        return Design(columns, table.shape[1], *settings)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
