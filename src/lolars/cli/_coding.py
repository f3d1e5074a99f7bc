"""How a column of a file becomes columns of numbers: the same in `fit` and in `predict`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._errors import CommandError
from ._reading import Table
from ._text import counted, listed, quoted

# In a text column these always mean "no value"...
NO_LABEL = frozenset({"", "?", ".."})
# ...and these may, or may be a category: no alley, North America.
NA_LABELS = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"})


@dataclass(frozen=True)
class Feature:
    """One column of numbers in the model."""

    name: str
    mean: float  # among the fitted rows: what --missing mean fills in
    level: str | None = None  # for an indicator, the level at which it is 1


@dataclass(frozen=True)
class Column:
    """A column of the file, and the features made from it."""

    name: str
    features: tuple[Feature, ...]
    levels: tuple[str, ...] | None = None  # None for numbers
    unit: str = ""  # what the file had beside each number


def level_codes(labels: Sequence[str], levels: Sequence[str]) -> np.ndarray:
    """Each label's position among the levels, or NaN: so a gap looks the same in every column."""
    position = {level: float(index) for index, level in enumerate(levels)}
    return np.array([position.get(label, np.nan) for label in labels], dtype=float)


def encode(columns: Sequence[Column], values: Sequence[np.ndarray], n_rows: int) -> np.ndarray:
    """The matrix of features, from each column's numbers or level codes. Gaps get the mean."""
    matrix = np.empty((n_rows, sum(len(column.features) for column in columns)), order="F")
    targets = iter(matrix.T)
    for column, value in zip(columns, values, strict=True):
        gaps = np.isnan(value)
        code = {level: index for index, level in enumerate(column.levels or ())}
        for feature in column.features:
            target = next(targets)
            target[:] = value if feature.level is None else value == code[feature.level]
            target[gaps] = feature.mean
    return matrix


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
