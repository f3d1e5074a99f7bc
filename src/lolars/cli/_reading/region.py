"""The part of a grid that is still taken for the table, while its edges are being found."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._text import quoted
from .grid import Grid
from .numbers import is_missing, is_number

# A row is judged by this many of its first and last columns.
EDGE_COLUMNS = 25


@dataclass
class Region:
    """The rows and columns of a grid that may still belong to the table."""

    grid: Grid
    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray  # filled cells in each row of the grid
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    _numbers: dict[int, int] = field(default_factory=dict)

    def edges(self, row: int) -> list[str]:
        columns = self.columns
        if len(columns) > 2 * EDGE_COLUMNS:
            columns = np.concatenate([columns[:EDGE_COLUMNS], columns[-EDGE_COLUMNS:]])
        return self.grid.cells(row, columns)

    def numbers(self, row: int) -> int:
        if row not in self._numbers:
            self._numbers[row] = sum(map(is_number, self.edges(row)))
        return self._numbers[row]

    def words(self, row: int) -> int:
        return sum(not (is_missing(cell) or is_number(cell)) for cell in self.edges(row))

    @cached_property
    def sample(self) -> np.ndarray:
        """Rows that are most likely data: late ones, past any title, and with numbers."""
        late = [row for row in self.rows[-60:] if self.numbers(row)] or list(self.rows[-60:])
        return np.array(late[len(late) // 2 :])

    @cached_property
    def usual_numbers(self) -> int:
        return upper_median([self.numbers(row) for row in self.sample])

    def skip(self, rows: np.ndarray, why: str) -> None:
        if len(rows):
            start = quoted(" ".join(self.edges(rows[0])), 40)
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            self.notes.append(f"Skipped {self.grid.place(rows[0])} ({start}){more}: {why}.")
            self.rows = np.setdiff1d(self.rows, rows, assume_unique=True)


def upper_median(values: list[int] | np.ndarray) -> int:
    return int(np.sort(values)[len(values) // 2])
