"""What each column of a table is: numbers, categories, or something to leave out."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from ._coding import NA_LABELS, NO_LABEL
from ._errors import CommandError
from ._reading import Table
from ._reading.dates import is_date
from ._reading.numbers import Numbers, is_missing, is_number
from ._reading.units import find_quantities
from ._text import named, quoted

MAX_LEVELS = 1000
# A sample of this many rows can show that a column has more levels than that.
_SAMPLE = 1200
ADVICE = "--drop leaves the column out, and --categorical makes categories of it."

# <0.5, 3.5-, >12 kg: a measurement with something attached that is no plain unit.
_MEASUREMENT = re.compile(r"[<>≤≥~≈]?=? ?[-+−]?\d[\d.,]* ?(?P<unit>[^\d\s]{0,8}[23]?)")
_SEPARATORS = ",;|\"' "
_SERIAL_DATES = (25_569, 54_789)  # 1970 to 2050
_DATE_NAME = re.compile(r"date|day|time|datum|fecha", re.IGNORECASE)
_TWO_STATES = ({"true", "false"}, {"yes", "no"})
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|id_ref|no|nr|index|row|order|sample|gene|probe|variable)\.?$)|(ID|Id)$"
)


@dataclass
class Kinds:
    """Columns by position. A label of "" is a missing value."""

    numbers: dict[int, np.ndarray] = field(default_factory=dict)
    labels: dict[int, list[str]] = field(default_factory=dict)
    left_out: dict[int, str] = field(default_factory=dict)  # to the reason
    notes: list[str] = field(default_factory=list)


def classify(
    table: Table, columns: Iterable[int], categorical: Collection[int], text_na: str | None
) -> Kinds:
    kinds = Kinds()
    for column in columns:
        if column in categorical:
            kinds.labels[column] = category_labels(table, column)
        elif reason := _why_plainly_unusable(table, column):
            kinds.left_out[column] = reason
        elif not table.scan(column).count and all(map(is_missing, set(table.labels(column)))):
            kinds.left_out[column] = "no values"
        elif not table.scan(column).count and _has_only_separators(table, column):
            kinds.left_out[column] = "only stray separators"
        elif not table.names[column]:
            kinds.left_out[column] = _why_unnamed(column)
        elif table.declared(column) == "dates":
            kinds.left_out[column] = "dates or times"
        elif table.declared(column) == "categories":
            kinds.labels[column] = category_labels(table, column)
        elif is_numeric(table, column) and not _is_mixed_id(table, column):
            kinds.numbers[column] = table.numbers(column, ADVICE)
        else:
            labels = category_labels(table, column)
            if reason := _why_no_category(table, column, labels):
                kinds.left_out[column] = reason
            else:
                kinds.labels[column] = labels
                kinds.notes += _units_note(table, column)
    _settle_na(table, kinds, text_na)
    _note_suspects(table, kinds)
    return kinds


def _why_unnamed(column: int) -> str:
    return "no name in the header" if column else "an unnamed index"


def _why_plainly_unusable(table: Table, column: int) -> str | None:
    """Know a long column of identifiers or dates by a sample, if that leaves no doubt."""
    if table.n_rows < 10 * _SAMPLE or table.declared(column) or table.shows_number(column):
        return None
    labels = [label for label in table.sample_labels(column, _SAMPLE) if not is_missing(label)]
    distinct = set(labels)
    if any(is_number(label) or _MEASUREMENT.fullmatch(label) for label in distinct):
        return None
    dates = set(map(is_date, distinct))
    if dates == {True} and len(labels) > MAX_LEVELS:
        reason = "dates or times"
    elif dates == {False} and len(distinct) > MAX_LEVELS and not find_quantities(labels):
        reason = "identifiers or free text"
    else:
        return None
    return reason if table.names[column] else _why_unnamed(column)


def is_numeric(table: Table, column: int) -> bool:
    """Whether the words in a column, if any, are strays among numbers."""
    numbers = table.scan(column)
    if numbers.count >= len(numbers.words) or table.has_units(column):
        return True
    # A lab's results may be mostly "ND" and still be measurements.
    cells = table.cells(column)
    words = {cells[row] for row in numbers.words.tolist()}
    return len(np.unique(numbers.values[~np.isnan(numbers.values)])) > len(words)


def _has_only_separators(table: Table, column: int) -> bool:
    """What is left at the ends of lines when a file is saved again with another separator."""
    labels = {label for label in set(table.labels(column)) if not is_missing(label)}
    return not any(label.strip(_SEPARATORS) for label in labels)


def _units_note(table: Table, column: int) -> list[str]:
    quantities = table.quantities(column)
    if quantities is None or not quantities.doubtful:
        return []
    return [
        f"Took {quoted(table.title(column))} for categories, though it has numbers in "
        f"{named(quantities.units, 3)}. To use them as numbers, give every cell in one unit."
    ]


def _is_mixed_id(table: Table, column: int) -> bool:
    """A column called "id" with 17, 18, 18b, ... is no measurement with strays."""
    if not (len(table.scan(column).words) and _ID_NAME.search(table.names[column])):
        return False
    return len(set(table.cells(column))) == table.n_rows


def category_labels(table: Table, column: int) -> list[str]:
    labels = table.labels(column)
    distinct = set(labels) - NO_LABEL
    if not len(table.scan(column).words) and table.scan(column).count:
        # Numeric codes: what marks a missing number is missing here too.
        distinct = {label for label in distinct if not is_missing(label)}
    spelling = {label: label for label in distinct}
    # Case is kept in general, for the genotypes AA, Aa and aa.
    if any({label.lower() for label in distinct - NA_LABELS} <= pair for pair in _TWO_STATES):
        spelling |= {label: label.lower() for label in distinct - NA_LABELS}
    return [spelling.get(label, "") for label in labels]


def _why_no_category(table: Table, column: int, labels: list[str]) -> str | None:
    counts = Counter(label for label in labels if label and label not in NA_LABELS)
    if sum(count for label, count in counts.items() if is_date(label)) > counts.total() / 2:
        return "dates or times"
    unique = len(counts) > max(counts.total() / 2, 2) or len(counts) > MAX_LEVELS
    if unique or len(counts) > 12:
        _refuse_measurements(table, column, labels, counts)
    return "identifiers or free text" if unique else None


def _refuse_measurements(
    table: Table, column: int, labels: list[str], counts: Counter[str]
) -> None:
    """Many different numbers with one unit beside them are neither identifiers nor categories."""
    matches = {label: match for label in counts if (match := _MEASUREMENT.fullmatch(label))}
    units = {match["unit"] for match in matches.values()} - {""}
    if len(matches) > 0.9 * len(counts) and len(units) <= 1:
        row = next(row for row in table.scan(column).words.tolist() if labels[row] in counts)
        raise CommandError(
            f"{table.describe(row, column)}, and is full of numbers with text attached. "
            f"Keep only the number in each cell. {ADVICE}"
        )


def _settle_na(table: Table, kinds: Kinds, choice: str | None) -> None:
    """Decide, once for the file, whether NA in a text column is a category."""
    counts = {
        column: count
        for column, labels in kinds.labels.items()
        if (count := sum(label in NA_LABELS for label in labels))
    }
    if not counts:
        return
    if choice is None:
        # A file that leaves missing cells empty means something else by NA. So does one in
        # which NA is as common as a category.
        common = max(counts.values()) >= max(3, table.n_rows / 10)
        gappy = [column for column, values in kinds.numbers.items() if np.isnan(values).any()]
        empties = table.has_empty_cell([*gappy, *kinds.labels])
        choice = "category" if common or empties else "missing"
    first = next(iter(counts))
    word = quoted(next(label for label in kinds.labels[first] if label in NA_LABELS))
    names = named(map(table.title, counts), 3)
    if choice == "category":
        kinds.notes.append(
            f"Kept {word} as a category in {names} (--text-na missing if it is not)."
        )
        return
    kinds.notes.append(f"Took {word} as missing in {names} (--text-na category if it is one).")
    for column in counts:
        kinds.labels[column] = ["" if each in NA_LABELS else each for each in kinds.labels[column]]


def _note_suspects(table: Table, kinds: Kinds) -> None:
    """Point out what is used as it stands but may not be meant so."""
    doubts = {"only identify rows": _may_identify, "be a spreadsheet's dates": _may_be_dates}
    for doubt, arises in doubts.items():
        names = [table.names[at] for at in kinds.numbers if arises(table.names[at], table.scan(at))]
        if names:
            kinds.notes.append(
                f"Used as numbers, though they may {doubt}: {named(names)} "
                "(--drop leaves them out)."
            )
    for column, labels in kinds.labels.items():
        seen: dict[str, str] = {}
        for level in sorted(set(labels)):
            if (twin := seen.setdefault(_gist(level), level)) != level:
                kinds.notes.append(
                    f"{quoted(table.title(column))} has levels that differ only in "
                    f"{_difference(twin, level)}, kept apart: {named([twin, level])}."
                )
                break


def _difference(one: str, other: str) -> str:
    one, other = one.casefold(), other.casefold()
    if one == other:
        return "case"
    stop = one.rstrip(".。 ") == other.rstrip(".。 ")
    return "a final full stop" if stop else "the width or form of their letters"


def _gist(level: str) -> str:
    """A level without its case, its final full stop and the width of its letters."""
    return unicodedata.normalize("NFKC", level).casefold().rstrip(".。 ") or level


def _may_be_dates(name: str, numbers: Numbers) -> bool:
    """Days since 1900, as a date shows when its cell loses its format."""
    first, last = _SERIAL_DATES
    low, high, _ = numbers.extent
    if not first <= low < high <= last:
        return False
    if _DATE_NAME.search(name):
        return True
    return high - low < 3653 and not (numbers.values % 1 > 0).any()


def _may_identify(name: str, numbers: Numbers) -> bool:
    values, (low, high, count) = numbers.values, numbers.extent
    if len(values) < 5 or numbers.has_gaps or low % 1 or high - low < count - 1:
        return False
    if _ID_NAME.search(name):
        return bool((values % 1 == 0).all()) and len(np.unique(values)) == count
    return high - low == count - 1 and bool((np.diff(values) == 1).all())
