"""What the engine is given: a design, what was projected out of it, and its folds."""

from dataclasses import dataclass

from .compression import Compression
from .design import Design, Floats, Indices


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

    @property
    def reduced(self) -> Design:
        """The cheapest design that has the full data's path."""
        return self.design if self.compression is None else self.compression.reduced

    @property
    def n_folds(self) -> int:
        return len(self.fold_starts) - 1

    @property
    def grouped(self) -> bool:
        return self.n_folds < self.design.rows

    def held_out(self, fold: int) -> Indices:
        return self.fold_rows[self.fold_starts[fold] : self.fold_starts[fold + 1]]
