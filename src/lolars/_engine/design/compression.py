"""Tall data as [X y] = Q R. The lasso on R's few rows has the same path."""

import threading
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..._runtime.workers import Workers
from .design import SECONDS_PER_PRODUCT, Design, Floats, Indices, new_columns
from .gram import cholesky, thin_gram

# Condition numbers up to which one or two Cholesky passes do as well as the slower Householder QR.
_ONE_PASS = 200.0
_TWO_PASSES = 2e4
_THIN = 32
_MOST_BLOCK_FLOPS = 2 * 10**9  # Ctrl-C has to wait for a block


def is_tall(design: Design) -> bool:
    """Whether factorising all columns at the start costs less than it saves."""
    p = design.p
    return design.rows >= p + 9 + min(p * p // 200, p * max(p / 1500, 1) ** 2)


def _row_blocks(width: int, rows: int, least: int) -> list[slice]:
    height = max(65536 // width, min(8 * width, _MOST_BLOCK_FLOPS // width**2, rows // 2), least)
    count = max(rows // height, 1)
    return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]


def triangular_factor(table: Floats, workers: Workers, q: Floats | None = None) -> Floats:
    """Return R of a table given by columns, by Householder QR of row blocks; fill in `q` too."""
    width, rows = table.shape
    blocks = _row_blocks(width, rows, 3 * width)

    def factorise(block: slice) -> Floats:
        workers.check()
        if q is None:
            return np.asarray(np.linalg.qr(table[:, block].T, mode="r"))
        part, r = np.linalg.qr(table[:, block].T)
        q[:, block] = part.T
        return r

    seconds = 8 * rows * width**2 * SECONDS_PER_PRODUCT
    factors = workers.map(factorise, blocks, seconds)
    if len(blocks) == 1:
        return factors[0]
    stacked = np.concatenate(factors).T
    if q is None:
        return triangular_factor(stacked, workers)
    mixing = np.empty_like(stacked)
    r = triangular_factor(stacked, workers, mixing)

    def mix(index: int) -> None:
        q[:, blocks[index]] = mixing[:, index * width : (index + 1) * width] @ q[:, blocks[index]]

    workers.map(mix, range(len(blocks)), seconds / 4)
    return r


def _gram(table: Floats, inverse: Floats | None, workers: Workers) -> Floats:
    """Return the Gram matrix of a table given by columns, or of the table times `inverse`."""
    width, rows = table.shape
    if inverse is None and width <= _THIN:
        return thin_gram(table)

    def part(block: slice) -> Floats:
        columns = table[:, block] if inverse is None else inverse.T @ table[:, block]
        return columns @ columns.T

    blocks, seconds = _row_blocks(width, rows, 256), 2 * rows * width**2 * SECONDS_PER_PRODUCT
    parts: list[Floats] = []
    for first in range(0, len(blocks), 16):
        parts = [reduce(add, parts + workers.map(part, blocks[first : first + 16], seconds))]
    return parts[0]


def _by_cholesky(
    table: Floats, gram: Floats, workers: Workers, one_pass: float
) -> tuple[Floats, Floats, bool] | None:
    """Factorise the Gram matrix, and if need be again that of the Q which this gives.

    Returns R, its inverse and whether one pass did; or None if two would not do.
    """
    r, inverse, condition = cholesky(gram)
    if condition <= one_pass:
        return r, inverse, True
    if condition <= _TWO_PASSES:
        again, its_inverse, condition = cholesky(_gram(table, inverse, workers))
        if condition <= _TWO_PASSES:
            return again @ r, inverse @ its_inverse, False
    return None


class Compression:
    """R as a design, and products with Q, which is formed only if R is ill-conditioned."""

    def __init__(self, design: Design, workers: Workers, wants_q: bool) -> None:
        self._design = design
        self._lock = threading.Lock()
        self._q: Floats | None = None
        self._inverse: Floats | None = None
        self.well_conditioned = False
        """Whether the Gram matrix can stand in for the data."""
        self._fold_factors: dict[int, Floats] = {}
        gram = _gram(design.columns, None, workers)
        found = _by_cholesky(design.columns, gram, workers, _ONE_PASS)
        self.by_cholesky = found is not None
        """Whether the condition number is moderate."""
        if found is None:
            self.r = self._householder(workers, wants_q)
        else:
            self.r, self._inverse, self.well_conditioned = found
        self.r = np.ascontiguousarray(self.r)
        self.reduced = design.with_rows(self.r.T, gram)

    def factor_without(self, rows: Indices) -> Floats:
        """Return R of [basis X y] on a fold's other rows. It is dear, so it is kept."""
        design, fold = self._design, rows.item(0)
        if fold not in self._fold_factors:
            table = new_columns(len(design.basis) + design.p + 1, design.rows)
            np.concatenate([design.basis, design.columns], out=table)
            table[:, rows] = 0
            # Such a fold predicts far outside its rows, which magnifies what one pass would lose.
            gram = _gram(table, None, Workers()) if self.by_cholesky else None
            if gram is not None and (found := _by_cholesky(table, gram, Workers(), 0.0)):
                self._fold_factors[fold] = found[0]
            else:
                table = np.delete(table[:, : design.rows], rows, axis=1)
                self._fold_factors[fold] = triangular_factor(table, Workers())
        return self._fold_factors[fold]

    def _householder(self, workers: Workers, wants_q: bool) -> Floats:
        rows = self._design.rows
        q = new_columns(self._design.p + 1, rows) if wants_q else None
        r = triangular_factor(
            self._design.columns[:, :rows], workers, None if q is None else q[:, :rows]
        )
        self._q = q
        return r

    def _explicit_q(self) -> Floats:
        with self._lock:
            if self._q is None:
                self._householder(Workers(), wants_q=True)
        assert self._q is not None
        return self._q

    def products(self, rows: Indices, table: Floats) -> Floats:
        """Return the Gram matrix of `table`, which begins with these rows of the design.

        In it, those columns are replaced by Q's.
        """
        width = len(self._design.columns)
        if self._inverse is not None and self.well_conditioned:
            gram = table @ table.T
            gram[:width] = self._inverse.T @ gram[:width]
            gram[:, :width] = gram[:, :width] @ self._inverse
            return gram
        if self._inverse is None:
            q = self._explicit_q().take(rows, axis=1)
        else:
            q = self._inverse.T @ table[:width]
        table = np.concatenate([q, table[width:]])
        return table @ table.T

    def liftable(self, vectors: Floats) -> Floats:
        """Recast vectors of the reduced design: times `rows()`, they are in the data's rows."""
        vectors = vectors[:, : len(self.r)]
        return vectors.copy() if self._inverse is None else vectors.dot(self._inverse.T)

    def rows(self) -> Floats:
        return self._explicit_q() if self._inverse is None else self._design.columns

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_q": None, "_fold_factors": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())
