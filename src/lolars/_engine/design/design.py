"""A plain lasso problem, laid out for the kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..native.memory import new_columns as new_columns
from .matrix import Matrix
from .panels import Panels, row_peaks

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Screening pays once a walker can skip most columns.
_SCREENED_FROM = 289
_SUMMED = 4 * np.finfo(np.float64).eps  # for the root of the number of terms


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
    basis: Floats
    """Orthonormal columns that span the unpenalised part, which has been projected out."""
    graded: bool = False
    """Whether the path's end rests on rows of very little weight, which only QR resolves."""

    def __post_init__(self) -> None:
        self.p = len(self.columns) - 1
        self.screened = self.p >= _SCREENED_FROM
        self.matrix = Matrix(self)

    @property
    def y_norm(self) -> float:
        return float(self.scales[0, -1])

    @cached_property
    def screen(self) -> Panels | None:
        return Panels(self.matrix) if self.screened else None

    @cached_property
    def row_peaks(self) -> Floats:
        """Each row's largest entry, in unit columns."""
        return row_peaks(self.matrix)

    def with_rows(self, table: Floats) -> "Design":
        """Make the design on other rows, [X y] by columns, with this one's settings."""
        columns = new_columns(*table.shape)
        columns[:, : table.shape[1]] = table
        # Those rows come of sums over these, whose rounding a dependent column then shows.
        scales = self.scales.copy()
        scales[1] = np.maximum(scales[1], _SUMMED * self.rows**0.5 * scales[0])
        settings = scales, self.positive, self.has_ridge, self.ceiling, self.y_spread
        return Design(columns, table.shape[1], *settings, columns[:0], self.graded)

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, tuple(getattr(self, name) for name in self.__dataclass_fields__)
