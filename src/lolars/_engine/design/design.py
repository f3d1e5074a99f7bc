"""A plain lasso problem, laid out for the kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.once import Once
from ..native.memory import new_columns as new_columns
from .gram import cholesky
from .matrix import Matrix
from .panels import Panels, row_peaks

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Check = Callable[[], None]
"""Long work calls this now and then, so that Ctrl-C need not wait for it."""

SECONDS_PER_PRODUCT = 5e-11
"""A multiplication and an addition, in a product of matrices."""
# Screening pays once a walker can skip most columns.
_SCREENED_FROM = 289
_GRAM_PANEL = 192  # columns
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
        self._gram: Once[Floats] = Once()
        self._interpolant: Once[Floats] = Once()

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

    def gram(self, check: Check = lambda: None) -> Floats:
        """Return the products of all of `columns`, with no ridge term."""
        return self._gram.get(lambda: _gram_of(self.columns, check))

    def interpolant_errors(self, check: Check = lambda: None) -> Floats:
        """Return roughly the held-out errors of the interpolant of least norm."""
        return self._interpolant.get(lambda: _interpolant_errors(self, check))

    def with_rows(self, table: Floats, gram: Floats | None = None) -> "Design":
        """Make the design on other rows, [X y] by columns, with this one's settings."""
        columns = new_columns(*table.shape)
        columns[:, : table.shape[1]] = table
        # Those rows come of sums over these, whose rounding a dependent column then shows.
        scales = self.scales.copy()
        scales[1] = np.maximum(scales[1], _SUMMED * self.rows**0.5 * scales[0])
        settings = scales, self.positive, self.has_ridge, self.ceiling, self.y_spread
        design = Design(columns, table.shape[1], *settings, columns[:0], self.graded)
        design._gram.value = gram
        return design

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, tuple(getattr(self, name) for name in self.__dataclass_fields__)


def _gram_of(vectors: Floats, check: Check) -> Floats:
    gram = np.empty((len(vectors), len(vectors)))
    for first in range(0, len(vectors), _GRAM_PANEL):
        check()
        last = first + _GRAM_PANEL
        np.matmul(vectors[first:last], vectors[:last].T, out=gram[first:last, :last])
        gram[:first, first:last] = gram[first:last, :first].T
    return gram


def _interpolant_errors(design: Design, check: Check) -> Floats:
    n = design.rows
    kernel, basis = _gram_of(design.columns[:-1, :n].T, check), design.basis[:, :n]
    size = np.trace(kernel) / n
    kernel += (size * basis.T) @ basis
    kernel.flat[:: n + 1] += size / n**2
    inverse = cholesky(kernel)[1]
    return np.asarray(inverse @ (design.columns[-1, :n] @ inverse) / np.vecdot(inverse, inverse))
