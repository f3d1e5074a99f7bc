"""A problem with a smooth loss, laid out for the kernels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from ..design.data import Data
from ..design.design import Design, Floats, Indices

# Where a fold has many solutions, a search from the full fit would end at one that suits the rows
# held out. Later columns therefore cost up to this share more, so that the earliest are used.
_TIE_BREAK = 1e-9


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
    """For each of the design's columns, its place here. Copies share one, and split its weight."""
    copies: Indices
    """For each column, how many of the design's it stands for. That is 0 if it is unpenalised."""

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
    lasso = np.append(
        np.zeros(free), 1 + (0 if design.has_ridge else _TIE_BREAK) * np.arange(p) / p
    )
    ridge = np.append(np.zeros(free), design.scales[2, kept] ** 2 / copies)
    logistic, total = labels is not None, float(np.linalg.norm(roots))
    y = design.columns[-1, :n] if labels is None else (2 * labels - 1) * roots
    unit = 1.0 if logistic else design.y_spread / total
    settings = logistic, free, design.positive, lasso, ridge, norms, unit, design.y_norm, total
    sharing = places + free, np.append(np.zeros(free, np.intp), copies)
    return Table(columns, np.array(y), np.array(roots), *settings, *sharing)


def shorten(table: Table, reduced: Design) -> Table:
    """Return a table with the same sum of squares, on the few rows of a compressed design."""
    free, rows = table.free, reduced.rows
    columns = np.zeros((len(table.columns) + 1, free + rows))
    columns[:free, :free] = np.eye(free)
    columns[np.append(table.places, -1), free:] = reduced.columns[:, :rows]
    return replace(table, columns=columns[:-1], y=columns[-1], roots=np.ones(free + rows))
