"""Jackknife+ prediction intervals (Barber, Candès, Ramdas and Tibshirani, 2021).

A bound is an order statistic of the n values μ_i(x) ± R_i: fold i's prediction, and its held-out
error's size. On tall data every μ_i(x) is close to one central model's, so the R_i alone put nearly
all rows on one side of the bound or the other, and only the rest need their prediction.
"""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._runtime.workers import Workers

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_ENTRIES_AT_ONCE = 2_000_000
_ENTRIES_IN_CACHE = 100_000
_SAMPLED_FOLDS = 1000
# Choosing among n values costs as much as a product with this many columns.
_COST_OF_CHOOSING = 100
_THINNEST_AXIS = 1e-12


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The folds' models, and the held-out errors of the rows that have weight."""

    coefs: sparse.csr_array
    intercepts: Floats
    fold_of_row: Indices
    residuals: Floats

    def interval(self, X: Any, level: float) -> Floats:
        """Return lower and upper bounds, len(X) x 2. They are infinite if the rows are too few."""
        if isinstance(level, bool) or not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
        n = len(self.residuals)
        # Rounded first, since 0.9 * 100 is a little more than 90.
        rank = max(math.ceil(round(level * (n + 1), 9)), 1)
        bounds = np.tile([-np.inf, np.inf], (X.shape[0], 1))
        if rank > n:
            return bounds
        # The products are many and small: on a busy machine BLAS's threads slow them tenfold.
        with Workers():
            self._fill(bounds, X, rank)
        return bounds

    def _fill(self, bounds: Floats, X: Any, rank: int) -> None:
        margins = np.abs(self.residuals)
        for new, rows, place in self._contenders(X, margins, rank - 1):
            folds, owners = np.unique(self.fold_of_row[rows], return_inverse=True)
            coefs = self._coefs(folds)
            if coefs.shape[0] * coefs.shape[1] <= _ENTRIES_AT_ONCE:
                coefs = coefs.toarray()
            for part, values in self._blocks(X, new, len(rows)):
                predictions = (values @ coefs.T + self.intercepts[folds])[:, owners]
                bounds[part, 0] = -np.partition(margins[rows] - predictions, place)[:, place]
                bounds[part, 1] = np.partition(margins[rows] + predictions, place)[:, place]

    @cached_property
    def _used(self) -> Indices:
        """The columns worth multiplying by: all of them, unless the models are sparse."""
        if 2 * self.coefs.nnz > math.prod(self.coefs.shape):
            return np.arange(self.coefs.shape[1])
        used = np.zeros(self.coefs.shape[1], bool)
        used[self.coefs.indices] = True
        return np.flatnonzero(used)

    def _coefs(self, folds: Indices | slice) -> Any:
        coefs = self.coefs[folds]
        return coefs if len(self._used) == coefs.shape[1] else coefs[:, self._used]

    def _dense_coefs(self, folds: slice) -> Floats:
        coefs, (first, last, step) = self.coefs, folds.indices(len(self.intercepts))
        values, width = coefs.data[coefs.indptr[first] : coefs.indptr[last]], len(self._used)
        # Where every fold uses every column, the stored values are the table already.
        if len(values) == (last - first) * width and coefs.has_canonical_format:
            return np.asarray(values.reshape(last - first, width)[::step])
        return np.asarray(self._coefs(folds).toarray())

    def _blocks(self, X: Any, new: Indices, width: int) -> Iterator[tuple[Indices, Floats]]:
        """Yield some rows of X at a time, with their values in the columns that are used."""
        height = max(_ENTRIES_AT_ONCE // max(width, X.shape[1]), 1)
        for first in range(0, len(new), height):
            part = new[first : first + height]
            values = X[part][:, self._used]
            yield part, values.toarray() if sparse.issparse(values) else values

    def _contenders(
        self, X: Any, margins: Floats, place: int
    ) -> Iterator[tuple[Indices, Indices, int]]:
        """Yield rows of X, the fitted rows that can set their bounds, and the place among those."""
        new, size = np.arange(X.shape[0]), len(self._used)
        step = len(self.intercepts) // max(_SAMPLED_FOLDS, 4 * size)
        if not step or len(new) * (size + _COST_OF_CHOOSING) <= size * size:
            yield new, np.arange(len(margins)), place
            return
        cloud, lengths = _Cloud(self, step), np.empty(len(new))
        for part, values in self._blocks(X, new, 1):
            lengths[part] = cloud.lengths(values)
        radii = cloud.radii()[self.fold_of_row]
        # Rows whose lengths are within a factor of 2 share their contenders.
        lengths = np.where(lengths < np.inf, np.ldexp(1.0, np.frexp(lengths)[1]), np.inf)
        for length in np.unique(lengths):
            reach = radii * length if length < np.inf else np.inf
            lowest, highest = margins - reach, margins + reach
            below = highest < np.partition(lowest, place)[place]
            above = lowest > np.partition(highest, place)[place]
            rows = np.flatnonzero(~(below | above))
            yield new[lengths == length], rows, place - int(np.count_nonzero(below))


class _Cloud:
    """The folds' models around a central one, in axes that make the cloud round.

    By Cauchy and Schwarz, |μ_i(x) − μ(x)| is at most fold i's radius times x's length. That holds
    for any centre and axes, so a sample of the folds is enough to choose them.
    """

    def __init__(self, jackknife: Jackknife, step: int) -> None:
        self.jackknife = jackknife
        sample = self._models(slice(None, None, step))
        # Exact in a coefficient on which all agree.
        self.centre = sample[0] + (sample - sample[0]).mean(axis=0)
        sample -= self.centre
        scales = np.abs(sample).max(axis=0)
        self.fixed = scales == 0
        sample = sample[:, ~self.fixed] / scales[~self.fixed]
        _, widths, directions = np.linalg.svd(sample, full_matrices=False)
        axes, widths = directions.T, np.maximum(widths, _THINNEST_AXIS * widths.max(initial=0))
        self.of_models, self.of_rows = np.zeros((2, len(scales), len(widths)))
        self.of_models[~self.fixed] = axes / widths / scales[~self.fixed, None]
        self.of_rows[~self.fixed] = axes * widths * scales[~self.fixed, None]

    def _models(self, folds: slice) -> Floats:
        jackknife = self.jackknife
        return np.column_stack([jackknife._dense_coefs(folds), jackknife.intercepts[folds]])

    def radii(self) -> Floats:
        """Infinite for a fold that differs in a coefficient on which the whole sample agrees."""
        radii = np.empty(len(self.jackknife.intercepts))
        height = max(_ENTRIES_IN_CACHE // len(self.centre), _SAMPLED_FOLDS)
        for first in range(0, len(radii), height):
            folds = slice(first, first + height)
            changes = self._models(folds)
            changes -= self.centre
            radii[folds] = _norms(changes @ self.of_models)
            radii[folds][changes[:, self.fixed].any(axis=1)] = np.inf
        return radii

    def lengths(self, values: Floats) -> Floats:
        return _norms(values @ self.of_rows[:-1] + self.of_rows[-1])


def _norms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))
