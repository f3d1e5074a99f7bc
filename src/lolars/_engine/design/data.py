"""What the engine is given: a design, what was projected out of it, and its folds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compression import Compression
from .design import Design, Floats, Indices


class Walk(NamedTuple):
    """Some folds' walk between two positions, on their own paths."""

    folds: Indices
    fresh: bool
    """Whether they began anew, and not from where their last walks had ended."""
    may_join: bool
    start: float
    stop: float


@dataclass(eq=False)
class Data:
    design: Design
    compression: Compression | None
    basis: Floats
    """Orthonormal columns that span the unpenalised part, which every fold refits."""
    free: Floats
    """One less each row's leverage on `basis`."""
    fold_rows: Indices
    """The rows, fold by fold. With one row a fold they are in order."""
    fold_starts: Indices
    roots: Floats
    """The roots of the rows' weights."""

    def __post_init__(self) -> None:
        self.reduced = self.design if self.compression is None else self.compression.reduced
        """The cheapest design that has the full data's path."""
        self.n_folds = len(self.fold_starts) - 1
        self.grouped = self.n_folds < self.design.rows
        self.unanchored: set[int] = set()
        """Folds that only the QR homotopy can resolve."""
        self.walks: list[Walk] = []
        """Those that have given held-out errors, in order, if a fold may have many solutions."""

    @cached_property
    def deviation(self) -> float:
        """y's weighted standard deviation."""
        return self.design.y_spread / float(np.linalg.norm(self.roots))

    @cached_property
    def effective_rows(self) -> float:
        shares = self.roots**2 / (self.roots @ self.roots)
        return float(1 / (shares @ shares))

    def rows_of(self, chosen: NDArray[np.bool_]) -> Indices:
        """Return the rows that the chosen folds hold out."""
        if not self.grouped:
            return chosen.nonzero()[0]
        return self.fold_rows[chosen.repeat(np.diff(self.fold_starts))]

    def fold_sums(self, values: Floats) -> Floats:
        """Add up the rows' values in each fold."""
        if not self.grouped:
            return values
        return np.add.reduceat(values[self.fold_rows], self.fold_starts[:-1])

    def held_out(self, fold: int) -> Indices:
        return self.fold_rows[self.fold_starts.item(fold) : self.fold_starts.item(fold + 1)]
