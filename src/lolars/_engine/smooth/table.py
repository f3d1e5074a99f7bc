"""A problem with a smooth loss, laid out for the kernels."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import expit

from ..design.data import Data
from ..design.design import Design, Floats, Indices
from ..native.tolerances import ROUNDING


class Folds(NamedTuple):
    """Fold f holds out rows[starts[f] : starts[f + 1]]."""

    rows: Indices
    starts: Indices

    @classmethod
    def of(cls, data: Data) -> "Folds":
        return cls(np.array(data.fold_rows, np.intp), np.array(data.fold_starts, np.intp))

    def take(self, folds: Indices) -> "Folds":
        if len(self.rows) == len(self.starts) - 1:
            return Folds(self.rows[folds], self.starts[: len(folds) + 1])
        sizes = self.starts[folds + 1] - self.starts[folds]
        starts = np.append(0, np.cumsum(sizes))
        places = np.arange(starts[-1]) + np.repeat(self.starts[folds] - starts[:-1], sizes)
        return Folds(self.rows[places], starts)

    def totals(self, values: Floats) -> Floats:
        """Sum values that are in the order of `rows`, fold by fold."""
        return (
            values
            if len(values) == len(self.starts) - 1
            else np.add.reduceat(values, self.starts[:-1])
        )


@dataclass(eq=False)
class Table:
    """Σ loss_i(z_i'β) + λρ Σ lasso_j |β_j| + ½ λ(1 − ρ) Σ ridge_j β_j².

    Rows are times the roots of their weights, and so is a row's *fit* z_i'β.
    """

    columns: Floats
    """An orthonormal basis of the unpenalised part, then the penalised columns."""
    y: Floats
    """For the log loss, ±1 times the roots."""
    roots: Floats
    logistic: bool
    free: int
    """How many columns are unpenalised."""
    positive: bool
    lasso: Floats
    ridge: Floats
    norms: Floats
    unit: float
    """The scale on which predictions are to be accurate."""
    y_norm: float
    root_total: float
    places: Indices
    """Which of the distinct columns each of the design's is."""
    shares: Floats
    """Each one's share of that column's coefficient, which copies split."""
    axes: Floats | None = None
    """From the penalised columns here to the distinct ones, if they differ."""

    def expand(self, coefs: Floats) -> Floats:
        """Return the design's coefficients for the table's, along the last axis."""
        distinct = coefs[..., self.free :]
        if self.axes is not None:
            distinct = distinct @ self.axes
        return distinct[..., self.places] * self.shares

    def losses(self, fits: Floats, rows: Any = slice(None)) -> Floats:
        """Return the weighted squared errors, or log losses, of some rows."""
        y = self.y[rows]
        return y * y * np.logaddexp(0, -fits / y) if self.logistic else (fits - y) ** 2

    def residuals(self, fits: Floats) -> Floats:
        """Return the objective's derivative in each row's fit."""
        return -self.y * expit(-fits / self.y) if self.logistic else fits - self.y

    def fits(self, coef: Floats) -> Floats:
        used = np.flatnonzero(coef)
        if 4 * len(used) < len(coef):
            return coef[used] @ self.columns[used]
        return coef @ self.columns


def _merge_copies(design: Design) -> tuple[Indices, Indices]:
    """Return the distinct columns, and which of them each column is.

    Under a ridge term copies have equal coefficients, so m of them are one column with an mth of
    that term. Without one the design has no copies.
    """
    columns, ridge, firsts = design.columns[:-1], design.scales[2, :-1], np.arange(design.p)
    if design.has_ridge:
        keys = np.einsum("ji,i->j", columns, np.sin(np.arange(1, columns.shape[1] + 1) ** 2.0))
        _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
        alike = first[kinds]
        suspects = np.flatnonzero((alike != firsts) & (ridge[alike] == ridge))
        for j in suspects.tolist():
            if np.array_equal(columns[j], columns[alike[j]]):
                firsts[j] = alike[j]
    return np.unique(firsts, return_inverse=True)


def lay_out(data: Data, roots: Floats, labels: Floats | None) -> Table:
    """Make the table for squared error, or given 0/1 `labels`, for the log loss."""
    design, free = data.design, len(data.basis)
    distinct, places = _merge_copies(design)
    n, p, copies = design.rows, len(distinct), np.bincount(places)
    kept = slice(-1) if p == design.p else distinct
    columns = np.concatenate([data.basis[:, :n], design.columns[kept, :n]])
    norms = np.sqrt(np.einsum("ji,ji->j", columns, columns))
    norms[norms == 0] = 1
    lasso = np.append(np.zeros(free), np.ones(p))
    ridge = np.append(np.zeros(free), design.scales[2, kept] ** 2 / copies)
    logistic, total = labels is not None, float(np.linalg.norm(roots))
    y = design.columns[-1, :n] if labels is None else (2 * labels - 1) * roots
    unit = 1.0 if logistic else design.y_spread / total
    settings = logistic, free, design.positive, lasso, ridge, norms, unit, design.y_norm, total
    return Table(columns, np.array(y), np.array(roots), *settings, places, 1 / copies[places])


def shorten(table: Table, reduced: Design) -> Table:
    """Return a table with the same sum of squares, on the few rows of a compressed design."""
    free, rows = table.free, reduced.rows
    columns = np.zeros((len(table.columns) + 1, free + rows))
    columns[:free, :free] = np.eye(free)
    columns[np.append(free + table.places, -1), free:] = reduced.columns[:, :rows]
    return replace(table, columns=columns[:-1], y=columns[-1], roots=np.ones(free + rows))


def rotate(table: Table) -> Table:
    """Return a table with fewer columns than rows that, under a ridge term alone, is equivalent.

    Such a penalty is the same in any orthonormal axes, and every fold's solution lies in the span
    of the rows.
    """
    free, rows = table.free, len(table.y)
    scales = 1 / np.sqrt(table.ridge[free:])
    lengths = table.norms[free:] * scales
    # With the longest first, and pivoting, the short columns keep their own accuracy.
    order = np.argsort(-lengths, kind="stable")
    ranks, scaled = np.argsort(order), np.empty((len(order), rows), order="F")
    scaled[ranks] = table.columns[free:]
    scaled *= scales[order, None]
    q, r, pivots = linalg.qr(scaled, overwrite_a=True, mode="economic", pivoting=True)
    is_real = np.abs(r.diagonal()) > ROUNDING * lengths[order[:rows]]
    count = int(np.flatnonzero(is_real[: rows - free]).max(initial=0)) + 1
    q *= scales[order, None]
    columns = np.empty((free + count, rows))
    columns[:free], columns[free:, pivots] = table.columns[:free], r[:count]
    factors, norms = np.append(np.zeros(free), np.ones(count)), np.linalg.norm(columns, axis=1)
    changes: dict[str, Any] = {"places": ranks[table.places], "axes": q[:, :count].T}
    return replace(table, columns=columns, lasso=factors, ridge=factors, norms=norms, **changes)
