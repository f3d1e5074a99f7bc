"""Generalised cross-validation: the plain problem, on rows that have nearly equal leverages.

With the plain problem's X = U S V' in the m dimensions that the unpenalised columns leave free,

    X~ = C P U'X,    y~ = C P U'y,

where P is a fixed signed permutation and C is the orthonormal cosine transform of type IV. The path
is unchanged. U'X is 0 below its first rank(X) rows, and U is chosen so that U'y has only one entry
there, so only that many columns of C P are formed.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.design.compression import Compression, is_tall, triangular_factor
from .._engine.design.data import Data
from .._engine.design.design import Design, Floats, Indices, new_columns
from .._engine.native.tolerances import ROUNDING
from .._runtime.workers import Workers
from .reduction import BackMap, Problem
from .validation import Sample

# Under this share of y's norm, rounding could decide the sign of a coordinate of y.
_UNSIGNED = 1e-9
_ENTRIES_IN_CACHE = 65_536
_SECONDS_PER_FLOP = 5e-11

_PROBED_ROWS = 8
_FEWEST_ROWS = 10


@dataclass(eq=False)
class RotatedProblem(Problem):
    """Its `rows` are the rotated ones. Their weights make the curve's scale that of classical GCV.

    With equal leverages k / m and n = m + q rows, that is (RSS / n) / (1 − (k + q) / n)².
    """

    given: Problem | None = None
    """The same data, with the user's own rows and weights."""

    def as_sample(self) -> Problem:
        """Return the rotated rows as a user could have given them, with no intercept."""
        design, options, terms = self.data.design, self.options, self.back.terms
        factors = np.ones(design.p)
        if options.factors is not None and options.matrix is None:
            usable = np.isfinite(options.factors[terms]) & (options.factors[terms] > 0)
            factors[usable] = options.factors[terms][usable]
        table = design.columns[:, : design.rows]
        own, none = np.arange(design.p), np.empty(0, np.intp)
        shares = np.empty((design.p + 1, 0))
        return replace(
            self,
            sample=Sample(table[:-1].T * factors, table[-1], None, None, ()),
            options=replace(
                options, fit_intercept=False, factors=factors, matrix=None, standardize=False
            ),
            back=BackMap(own, 1 / factors, none, shares, np.empty((0, 0)), None),
            root_weights=np.ones(design.rows),
        )


def rotate(problem: Problem, workers: Workers) -> RotatedProblem:
    n, fixed = problem.data.design.rows, len(problem.data.basis)
    if (rows := n - fixed) < 2:
        raise ValueError(
            f"LassoGCV needs at least 2 more rows than unpenalised terms (the intercept is one), "
            f"but has {n} samples (rows) with weight, and {fixed} such terms."
        )
    principal = _principal_rows(_triangle(problem.data, workers), problem.data.design)
    design = problem.data.design.with_rows(_mix(principal, rows, workers))
    compression = Compression(design, workers, False) if is_tall(design) else None
    free, starts = new_columns(1, rows)[0], np.arange(rows + 1)
    free[:] = 1
    data = Data(design, compression, design.columns[:0], free, starts[:-1], starts, free[:rows])
    total = problem.total_weight * (rows / n) ** 2
    changes: dict[str, Any] = {
        "data": data,
        "rows": starts[:-1],
        "root_weights": np.full(rows, math.sqrt(total / rows)),
        "total_weight": total,
    }
    return RotatedProblem(**(vars(problem) | changes), given=replace(problem, data=data))


def _triangle(data: Data, workers: Workers) -> Floats:
    """Return at most m rows that have the Gram matrix of [X y]."""
    design, fixed = data.design, len(data.basis)
    if data.compression is not None and design.p < design.rows - fixed:
        return data.compression.r
    table = np.concatenate([data.basis, design.columns])[:, : design.rows]
    return triangular_factor(table, workers)[fixed:, fixed:]


def _principal_rows(triangle: Floats, design: Design) -> Floats:
    """Return the rows of U'[X y] that are not 0, as a function of X'X, X'y and y'y alone."""
    X = triangle[:, :-1]
    square = np.asarray(np.linalg.qr(X.T, mode="r")).T if X.shape[1] > len(X) else X
    # A product with U keeps every column accurate to its own scale, which S V' would not.
    table = np.linalg.svd(square)[0].T @ triangle
    norms = np.sqrt(np.einsum("ij,ij->j", triangle, triangle))
    in_range = (np.abs(table[:, :-1]) > design.scales[1, :-1] + ROUNDING * norms[:-1]).any(axis=1)
    rest = np.zeros((int(not in_range.all()), len(norms)))
    rest[:, -1] = np.linalg.norm(table[~in_range, -1])
    table = table[in_range]
    signs = table[:, -1].copy()
    unsigned = np.abs(signs) <= _UNSIGNED * norms[-1]
    signs[unsigned] = table[unsigned, :-1] @ np.sin(np.arange(1, design.p + 1))
    table[signs < 0] *= -1
    return np.concatenate([table, rest])


def _mix(table: Floats, rows: int, workers: Workers) -> Floats:
    """Return C P times the table, which is padded with zeros to this many rows, by columns."""
    count, width = table.shape
    # This generator's stream is the same in every version of NumPy.
    generator = np.random.RandomState(0)
    frequencies = 2 * generator.permutation(rows)[:count] + 1
    signed = table.T * generator.choice([-1, 1], count) * math.sqrt(2 / rows)

    def angles(multiples: Indices) -> Floats:
        return np.asarray(np.outer(frequencies, multiples) % (8 * rows) * (math.pi / (4 * rows)))

    # C[i, k] = √(2 / m) cos(π (2i + 1) (2k + 1) / 4m). A block of rows turns the first block's.
    height = min(max(_ENTRIES_IN_CACHE // count, 256), rows)
    first = angles(2 * np.arange(height) + 1)
    cosines, sines = np.cos(first), np.sin(first)
    mixed = np.empty((width, rows))

    def fill(start: int) -> None:
        workers.check()
        turn = angles(np.array([2 * start]))
        block = cosines * np.cos(turn) - sines * np.sin(turn)
        np.matmul(signed, block[:, : rows - start], out=mixed[:, start : start + height])

    workers.map(fill, range(0, rows, height), 2 * rows * table.size * _SECONDS_PER_FLOP)
    return mixed


def is_near_diagonal(X: Floats) -> bool:
    """Whether nearly every row has one entry that dominates both it and that entry's column."""
    n, p = X.shape
    if n < _FEWEST_ROWS or 2 * p < n:
        return False
    rows = np.arange(1, 2 * _PROBED_ROWS, 2) * n // (2 * _PROBED_ROWS)
    squares = np.square(X[rows])
    peaks = 2 * squares.max(axis=1)
    dominant = peaks > squares.sum(axis=1)
    if np.count_nonzero(dominant) < _PROBED_ROWS - 1:
        return False
    dominant &= peaks > np.square(X[:, squares.argmax(axis=1)]).sum(axis=0)
    return int(np.count_nonzero(dominant)) >= _PROBED_ROWS - 1
