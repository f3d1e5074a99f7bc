"""From the user's data and options to one plain lasso, and from its answers back.

A *term* is what the penalty sees: a column, or a row of the penalty matrix.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._engine.design.compression import Compression, is_tall
from .._engine.design.data import Data
from .._engine.design.design import Design, Floats, Indices, new_columns
from .._runtime.workers import Workers
from .faint_columns import Screen
from .layout import penalised_columns, project_out, weighted_columns
from .options import Options, change_of_variables
from .validation import Sample, require_finite

# Q's rounding is the same in every row, and would swamp the error of a row of this relative weight.
_SLIGHT = 1e-8
# With no intercept, a y that is nearly constant cannot be fitted to a share of its spread.
_LEAST_SPREAD = 1e-3


@dataclass(eq=False)
class BackMap:
    """Turns the plain problem's coefficients into the user's."""

    terms: Indices
    """The term of each of the engine's columns."""
    term_scale: Floats
    free_terms: Indices
    """The unpenalised terms that are in use. The intercept is the last term."""
    shares: Floats
    """The coordinates of each term's column, and of y, in the unpenalised basis."""
    from_basis: Floats
    transform: Floats | None
    """From terms to columns, if they differ."""

    def restore(self, plain: Floats, missed: Floats | None = None) -> tuple[Floats, Floats]:
        """Return coefficients and intercepts for plain coefficients, which run along the last axis.

        For folds, `missed` holds the coordinates of their held-out errors in the basis.
        """
        terms = np.zeros((*plain.shape[:-1], len(self.shares)))
        # For one model, NumPy takes a far shorter way with these forms than with `...` and `@`.
        terms.T[self.terms] = (plain * self.term_scale).T
        coordinates = self.shares[-1] - terms.dot(self.shares)
        if missed is not None:
            coordinates -= missed
        terms.T[self.free_terms] = coordinates.dot(self.from_basis).T
        coefs = terms[..., :-1]
        return coefs if self.transform is None else coefs @ self.transform.T, terms[..., -1]


@dataclass(eq=False)
class Problem:
    sample: Sample
    options: Options
    data: Data
    back: BackMap
    rows: Indices
    """The user's rows that have weight, which are the engine's rows."""
    weightless: Floats
    """A copy of X's other rows. Only `verify` reads the user's X again, since it may change."""
    root_weights: Floats
    total_weight: float
    spreads: Floats
    """The weighted norm of each centred column, and of y."""
    spiky: list[int]
    """The columns whose non-zero values span very many orders of magnitude."""
    means: Floats
    """The weighted mean of each column, and of y."""
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    """Those of the notes that deserve a warning."""


def reduce_problem(
    sample: Sample, options: Options, workers: Workers, wants_q: bool = False
) -> Problem:
    """Weight the rows, project out what is unpenalised, scale, and drop what cannot matter."""
    X, y, weights = sample.X, sample.y, sample.weights
    rows = np.arange(len(X)) if weights is None else np.flatnonzero(weights)
    weightless = X[:0] if weights is None else X[weights == 0]
    if weights is not None and len(weightless):
        require_finite(sample)
        X, y, weights = X[rows], y[rows], weights[rows]
    n, p = X.shape
    total = float(n if weights is None else weights.sum())
    try:
        given = X, y, weights, options.fit_intercept
        columns, by_row, facts, spiky = weighted_columns(*given, workers)
        screen = Screen(sample, options, columns, n)
        screen.clear_minute(facts)
    except OverflowError as error:
        require_finite(sample)
        raise _out_of_range(sample, None, error.args[0]) from None
    fixed = int(options.fit_intercept)
    basis, free, shares = by_row[:fixed], by_row[2], facts[:fixed].T
    norm, noise, spreads = facts[1], facts[2], facts[3]
    free_terms, from_basis = np.arange(p, p + fixed), np.array(total**-0.5, ndmin=2)[:fixed, :fixed]
    means = facts[0] / math.sqrt(total)
    screen.doubt_unshrunk(norm, noise)

    units, factors, transform = None, options.factors, None
    if options.standardize:
        units = np.divide(math.sqrt(total), spreads[:p], out=np.ones(p), where=spreads[:p] > 0)
    if options.matrix is not None:
        transform = change_of_variables(options.matrix) * (1 if units is None else units[:, None])
        columns[:p], shares[:p] = transform.T @ columns[:p], transform.T @ shares[:p]
        norm[:p], noise[:p] = np.linalg.norm(columns[:p], axis=1), noise[:p] @ np.abs(transform)
        factors, units = (np.arange(p) < len(options.matrix)).astype(float), None
    if factors is not None and len(unpenalised := np.flatnonzero(factors == 0)):
        more, inverse, kept = _independent_basis(columns[unpenalised], noise[unpenalised])
        unpenalised = unpenalised[kept]
        more_shares, norm = project_out(columns, more)
        noise += np.abs(more_shares @ inverse) @ noise[unpenalised]
        from_basis = np.block(
            [
                [from_basis, np.zeros((fixed, len(more)))],
                [-inverse @ shares[unpenalised] @ from_basis, inverse],
            ]
        )
        basis, shares = np.concatenate([basis, more]), np.concatenate([shares, more_shares], axis=1)
        free_terms, free = np.append(free_terms, unpenalised), free - (more * more).sum(axis=0)
    factors = screen.exclude(norm, noise, units, factors)

    try:
        terms, scale, scales, ceiling = penalised_columns(
            columns, norm, noise, units, factors, options.ridge, options.positive
        )
    except OverflowError as error:
        raise _out_of_range(sample, options, error.args[0]) from None
    columns = columns[: len(terms) + 1]
    y_norm = scales.item(0, -1)
    y_spread = min(y_norm, max(spreads.item(p), _LEAST_SPREAD * y_norm))
    uneven = graded = False
    if weights is not None and weights.min() < _SLIGHT * weights.max():
        heavy = int(np.count_nonzero(weights > 100 * _SLIGHT * weights.max()))
        uneven, graded = True, heavy < min(n, len(terms) + len(basis)) + 3
    design = Design(
        columns, n, scales, options.positive, options.ridge > 0, ceiling, y_spread, basis, graded
    )
    compresses = is_tall(design) and not (wants_q and uneven)
    compression = Compression(design, workers, wants_q) if compresses else None
    data = Data(design, compression, basis, free, *_folds(sample, rows), by_row[1, :n])
    back = BackMap(terms, scale, free_terms, shares, from_basis, transform)
    return Problem(
        sample,
        screen.solved_options(),
        data,
        back,
        rows,
        weightless,
        by_row[1, :n],
        total,
        spreads,
        spiky,
        means,
        screen.notes + screen.doubts,
        screen.doubts,
    )


def _out_of_range(sample: Sample, options: Options | None, term: int) -> ValueError:
    """Name a term that has no safe size, as given or once `options` have scaled it."""
    name = f"Column {sample.name(term)} of X"
    if term == sample.X.shape[1]:
        name = "y"
    elif options is not None and options.matrix is not None:
        name = f"Row {term} of penalty_matrix, beside X,"
    elif options is not None:
        name = f"{name}, with its penalty_factor and ridge,"
    return ValueError(f"{name} is too large or too small to square safely: rescale it.")


def _independent_basis(columns: Floats, noise: Floats) -> tuple[Floats, Floats, list[int]]:
    """Orthonormalise columns in order, passing over those in the span of earlier ones.

    Returns the basis, the matrix that turns coordinates in it into coefficients of the columns
    that were kept, and which those are.
    """
    basis = new_columns(*columns.shape)
    inverse = np.zeros((len(columns), len(columns)))
    kept: list[int] = []
    for index, column in enumerate(columns):
        size = len(kept)
        basis[size] = column
        shares, (length,) = project_out(basis[size : size + 1], basis[:size])
        coef = shares[0] @ inverse[:size, :size]
        if length > noise[index] + np.abs(coef) @ noise[kept]:
            basis[size] /= length
            inverse[size, :size], inverse[size, size] = -coef / length, 1 / length
            kept.append(index)
    return basis[: len(kept)], inverse[: len(kept), : len(kept)], kept


def _folds(sample: Sample, rows: Indices) -> tuple[Indices, Indices]:
    if sample.groups is not None:
        groups = sample.groups[rows]
        sizes = np.bincount(groups)
        if np.count_nonzero(sizes) < 2:
            raise ValueError("groups must name at least 2 groups that have weight, but names 1.")
        if sizes.max() > 1:
            return np.argsort(groups, kind="stable"), np.append(0, np.cumsum(sizes[sizes > 0]))
    starts = np.arange(len(rows) + 1)
    return starts[:-1], starts
