"""How a saved model's columns, of numbers or of categories, become its features."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

UNSEEN = -1.0
"""The code of a label that is none of the levels."""


@dataclass(frozen=True)
class Feature:
    """One column of numbers in the model."""

    name: str
    mean: float  # among the fitted rows: what may stand in for a missing value
    level: str | None = None  # for an indicator, the level at which it is 1


@dataclass(frozen=True)
class Column:
    """A column of a table, and the features made from it."""

    name: str
    features: tuple[Feature, ...]
    levels: tuple[str, ...] | None = None  # None for numbers
    unit: str = ""  # what the file had beside each number
    # Words such as NA that the fit took for categories, but met only in rows that it dropped.
    unfitted_levels: tuple[str, ...] = ()

    def codes(self, labels: Iterable[str], loosely: Callable[[str], object]) -> dict[str, float]:
        """Find each label among the levels: as it is spelt, or else by what `loosely` keeps."""
        exact = {level: float(index) for index, level in enumerate(self.levels or ())}
        similar = defaultdict(list)
        for level, code in exact.items():
            similar[loosely(level)].append(code)
        only = {key: codes[0] for key, codes in similar.items() if len(codes) == 1}
        return {label: exact.get(label, only.get(loosely(label), UNSEEN)) for label in set(labels)}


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
