"""Large text tables, parsed by pandas a block of lines at a time.

pandas only converts the columns that are plain numbers. Every decision is still taken by the code
that reads small files, on text that is fetched from the file when it is asked for. So the results
and the notes are the same, and neither the file nor its cells are ever all in memory. A file that
pandas might split otherwise than `delimited` does is left to `delimited`.
"""

import csv
import io
import os
from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np

from .._errors import CommandError, check_cells
from .._text import clean
from .delimited import WHITESPACE, numbered_rows, progress, read_start, split
from .grid import Grid, ReadOptions, as_slice, blank_text
from .numbers import MISSING, Numbers, is_missing, is_number, proves_mark
from .region import EDGE_COLUMNS

Opener = Callable[[], BinaryIO]
T = TypeVar("T")

BLOCK_BYTES = 1 << 21
# pandas has a cost for each column of each block, which a block of few rows would not repay.
BLOCK_ROWS = 256
_MOST_THREADS = 8
_SCRATCH_BYTES = 31 << 20
# So many rows are cheaper to split one by one than to fetch as a column.
_FEW_ROWS = 8
_LF, _CR = b"\n\r"


class _Irregular(Exception):
    """The file needs the general reader."""


@dataclass(frozen=True)
class _Body:
    """The lines below the header, each of which is one row."""

    open: Opener
    offsets: np.ndarray  # where each line starts, and the last one ends
    separator: str
    width: int

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def read(self, start: int, stop: int) -> bytes:
        with self.open() as file:
            file.seek(self.offsets[start])
            return file.read(self.offsets[stop] - self.offsets[start])

    def row(self, index: int) -> list[str]:
        return self.split(self.read(index, index + 1))

    def split(self, line: bytes) -> list[str]:
        text = line.decode().rstrip("\r\n")
        if '"' in text or " " in text or self.separator == WHITESPACE:
            return next(split([text], self.separator), [])
        return text.split(self.separator)

    def map_blocks(self, work: Callable[[int, int], T]) -> list[T]:
        """Call work(start, stop) on every block of lines. pandas parses without the GIL."""
        size = int(self.offsets[-1] - self.offsets[0])
        step = max(BLOCK_ROWS, BLOCK_BYTES * len(self) // size)
        starts = range(0, len(self), step)
        stops = [*starts[1:], len(self)]
        results = []
        # Once a block this large has been freed, glibc reuses the parser's buffers. Until then it
        # gives them back after each block, and touching new pages takes a third of the time.
        np.empty(_SCRATCH_BYTES, dtype=np.uint8)
        pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
        try:
            with progress(None, len(self)) as bar:
                for start, stop, result in zip(
                    starts, stops, pool.map(work, starts, stops), strict=True
                ):
                    results.append(result)
                    bar.update(stop - start)
        finally:
            pool.shutdown(cancel_futures=True)
        return results

    def parse(self, block: bytes, **options: Any) -> Any:
        import pandas as pd

        # Before 3.1, the default conversion may be wrong in the last bits.
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"
        # A first line of the usual width, whatever the block's own is like, sets the columns.
        first = self.separator.join("0" * self.width).encode() + b"\n"
        return pd.read_csv(
            io.BytesIO(first + block),
            sep=r"\s+" if self.separator == WHITESPACE else self.separator,
            header=None,
            skipinitialspace=b" " in block,
            skip_blank_lines=False,
            keep_default_na=False,
            low_memory=False,
            engine="c",
            **options,
        ).iloc[1:]


class _Parsed(NamedTuple):
    """What the pass over the body found. A column that is not `numeric` has no values."""

    values: np.ndarray
    numeric: np.ndarray
    whole: np.ndarray  # whether a column is all integers, written without a mark
    quoted: bool


@dataclass(frozen=True, kw_only=True)
class QuickGrid(Grid):
    head: list[list[str]]  # the rows above the body
    body: _Body
    values: np.ndarray
    marks: dict[int, str | None]  # the columns whose values stand, and the mark that each proves
    occupied: np.ndarray
    rewritten: dict[int, list[str]] = field(default_factory=dict)
    fetched: list[dict[int, np.ndarray]] = field(default_factory=list)

    def filled(self) -> np.ndarray:
        return self.occupied

    def rewrite(self, row: int, cells: list[str]) -> None:
        self.rewritten[row] = cells
        self.occupied[row] = [cell != "" for cell in cells]

    def cells(self, rows: np.ndarray | int, columns: np.ndarray | int) -> list[str]:
        if not isinstance(rows, np.ndarray):
            row = self._row(rows)
            return [row[at] if at < len(row) else "" for at in np.atleast_1d(columns).tolist()]
        few = len(rows) if len(rows) <= _FEW_ROWS else np.searchsorted(rows, len(self.head))
        cells = [self.cells(row, columns)[0] for row in rows[:few].tolist()]
        if few == len(rows):
            return cells
        if columns >= self.body.width:
            return cells + [""] * (len(rows) - few)
        text = self._column(int(columns))[as_slice(rows[few:] - len(self.head))]
        return cells + list(text.tolist())

    def scan(
        self, rows: np.ndarray, column: int, prefer: str = ".", missing: Collection[str] = ()
    ) -> Numbers:
        if column not in self.marks or rows[0] < len(self.head):
            return super().scan(rows, column, prefer, missing)
        span, top = as_slice(rows), len(self.head)
        span = slice(span.start - top, span.stop - top) if isinstance(span, slice) else span - top
        values = self.values[span, column]
        return Numbers(values, np.empty(0, dtype=np.intp), self.marks[column])

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
        if rows[0] < len(self.head) or not self.marks.keys() >= set(columns.tolist()):
            return None
        span = as_slice(rows - len(self.head)), as_slice(columns)
        return self.values[span] if all(isinstance(each, slice) for each in span) else None

    def _row(self, row: int) -> list[str]:
        if row in self.rewritten:
            return self.rewritten[row]
        return self.head[row] if row < len(self.head) else self.body.row(row - len(self.head))

    def _column(self, column: int) -> np.ndarray:
        """A column's text. Each pass over the file fetches all that is likely to be wanted."""
        for columns in self.fetched:
            if column in columns:
                return columns[column]
        wanted = set(range(self.body.width)).difference(*self.fetched)
        if len(self.fetched) < 3:
            wanted = wanted - self.marks.keys() | {column}
        order = sorted(wanted)
        text = blank_text(len(self.body), len(order))

        def fetch(start: int, stop: int) -> np.ndarray:
            block = self.body.read(start, stop)
            frame = self.body.parse(block, usecols=order, dtype=object, na_filter=False)
            return np.asarray(frame.to_numpy(), dtype=text.dtype)

        done = 0
        for part in self.body.map_blocks(fetch):
            text[done : done + len(part)] = part
            done += len(part)
        self.fetched.append(dict(zip(order, text.T, strict=True)))
        return self.fetched[-1][column]


def read_quickly(opener: Opener, options: ReadOptions) -> Grid | None:
    """The grid of some UTF-8 text, or None if it needs the general reader."""
    if options.transpose:
        return None
    try:
        return _read(opener, options)
    except (_Irregular, CommandError, ValueError, OverflowError, csv.Error):
        # pandas' errors and Unicode's are ValueErrors. The general reader names the cause.
        return None


def _read(opener: Opener, options: ReadOptions) -> QuickGrid:
    with io.TextIOWrapper(opener(), encoding="utf-8-sig") as stream:
        skipped, sample, separator = read_start(stream, options)
    rows = list(numbered_rows(sample, separator, skipped))
    if len(rows) < 2 or not separator.isascii():
        raise _Irregular
    late = [cells for _, _, cells in rows[len(rows) // 2 :]]
    width = Counter(map(len, late)).most_common(1)[0][0]
    n_head = _count_head([cells for _, _, cells in rows], late, width)
    head, first_line = rows[:n_head], rows[n_head][0]
    body = _Body(opener, _line_offsets(opener)[first_line - 1 :], separator, width)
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
    parsed = _parse_numbers(body, mark, missing, filled[n_head:, :width], lengths[n_head:])
    lines = np.arange(first_line, first_line + len(body))
    return QuickGrid(
        head=[cells for _, _, cells in head],
        body=body,
        values=parsed.values,
        marks=_find_marks(body, parsed, mark, missing, options),
        occupied=filled,
        lines=np.r_[[line for line, _, _ in head], lines].astype(int),
        last_lines=np.r_[[line for _, line, _ in head], lines].astype(int),
        lengths=lengths,
        separator=separator,
    )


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
    raise _Irregular


def _line_offsets(opener: Opener) -> np.ndarray:
    """Where each line starts, and the last one ends."""
    parts, size = [np.zeros(1, dtype=np.intp)], 0
    with opener() as file:
        while block := file.read(1 << 20):
            if block.endswith(b"\r"):
                block += file.read(1)
            codes = np.frombuffer(block, dtype=np.uint8)
            ends = np.flatnonzero(codes == _LF)
            if b"\0" in block or b"\x1a" in block:
                raise _Irregular
            if b"\r" in block:  # alone, it would end a line too
                paired = np.count_nonzero(codes[ends[ends > 0] - 1] == _CR)
                if paired != np.count_nonzero(codes == _CR):
                    raise _Irregular
            parts.append(ends + (size + 1))
            size += len(block)
    offsets = np.concatenate(parts)
    return offsets if offsets[-1] == size else np.append(offsets, size)


def _parse_numbers(
    body: _Body, mark: str, missing: frozenset[str], filled: np.ndarray, lengths: np.ndarray
) -> _Parsed:
    """Convert the columns of plain numbers, and complete `filled` and `lengths`."""
    values = np.empty((len(body), body.width), order="F")
    na_values = sorted(MISSING | missing)

    def convert(start: int, stop: int) -> tuple[np.ndarray, bool]:
        block = body.read(start, stop)
        if not block.isascii():
            block.decode()
            if body.separator == WHITESPACE:  # Python knows more kinds of space than pandas
                raise _Irregular
        if mark == "," and b"." in block:  # pandas may take either mark
            raise _Irregular
        frame = body.parse(block, na_values=na_values, decimal=mark)
        kinds = np.array([dtype.kind for dtype in frame.dtypes])
        numeric = np.isin(kinds, ["f", "i"])
        if frame.shape != (stop - start, body.width) or not numeric.any():
            raise _Irregular
        if numeric.all():
            values[start:stop] = part = frame.to_numpy(dtype=float)
            gaps = np.isnan(part)
        else:
            values[start:stop, numeric] = frame.iloc[:, numeric].to_numpy(dtype=float)
            text = frame.iloc[:, ~numeric]
            gaps = np.c_[frame.isna().to_numpy(), text.eq("").to_numpy(dtype=bool)]

        # pandas tells neither an empty cell from NA, nor a short row from a full one.
        filled[start:stop] = True
        bounds = (body.offsets[start : stop + 1] - body.offsets[start]).tolist()
        for at in np.flatnonzero(gaps.any(axis=1)).tolist():
            row, cells = start + at, body.split(block[bounds[at] : bounds[at + 1]])
            if len(cells) < body.width or "" in cells or cells[0].isspace():
                lengths[row] = len(cells)
                filled[row] = False
                if any(map(str.strip, cells)):
                    filled[row, : len(cells)] = list(map(bool, cells))
        return kinds, b'"' in block

    results = body.map_blocks(convert)
    kinds = np.array([kinds for kinds, _ in results])
    numeric, whole = np.isin(kinds, ["f", "i"]).all(axis=0), (kinds == "i").all(axis=0)
    return _Parsed(values, np.asarray(numeric), whole, any(quoted for _, quoted in results))


def _find_marks(
    body: _Body, parsed: _Parsed, mark: str, missing: frozenset[str], options: ReadOptions
) -> dict[int, str | None]:
    """The columns whose numbers read one way only, unlike 1.234, and their decimal marks."""
    # Between commas and with no quotes, no cell can have a decimal comma.
    only_points = body.separator == "," and not parsed.quoted and options.decimal != ","
    marks: dict[int, str | None] = dict.fromkeys(np.flatnonzero(parsed.whole).tolist())
    open_columns = np.flatnonzero(parsed.numeric & ~parsed.whole).tolist()
    if only_points or options.decimal == mark == ".":
        return marks | dict.fromkeys(open_columns)
    # From the middle, since the first and the last rows may turn out not to be data.
    for index in np.unique(np.linspace(0.25 * len(body), 0.75 * len(body), 40).astype(int)):
        if open_columns and len(row := body.row(index)) == body.width:
            for column in open_columns:
                if proves_mark(row[column], mark) and row[column].strip() not in missing:
                    marks[column] = mark
            open_columns = [column for column in open_columns if column not in marks]
    return marks
