"""A table with a header: its columns by name, as labels or as numbers."""

import difflib
import random
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._errors import CommandError
from .._text import clean, fold, listed, named, quoted
from .grid import Declared, Grid, ReadOptions
from .numbers import Numbers, is_formula_error, is_number, parse, scan
from .units import Quantities, find_quantities, same_unit

# The names of a file with one variable a row are looked for in this many of its first columns.
_NAME_COLUMNS = 10


class Table:
    """Columns are known by position. A column with no name has the name ""."""

    def __init__(
        self,
        grid: Grid,
        names: list[str],
        rows: np.ndarray,
        columns: np.ndarray,
        options: ReadOptions,
        notes: list[str],
    ) -> None:
        self.names = names
        self.n_rows = len(rows)
        self.source = ""
        self.unit = grid.unit
        self._grid = grid
        self._rows = rows
        self._columns = columns
        self._options = options
        self._missing_words = {clean(word) for word in options.missing_words}
        self._missing_numbers = [
            number[0]
            for word in self._missing_words
            if (number := parse(word, ".") or parse(word, ","))
        ]
        self._scans: dict[int, Numbers] = {}
        self._quantities: dict[int, Quantities | None] = {}
        self._units: dict[int, str] = {}  # of the columns that were read without theirs
        self._styles: dict[str, dict[str, None]] = defaultdict(dict)
        self.notes = notes
        self.warnings: list[str] = []

    def find(self, name: str) -> int | None:
        """The column of this name: as spelt, or else whatever the case and the spaces."""
        matches = self._by_folded_name.get(fold(name), [])
        if len(matches) > 1:
            spelt = [column for column in matches if self.names[column] == clean(name)]
            if not spelt:
                options = named(self.names[column] for column in matches)
                raise CommandError(f"{quoted(name)} could be any of the columns {options}.")
            return spelt[0]
        return matches[0] if matches else None

    def require(self, name: str, flag: str, *, unnamed: bool = False) -> int:
        """With `unnamed`, a column with no name answers to its title, such as "column 1"."""
        column = self.find(name)
        if column is None and unnamed:
            nameless = (at for at, each in enumerate(self.names) if not each)
            column = next((at for at in nameless if self.title(at) == fold(name)), None)
        if column is None:
            raise CommandError(
                f"There is no column {quoted(name)} ({flag}) in {self.source}. {self.suggest(name)}"
            )
        return column

    def suggest(self, name: str, taken: Iterable[int] = ()) -> str:
        """What the user may have meant by a name that no column has, other than those `taken`."""
        wanted, known = fold(name), self._by_folded_name
        if f"{wanted} #2" in known:
            return f"Several columns have that name: say {quoted(f'{name} #1')}, or rename them."
        if "," in name and all(fold(part) in known for part in name.split(",")):
            return "Put spaces between names, not commas."
        columns = f"Its columns are {named(filter(None, self.names), 12)}."
        if len(self.names) == 1:
            return f"{columns} If that is several names, say what is between them with --separator."
        if hint := self.transpose_hint(name):
            return hint
        free = sorted(known.keys() - {fold(self.names[column]) for column in taken})
        close = difflib.get_close_matches(wanted, free, n=3)
        close += [other for other in free if wanted and wanted in other and other not in close]
        if close:
            names = (self.names[known[other][0]] for other in close[:3])
            return f"Did you mean {' or '.join(quoted(each, 200) for each in names)}?"
        if 2 * sum(map(is_number, self.names[:50])) > len(self.names[:50]):
            return f"{columns} If the file has no header, --no-header names them V1, V2, ..."
        return columns

    def transpose_hint(self, name: str) -> str:
        """Advice, if a name stands at the start of a row, or in the header among numbers."""
        if self._options.transpose:
            return ""
        advice = "If the file has one variable a row, give --transpose."
        for column in range(min(len(self.names), _NAME_COLUMNS)):
            if column and not len(self.scan(column).words):
                continue
            if fold(name) in map(fold, set(self.cells(column))):
                where = (
                    f"labels a row, in {quoted(self.title(column))}" if column else "starts a row"
                )
                return f"That name {where}. {advice}"
        found = self.find(name)
        after = [] if found is None else self.names[found + 1 :][-50:]
        return advice if 2 * sum(map(is_number, after)) > len(after) else ""

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        columns = defaultdict(list)
        for column, name in enumerate(self.names):
            if name:
                columns[fold(name)].append(column)
        return dict(columns)

    def title(self, column: int) -> str:
        return self.names[column] or f"column {self._columns[column] + 1}"

    def row_numbers(self) -> np.ndarray:
        return self._grid.numbers(self._rows)

    def place(self, row: int) -> str:
        return self._grid.place(self._rows[row])

    def describe(self, row: int, column: int) -> str:
        """The start of a message about a cell: where it is and what it holds."""
        place = self._grid.place(self._rows[row], self._columns[column])
        (cell,) = self._grid.cells(self._rows[row : row + 1], self._columns[column])
        content = quoted(cell, 40) if clean(cell) else "an empty cell"
        return f"Column {quoted(self.title(column))} has {content} at {place}"

    def cells(self, column: int) -> list[str]:
        return self._grid.cells(self._rows, self._columns[column])

    def sample_labels(self, column: int, size: int) -> list[str]:
        """The cleaned text of some rows, drawn at random but the same each time."""
        drawn = sorted(random.Random(0).sample(range(self.n_rows), size))
        return self._labels(self._grid.cells(self._rows[drawn], self._columns[column]))

    def declared(self, column: int) -> Declared | None:
        """What the file itself says that a column holds, if not numbers or plain text."""
        return self._grid.declared.get(self._columns[column])

    def shows_number(self, column: int) -> bool:
        """Whether a column has a number in plain sight. It may have some if not."""
        return self._grid.shows_number(self._rows[-1], self._columns[column])

    def has_empty_cell(self, columns: list[int]) -> bool:
        return not self._grid.filled()[:, self._columns[columns]][self._rows].all()

    def labels(self, column: int) -> list[str]:
        """Cleaned text, with "" for a failed formula and for what the user declared missing."""
        return self._labels(self.cells(column))

    def _labels(self, cells: list[str]) -> list[str]:
        cleaned = {cell: clean(cell) for cell in set(cells)}
        for cell, label in cleaned.items():
            if label in self._missing_words or is_formula_error(label):
                cleaned[cell] = ""
        return [cleaned[cell] for cell in cells]

    def scan(self, column: int) -> Numbers:
        """Which cells are numbers. Their values are final only through `numbers`."""
        if column not in self._scans:
            self._scans[column] = self._scan(column, self._options.decimal or ".")
        return self._scans[column]

    def _scan(self, column: int, prefer: str) -> Numbers:
        where = self._rows, self._columns[column]
        if column in self._units:
            numbers = scan(self._number_cells(column), prefer)
        else:
            numbers = self._grid.scan(*where, prefer, self._missing_words)
        for code in self._missing_numbers:
            if (missing := numbers.values == self._grid.as_stored(code, *where)).any():
                numbers = replace(numbers, values=np.where(missing, np.nan, numbers.values))
        return numbers

    def as_written(self, column: int, value: float) -> float:
        """The number that a value of a column stands for: -999.9 for the float32 nearest to it."""
        with np.errstate(over="ignore"):
            short = float(str(np.float32(value)))
        stored = self._grid.as_stored(short, self._rows, self._columns[column])
        return short if np.any(stored == value) else value

    def quantities(self, column: int) -> Quantities | None:
        """The column as numbers with units, if most of its cells are that."""
        if column not in self._quantities:
            worded = len(self.scan(column).words)
            self._quantities[column] = find_quantities(self.labels(column)) if worded else None
        return self._quantities[column]

    def has_units(self, column: int) -> bool:
        """Whether a column holds measurements with their unit, and not a few doses or codes."""
        quantities = self.quantities(column)
        return quantities is not None and quantities.measured

    def unit_of(self, column: int) -> str:
        """The unit that `numbers` took off the column's cells, or ""."""
        return self._units.get(column, "")

    def _number_cells(self, column: int) -> list[str]:
        if column in self._units and (quantities := self.quantities(column)):
            return quantities.without_units(self.labels(column))
        return self.cells(column)

    def _take_off_unit(self, column: int, wanted: str | None, advice: str) -> None:
        quantities = self.quantities(column)
        if quantities is None or column in self._units or wanted == "":
            return
        unit = wanted or next(iter(quantities.units))
        if other := next((each for each in quantities.units if not same_unit(each, unit)), None):
            row = self.labels(column).index(quantities.example(other))
            whose = "the fit had" if wanted else "others of its cells have"
            raise CommandError(
                f"{self.describe(row, column)}, in {quoted(other)}, but {whose} {quoted(unit)}. "
                f"Convert the column to one unit. {advice}".strip()
            )
        self._units[column] = unit
        self._scans[column] = self._scan(column, self._options.decimal or ".")

    def numbers(self, column: int, advice: str = "", unit: str | None = None) -> np.ndarray:
        """A column that must be numeric, with NaN where a value is missing.

        The cells may all have one unit. If `unit` is given it must be that, and "" allows none.
        """
        self._take_off_unit(column, unit, advice)
        numbers = self.scan(column)
        if len(numbers.words):
            row, others = int(numbers.words[0]), len(numbers.words) - 1
            more = f" (nor are {others:,} more of its cells)" if others else ""
            problem = "is not a number"
            if is_number(self.cells(column)[row]):
                problem = "is not written like the column's other numbers"
            if column in self._units:
                problem = f"is not a number in {quoted(self._units[column])} like the others"
            raise CommandError(
                f"{self.describe(row, column)}, which {problem}{more}. "
                f"Correct it or, if it means a missing value, name it with --na. {advice}".strip()
            )
        if numbers.doubtful is not None:
            mark = self._options.decimal or self._settle_mark(column, numbers.doubtful)
            if mark != (self._options.decimal or "."):
                numbers = self._scan(column, mark)
            numbers = self._scans[column] = replace(numbers, doubtful=None)
        if numbers.extent.low == -np.inf or numbers.extent.high == np.inf:
            row = int(np.argmax(np.isinf(numbers.values)))
            raise CommandError(
                f"{self.describe(row, column)}, which is not finite. "
                "Correct it, or name it with --na to treat it as missing."
            )
        if numbers.mark == ",":
            self._styles["Read with a decimal comma: {}."][self.title(column)] = None
        if numbers.unit == "%":
            self._styles["Read as fractions, 12% as 0.12: {}."][self.title(column)] = None
        return numbers.values

    def block(self, rows: np.ndarray, columns: list[int]) -> np.ndarray | None:
        """Numeric columns with no gaps as a matrix, if that takes no copy."""
        return self._grid.block(self._rows[rows], self._columns[columns])

    def number_notes(self) -> list[str]:
        """How the columns read so far as numbers were written."""
        notes = [sentence.format(named(names, 4)) for sentence, names in self._styles.items()]
        if units := [f"{quoted(self.title(at))} in {unit}" for at, unit in self._units.items()]:
            notes.append(f"Read as numbers with a unit: {listed(units)}.")
        return notes

    def _settle_mark(self, column: int, row: int) -> str:
        """The decimal mark of a column whose numbers all read both ways, like 1,234 or 1.234."""
        separator, proven = self._grid.separator, self._proven_marks
        cells = self._number_cells(column)
        pointed = "." in cells[row]
        if pointed and separator == "," and "," not in proven:
            return "."
        # Three decimals throughout are usual. Beside whole numbers they look like thousands.
        wholes = any(cell.strip().lstrip("-").isdecimal() and int(cell) for cell in cells)
        if pointed and (proven == {"."} if wholes else not proven and separator != ";"):
            note = "Took the point for a decimal mark in {}; if it marks thousands, give "
            self._styles[note + "--decimal comma."][self.title(column)] = None
            return "."
        if len(proven) == 1:
            return next(iter(proven))
        point, comma = (scan([cells[row]], mark).values[0] for mark in ".,")
        raise CommandError(
            f"{self.describe(row, column)}, which could be {point:g} or {comma:g}. "
            "Give --decimal point for the first, or --decimal comma for the second."
        )

    @cached_property
    def _proven_marks(self) -> set[str]:
        scans = map(self.scan, range(len(self.names)))
        return {each.mark for each in scans if each.mark and each.count > len(each.words)}
