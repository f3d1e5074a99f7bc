"""From the user's data and options to one plain lasso, and from its answers back.

A *term* is what the penalty sees: a column, or a row of the penalty matrix.
"""

from dataclasses import dataclass

import numpy as np

from ._engine.compression import Compression, is_tall
from ._engine.data import Data
from ._engine.design import Design, Floats, Indices, new_columns
from ._engine.kernels import compiled
from ._engine.workers import Workers
from ._options import Options, change_of_variables
from ._redundancy import independent_basis, later_copies
from ._validation import Sample

_EPSILON = np.finfo(float).eps
# Products of two or three such magnitudes stay within double precision's range.
_RANGE = 1e100
# A leverage this close to 1 is 1.
_DETERMINED = 1e-11


@dataclass(frozen=True, eq=False)
class BackMap:
    """Turns the plain problem's coefficients into the user's."""

    terms: Indices
    """The term of each of the engine's columns."""
    term_scale: Floats
    free_terms: Indices
    """The unpenalised terms that are in use. The intercept is the last term."""
    shares: Floats
    """The coordinates of the engine's columns and y in the unpenalised basis."""
    from_basis: Floats
    transform: Floats | None
    """From terms to columns, if they differ."""
    centre: Floats
    """What was subtracted from each column, and from y."""

    def restore(self, plain: Floats, missed: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return coefficients and intercepts for rows of plain coefficients.

        For folds, `missed` holds the coordinates of their held-out errors in the basis.
        """
        terms = np.zeros((len(plain), len(self.centre)))
        terms[:, self.terms] = plain * self.term_scale
        coordinates = self.shares[-1] - plain @ self.shares[:-1] - missed
        terms[:, self.free_terms] = coordinates @ self.from_basis
        coefs = terms[:, :-1] if self.transform is None else terms[:, :-1] @ self.transform.T
        return coefs, terms[:, -1] + self.centre[-1] - coefs @ self.centre[:-1]


@dataclass(frozen=True, eq=False)
class Problem:
    sample: Sample
    options: Options
    data: Data
    back: BackMap
    rows: Indices
    """The user's rows that have weight, which are the engine's rows."""
    root_weights: Floats
    total_weight: float
    y_variance: float
    weightless: Floats
    """A copy of X's other rows. Only `verify` reads the user's X again, since it may change."""
    lengths: Floats
    """The weighted norms of X's columns, centred if there is an intercept."""


def reduce_problem(
    sample: Sample, options: Options, workers: Workers, wants_q: bool = False
) -> Problem:
    """Weight the rows, project out what is unpenalised, scale, and drop what cannot matter."""
    X, y, weights = sample.X, sample.y, sample.weights
    rows = np.arange(len(X)) if weights is None else np.flatnonzero(weights)
    weightless = X[:0] if weights is None else X[weights == 0]
    if weights is not None and len(rows) < len(X):
        X, y, weights = X[rows], y[rows], weights[rows]
    weights = np.ones(len(X)) if weights is None else weights
    n, p = X.shape
    total, root = float(weights.sum()), np.sqrt(weights)

    columns = new_columns(p + 1, n)
    centre = (
        np.append(weights @ X, weights @ y) / total if options.fit_intercept else np.zeros(p + 1)
    )
    compiled.load_columns(X, centre[:p], root, columns)
    columns[p, :n] = (y - centre[p]) * root
    constant = new_columns(1, n)
    constant[0, :n] = root / np.sqrt(total)
    basis = constant[: int(options.fit_intercept)]
    # The mean was rounded. Projecting takes out what that left.
    shares, _, norm = compiled.project_out(columns, basis)
    _check_range(columns, norm, sample)
    noise = _EPSILON * (16 * norm + 2 * np.sqrt(total) * np.abs(centre))

    unit, lengths = np.ones(p + 1), norm[:p].copy()
    if options.standardize:
        spread = (
            norm if options.fit_intercept else compiled.project_out(columns.copy(), constant)[2]
        )
        varies = np.flatnonzero((spread > noise)[:p])
        unit[varies] = np.sqrt(total) / spread[varies]
    factors, transform = np.ones(p) if options.factors is None else options.factors, None
    if options.matrix is not None:
        transform = unit[:p, None] * change_of_variables(options.matrix)
        columns[:p], shares[:p] = transform.T @ columns[:p], transform.T @ shares[:p]
        norm[:p], noise[:p] = np.linalg.norm(columns[:p], axis=1), noise[:p] @ np.abs(transform)
        factors, unit = (np.arange(p) < len(options.matrix)).astype(float), np.ones(p + 1)

    free_terms = np.full(len(basis), p)
    from_basis = np.eye(len(basis)) / np.sqrt(total)
    unpenalised = np.flatnonzero(factors == 0)
    if len(unpenalised):
        more, inverse, kept = independent_basis(columns[unpenalised], noise[unpenalised])
        unpenalised = unpenalised[kept]
        more_shares, _, norm = compiled.project_out(columns, more)
        noise += np.abs(more_shares @ inverse) @ noise[unpenalised]
        from_basis = np.block(
            [
                [from_basis, np.zeros((len(basis), len(more)))],
                [-inverse @ shares[unpenalised] @ from_basis, inverse],
            ]
        )
        basis, shares = np.concatenate([basis, more]), np.concatenate([shares, more_shares], axis=1)
        free_terms = np.append(free_terms, unpenalised)

    design, terms, scale = _penalised_design(columns, n, norm, noise, unit, factors, options)
    free = 1 - np.einsum("ij,ij->j", basis, basis)
    compression = Compression(design, workers, wants_q) if is_tall(design) else None
    data = Data(design, compression, basis, free, *_folds(sample, rows))
    shares = shares[np.append(terms, p)] * np.append(scale, 1)[:, None]
    back = BackMap(terms, scale, free_terms, shares, from_basis, transform, centre)
    deviations = y - y[0]
    deviations -= weights @ deviations / total
    variance = float(weights @ deviations**2) / total
    return Problem(sample, options, data, back, rows, root, total, variance, weightless, lengths)


def _check_range(columns: Floats, norm: Floats, sample: Sample) -> None:
    if norm.max() <= _RANGE and norm.min() >= 1 / _RANGE:
        return
    for column in np.flatnonzero(~((norm <= _RANGE) & (norm >= 1 / _RANGE))):
        if columns[column].any():
            name = "y" if column == len(norm) - 1 else f"Column {sample.name(column)} of X"
            raise ValueError(f"{name} is too large or too small to square safely: rescale it.")


def _penalised_design(
    columns: Floats,
    rows: int,
    norm: Floats,
    noise: Floats,
    unit: Floats,
    factors: Floats,
    options: Options,
) -> tuple[Design, Indices, Floats]:
    """Keep the penalised columns that can enter, scaled so that their factors are 1."""
    p = len(factors)
    real = norm > noise
    terms = np.flatnonzero(real[:p] & (factors > 0) & (factors < np.inf))
    scale = np.ones(p + 1)
    scale[terms] = unit[terms] / factors[terms]
    scale[p] = real[p]
    if (scale != 1).any():
        columns *= scale[:, None]
    scales = np.zeros((3, p + 1))
    scales[0], scales[1] = norm * scale, noise * scale
    if options.ridge:
        # Under a ridge term copies share their weight, so none is dropped.
        scales[2, terms] = np.sqrt(options.ridge) / factors[terms]
        scales[0] = np.hypot(scales[0], scales[2])
    elif copies := later_copies(columns, scales[1], terms, signed=options.positive):
        terms = np.setdiff1d(terms, copies, assume_unique=True)
    if len(terms) == 0:
        # The kernels want a column, and one of zeros never enters.
        terms, columns[0], scale[0], scales[0, 0] = np.zeros(1, np.intp), 0, 0, 1
    if len(terms) < p:
        kept = np.append(terms, p)
        scales = np.ascontiguousarray(scales[:, kept])
        columns = np.take(columns, kept, 0, new_columns(len(kept), rows), "clip")
    scales[0, -1] = scales[0, -1] or 1
    ceiling = 2 * float(scales[0, :-1].max() * scales[0, -1])
    design = Design(columns, rows, scales, options.positive, options.ridge > 0, ceiling)
    return design, terms, scale[terms]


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


def check_folds(problem: Problem) -> None:
    """Refuse a fold in which an unpenalised coefficient, and so the prediction, could be anything."""
    data, sample, back = problem.data, problem.sample, problem.back
    if len(data.basis) == 0 or (not data.grouped and data.free.min() > _DETERMINED):
        return
    leverage = np.add.reduceat(1 - data.free[data.fold_rows], data.fold_starts[:-1])
    for fold in np.flatnonzero(leverage > 1 - _DETERMINED):
        rows = data.held_out(fold)
        shares, directions = np.linalg.eigh(data.basis[:, rows] @ data.basis[:, rows].T)
        if shares[-1] <= 1 - _DETERMINED:
            continue
        row = int(problem.rows[rows[0]])
        where = f"row {row}"
        if sample.groups is not None:
            where = f"group {sample.group_labels[sample.groups[row]]!r}"
        loose = np.abs(directions[:, -1] @ back.from_basis) / np.linalg.norm(
            back.from_basis, axis=0
        )
        is_column = back.free_terms < sample.X.shape[1]
        term = int(back.free_terms[np.argmax(loose * is_column)])
        if not is_column.any():
            raise ValueError(f"sample_weight is almost all on {where}, so it cannot be left out.")
        what = f"the unpenalised column {sample.name(term)}"
        if back.transform is not None:
            what = "a combination of columns that penalty_matrix leaves unpenalised"
        raise ValueError(
            f"Only {where} determines {what}, so it cannot be predicted when it is left out. "
            "Penalise that column or drop it, or drop the rows."
        )
