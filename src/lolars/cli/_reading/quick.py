"""Large text tables, parsed by pandas.

pandas only converts the columns that are plain numbers. Every decision is still taken by the code
that reads small files, on text that is fetched from the file when it is asked for. So the results
and the notes are the same, and the cells are never all in memory as text. A file that pandas might
split otherwise than `delimited` does is left to `delimited`.
"""

import csv
import io
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import CommandError, check_cells
from .._text import clean
from .body import BOOLEAN_LETTERS, Body, Irregular, Opener, find_body
from .delimited import numbered_rows, read_start
from .grid import Grid, ReadOptions, as_slice
from .numbers import MISSING, Numbers, is_missing, is_number, proves_mark
from .region import EDGE_COLUMNS

# So many rows, or this share of them, are cheaper to split one by one than to fetch as a column.
_FEW_ROWS = 8
_FEW_OF_ALL = 0.1


@dataclass(frozen=True, kw_only=True)
class QuickGrid(Grid):
    n_head: int  # how many rows are above the body
    known: dict[int, list[str]]  # those, and the first of the body's, by their positions
    body: Body
    values: np.ndarray  # the body's columns of numbers...
    positions: np.ndarray  # ...and where each column is among them
    marks: dict[int, str | None]  # the columns whose values stand, and the mark that each proves
    occupied: np.ndarray
    fetched: list[dict[int, np.ndarray]] = field(default_factory=list)

    def filled(self) -> np.ndarray:
        return self.occupied

    def rewrite(self, row: int, cells: list[str]) -> None:
        self.known[row] = cells
        self.occupied[row] = [cell != "" for cell in cells]

    def cells(self, rows: np.ndarray | int, columns: np.ndarray | int) -> list[str]:
        if not isinstance(rows, np.ndarray):
            row = self._row(rows)
            return [row[at] if at < len(row) else "" for at in np.atleast_1d(columns).tolist()]
        top = len(rows) if len(rows) <= _FEW_ROWS else np.searchsorted(rows, self.n_head)
        cells = [self.cells(row, columns)[0] for row in rows[:top].tolist()]
        rest, column = rows[top:] - self.n_head, int(columns)
        if column >= self.body.width or not len(rest):
            return cells + [""] * len(rest)
        if not self.fetched and len(rest) <= _FEW_OF_ALL * len(self.body):
            split = self.body.rows(rest)
            return cells + [row[column] if column < len(row) else "" for row in split]
        return cells + list(self._column(column)[as_slice(rest)].tolist())

    def scan(
        self, rows: np.ndarray, column: int, prefer: str = ".", missing: Collection[str] = ()
    ) -> Numbers:
        if column not in self.marks or rows[0] < self.n_head:
            return super().scan(rows, column, prefer, missing)
        span, top = as_slice(rows), self.n_head
        span = slice(span.start - top, span.stop - top) if isinstance(span, slice) else span - top
        values = self.values[span, self.positions[column]]
        return Numbers(values, np.empty(0, dtype=np.intp), self.marks[column])

    def shows_number(self, row: int, column: int) -> bool:
        return column in self.marks

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
        if rows[0] < self.n_head or not self.marks.keys() >= set(columns.tolist()):
            return None
        span = as_slice(rows - self.n_head), as_slice(self.positions[columns])
        return self.values[span] if all(isinstance(each, slice) for each in span) else None

    def _row(self, row: int) -> list[str]:
        return self.known[row] if row in self.known else self.body.row(row - self.n_head)

    def _column(self, column: int) -> np.ndarray:
        """A column's text. Each pass over the file fetches all that is likely to be wanted."""
        for columns in self.fetched:
            if column in columns:
                return columns[column]
        wanted = set(range(self.body.width)).difference(*self.fetched)
        if len(self.fetched) < 3:
            wanted = wanted - self.marks.keys() | {column}
        order = sorted(wanted)
        frame = self.body.parse(usecols=order, dtype=object, na_filter=False)
        self.fetched.append(dict(zip(order, frame.to_numpy().T, strict=True)))
        return self.fetched[-1][column]


def read_quickly(opener: Opener, options: ReadOptions) -> Grid | None:
    """The grid of some UTF-8 text, or None if it needs the general reader."""
    if options.transpose:
        return None
    try:
        return _read(opener, options)
    except (Irregular, CommandError, ValueError, OverflowError, csv.Error):
        # pandas' errors and Unicode's are ValueErrors. The general reader names the cause.
        return None


def _read(opener: Opener, options: ReadOptions) -> QuickGrid:
    with io.TextIOWrapper(opener(), encoding="utf-8-sig") as stream:
        skipped, sample, separator = read_start(stream, options)
    rows = list(numbered_rows(sample, separator, skipped))
    if len(rows) < 2 or not separator.isascii():
        raise Irregular
    late = [cells for _, _, cells in rows[len(rows) // 2 :]]
    width = Counter(map(len, late)).most_common(1)[0][0]
    n_head = _count_head([cells for _, _, cells in rows], late, width)
    head, first_line = rows[:n_head], rows[n_head][0]
    body = find_body(opener, first_line - 1, separator, width)
    shape = n_head + len(body), max([width, *(len(cells) for _, _, cells in head)])
    check_cells(shape[0] - 1, shape[1], "The file")

    filled = np.zeros(shape, dtype=bool, order="F")
    lengths = np.full(shape[0], width)
    for index, (_, _, cells) in enumerate(head):
        filled[index, : len(cells)] = [cell != "" for cell in cells]
        lengths[index] = len(cells)
    commas = separator != "," and any("," in cell and is_number(cell) for cell in _edges(late[-1]))
    mark = "," if commas else "."
    missing = frozenset(map(clean, options.missing_words))
    if commas and "." in body.holds:  # pandas may take either mark
        raise Irregular
    all_numbers = all(is_number(cell) or is_missing(cell) for cell in _edges(late[-1]))
    as_floats = all_numbers and _has_only_points(body, options)
    frame = _parse(body, as_floats, na_values=sorted(MISSING | missing), decimal=mark)
    if frame.shape != (len(body), width):
        raise Irregular
    kinds = np.array([dtype.kind for dtype in frame.dtypes.tolist()])
    numeric = np.isin(kinds, ["f", "i"])
    if not numeric.any():
        raise Irregular
    values = frame.iloc[:, as_slice(np.flatnonzero(numeric))].to_numpy(dtype=float)
    _find_gaps(body, values, frame.iloc[:, ~numeric], filled[n_head:, :width], lengths[n_head:])
    body.confirm(lengths[n_head:])
    lines = np.arange(first_line, first_line + len(body))
    return QuickGrid(
        n_head=n_head,
        known={at: cells for at, (_, _, cells) in enumerate(head)}
        | {n_head + line - first_line: cells for line, _, cells in rows[n_head:]},
        body=body,
        values=values,
        positions=np.cumsum(numeric) - 1,
        marks=_find_marks(body, kinds, mark, missing, options),
        occupied=filled,
        lines=np.r_[[line for line, _, _ in head], lines].astype(int),
        last_lines=np.r_[[line for _, line, _ in head], lines].astype(int),
        lengths=lengths,
        separator=separator,
    )


def _parse(body: Body, as_floats: bool, **settings: Any) -> Any:
    """Whole numbers that are parsed as floats need no copy. But pandas would take True for 1."""
    if as_floats and body.holds.isdisjoint(BOOLEAN_LETTERS):
        with suppress(ValueError):
            return body.parse(dtype=float, **settings)
    return body.parse(**settings)


def _has_only_points(body: Body, options: ReadOptions) -> bool:
    """Between commas and with no quotes, no cell can have a decimal comma."""
    return body.separator == "," and '"' not in body.holds and options.decimal != ","


def _edges(row: list[str]) -> list[str]:
    return row[:EDGE_COLUMNS] + row[EDGE_COLUMNS:][-EDGE_COLUMNS:]


def _count_head(rows: list[list[str]], late: list[list[str]], width: int) -> int:
    """How many rows come before the first that is like the data. A wrong guess only costs time."""

    def words(row: list[str]) -> int:
        return sum(not (is_number(cell) or is_missing(cell)) for cell in _edges(row))

    usual = max(map(words, late[-10:]))
    for index, row in enumerate(rows if width > 1 else ()):
        if len(row) == width and words(row) <= usual and any(map(is_number, _edges(row))):
            return index
    raise Irregular


def _find_gaps(
    body: Body, values: np.ndarray, text: Any, filled: np.ndarray, lengths: np.ndarray
) -> None:
    """Complete `filled` and `lengths`. pandas tells neither an empty cell nor none from NA."""
    gappy = (text.isna() | text.eq("")).to_numpy(dtype=bool).any(axis=1)
    for column in np.flatnonzero(np.isnan(values.min(axis=0))).tolist():
        gappy |= np.isnan(values[:, column])
    filled[:] = True
    rows = np.flatnonzero(gappy)
    for row, cells in zip(rows.tolist(), body.rows(rows), strict=True):
        if len(cells) > body.width:
            raise Irregular
        lengths[row] = len(cells)
        end, column = len(cells) if any(map(str.strip, cells)) else 0, -1
        if end < body.width:
            filled[row, end:] = False
        for _ in range(cells.count("")):
            column = cells.index("", column + 1)
            filled[row, column] = False


def _find_marks(
    body: Body, kinds: np.ndarray, mark: str, missing: frozenset[str], options: ReadOptions
) -> dict[int, str | None]:
    """The columns whose numbers read one way only, unlike 1.234, and their decimal marks."""
    marks: dict[int, str | None] = dict.fromkeys(np.flatnonzero(kinds == "i").tolist())
    open_columns = np.flatnonzero(kinds == "f").tolist()
    if _has_only_points(body, options) or options.decimal == mark == ".":
        return marks | dict.fromkeys(open_columns)
    # From the middle, since the first and the last rows may turn out not to be data.
    for index in np.unique(np.linspace(0.25 * len(body), 0.75 * len(body), 40).astype(int)):
        if open_columns and len(row := body.row(index)) == body.width:
            for column in open_columns:
                if proves_mark(row[column], mark) and row[column].strip() not in missing:
                    marks[column] = mark
            open_columns = [column for column in open_columns if column not in marks]
    return marks
