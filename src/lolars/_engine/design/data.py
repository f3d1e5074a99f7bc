"""What the engine is given: a design, what was projected out of it, and its folds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .compression import Compression
from .design import Design, Floats, Indices

_LIGHT = 1e-3  # of the largest root of a weight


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

    @cached_property
    def graded(self) -> bool:
        """Whether the weights are so uneven that the path's end rests on very light rows."""
        design, largest = self.design, self.roots.max()
        if self.roots.min() > 0.1 * _LIGHT * largest:
            return False
        heavy = np.count_nonzero(self.roots > _LIGHT * largest)
        return bool(heavy < min(design.rows, design.p + len(self.basis)) + 3)

    def held_out(self, fold: int) -> Indices:
        return self.fold_rows[self.fold_starts.item(fold) : self.fold_starts.item(fold + 1)]
