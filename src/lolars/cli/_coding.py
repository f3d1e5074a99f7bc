"""How a column of a file becomes columns of numbers: the same in `fit` and in `predict`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._results.columns import Column as Column
from .._results.columns import Feature as Feature
from .._results.columns import encode as encode
from ._errors import CommandError
from ._reading import Table
from ._text import counted, listed, quoted

# In a text column these always mean "no value"...
NO_LABEL = frozenset({"", "?", ".."})
# ...and these may, or may be a category: no alley, North America.
NA_LABELS = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"})


def level_codes(labels: Sequence[str], levels: Sequence[str]) -> np.ndarray:
    """Each label's position among the levels, or NaN: so a gap looks the same in every column."""
    position = {level: float(index) for index, level in enumerate(levels)}
    return np.array([position.get(label, np.nan) for label in labels], dtype=float)


@dataclass(frozen=True)
class Gaps:
    """The missing values of some columns of a table."""

    rows: np.ndarray  # whether each row has any
    counts: Counter[str]  # how many each column has

    def __str__(self) -> str:
        most = self.counts.most_common()
        return listed((f"{count:,} in {quoted(name)}" for name, count in most), 4)

    @property
    def n_rows(self) -> int:
        return int(self.rows.sum())


def find_gaps(table: Table, values: dict[int, np.ndarray], among: np.ndarray, policy: str) -> Gaps:
    """The gaps in the rows `among`. Under the policy "error", the first one is refused."""
    rows = np.zeros(table.n_rows, dtype=bool)
    counts: Counter[str] = Counter()
    for column, value in values.items():
        gaps = np.isnan(value) & among
        if gaps.any():
            rows |= gaps
            counts[table.title(column)] = int(gaps.sum())
    if counts and policy == "error":
        row = int(np.argmax(rows))
        column = next(column for column, value in values.items() if np.isnan(value[row]))
        raise CommandError(
            f"{table.describe(row, column)}, a missing value "
            f"({counted(counts.total(), 'missing value')} in all). "
            "Fill it in, or give --missing drop or --missing mean."
        )
    return Gaps(rows, counts)
