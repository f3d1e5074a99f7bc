"""The folds' held-out errors, as piecewise linear functions of position."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .design import Floats, Indices
from .kernels import compiled


@dataclass(frozen=True, eq=False)
class Batch:
    """Records (position, e_1 ... e_g) of some folds; g is the number of rows that a fold holds out."""

    data: Floats
    starts: Indices
    rows: Indices
    row_starts: Indices

    @classmethod
    def of(cls, records: list[Floats], rows: list[Indices]) -> "Batch":
        return cls(np.concatenate(records), _starts(records), np.concatenate(rows), _starts(rows))

    def view(self) -> Any:
        return compiled.Records(self.data, self.starts, self.rows, self.row_starts)

    def last_position(self) -> float:
        last = self.starts[1:] - 1 - np.diff(self.row_starts)
        return float(self.data[last[last >= self.starts[:-1]]].max(initial=-np.inf))


def _starts(parts: list[Any]) -> Indices:
    return np.cumsum([0, *map(len, parts)], dtype=np.intp)


class Errors(Protocol):
    def fill(self, positions: Floats, out: Floats, slots: Indices) -> None:
        """Write every row's held-out error at each position into these columns of `out`."""


@dataclass(frozen=True, eq=False)
class RecordedErrors:
    batches: list[Batch]

    def fill(self, positions: Floats, out: Floats, slots: Indices) -> None:
        for batch in self.batches:
            batch.view().errors_at(positions, out, slots)
