"""The columns to predict: numbers, or one column of two classes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ._coding import NA_LABELS, level_codes
from ._errors import CommandError
from ._kinds import category_labels, is_numeric
from ._reading import Table
from ._text import counted, listed, named, quoted

Label = str | int | float


@dataclass(frozen=True)
class Targets:
    names: list[str]
    values: np.ndarray  # rows x targets, with NaN for a gap. Classes are 0 and 1.
    classes: tuple[Label, Label] | None
    notes: list[str]

    def known_rows(self, notes: list[str]) -> np.ndarray:
        """Whether each row has every target."""
        gaps = np.isnan(self.values)
        for name, is_empty in zip(self.names, gaps.all(axis=0), strict=True):
            if is_empty:
                raise CommandError(f"The target {quoted(name)} has no values.")
        lacking = gaps.any(axis=1)
        if lacking.any():
            names = [self.names[at] for at in np.flatnonzero(gaps.any(axis=0))]
            which = named(names) if len(names) == 1 else f"one of {named(names)}"
            notes.append(f"Dropped {counted(int(lacking.sum()), 'row')} with no value of {which}.")
            if (gaps != gaps[:, :1]).any():
                notes[-1] += " All targets use the same rows: fit one alone to keep its own."
        return np.asarray(~lacking)


def read_targets(table: Table, columns: list[int], family: str | None) -> Targets:
    names = [table.names[column] for column in columns]
    for column in columns:
        if table.declared(column) == "dates":
            raise CommandError(
                f"{table.describe(0, column)}, a date, but the target must be numbers. "
                "Give it as a number, such as days since the start."
            )
    text = [column for column in columns if not is_numeric(table, column)]
    if family == "binomial" or (text and family is None and len(columns) == 1):
        return _read_classes(table, columns[0], asked=family is not None)
    if text:
        cause = "with --family gaussian" if family else "with more than one --target"
        raise CommandError(f"{_first_word(table, text[0])}, but {cause} it must be numbers.")
    values = np.column_stack([table.numbers(column) for column in columns])
    binary = [
        name
        for name, each in zip(names, values.T, strict=True)
        if np.array_equal(np.unique(each[~np.isnan(each)]), [0, 1])
    ]
    notes = []
    if binary and family is None:
        notes.append(
            f"Fitting {named(binary)} by least squares, though the only values are 0 and 1 "
            "(--family binomial fits logistic regression)."
        )
    return Targets(names, values, None, notes)


def _read_classes(table: Table, column: int, asked: bool) -> Targets:
    name = table.names[column]
    labels = category_labels(table, column)
    counts = Counter(label for label in labels if label and label not in NA_LABELS)
    classes: list[Label]
    if table.scan(column).count and not len(table.scan(column).words):
        numbers = table.numbers(column)
        distinct = np.unique(numbers[~np.isnan(numbers)])
        classes = [int(each) if each % 1 == 0 else each for each in distinct.tolist()]
        codes = np.where(np.isnan(numbers), np.nan, distinct.searchsorted(numbers))
    else:
        classes = [*sorted(counts)]
        codes = level_codes(labels, sorted(counts))
    if len(classes) != 2:
        held = listed(f"{quoted(label, 24)} ({count:,})" for label, count in counts.most_common())
        found = f"{counted(len(classes), 'different value')}{': ' * bool(held)}{held}"
        if asked:
            raise CommandError(
                f"--family binomial needs two classes, but {quoted(name)} has {found}."
            )
        raise CommandError(
            f"{_first_word(table, column)}, but the target must be numbers, or two classes. "
            f"It has {found}. {table.transpose_hint(name)}".strip()
        )
    first, second = (quoted(str(each), 24) for each in classes)
    note = f"{quoted(name)} has two classes: modelled the probability of {second} against {first}."
    return Targets([name], codes[:, None], (classes[0], classes[1]), [note])


def _first_word(table: Table, column: int) -> str:
    return table.describe(int(table.scan(column).words[0]), column)
