"""A file's cells where they stand, before anything is known about headers or types."""

from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from .numbers import Numbers, is_number, scan

Declared = Literal["categories", "dates"]
_NARROW = {16: np.float16, 32: np.float32}


@dataclass(frozen=True)
class ReadOptions:
    """The flags that settle what a file leaves open. None means: work it out."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    skip_after_header: int | None = None
    header: bool = True
    transpose: bool = False
    fill_short_rows: bool = False
    missing_words: tuple[str, ...] = ()
    # Names that the caller will ask for. They point to the header, the sheet and the code page.
    expected: tuple[str, ...] = ()

    @classmethod
    def from_flags(cls, args: Namespace, expected: Iterable[str]) -> Self:
        return cls(
            sheet=args.sheet,
            encoding=args.encoding,
            separator=args.separator,
            decimal=args.decimal,
            skip_rows=args.skip_rows,
            skip_after_header=args.skip_after_header,
            header=args.header,
            transpose=args.transpose,
            fill_short_rows=args.fill_short_rows,
            missing_words=tuple(args.na),
            expected=tuple(expected),
        )


def blank_text(rows: int, columns: int) -> np.ndarray:
    # Before this version, NumPy can fail to read its own strings back.
    if np.lib.NumpyVersion(np.__version__) < "2.3.2":
        return np.full((rows, columns), "", dtype=object)
    # Short strings live inside this array: a quarter of the memory of Python's.
    return np.zeros((rows, columns), dtype=np.dtypes.StringDType())


def number_text(value: float) -> str:
    return repr(value).removesuffix(".0")


def as_slice(rows: np.ndarray) -> np.ndarray | slice:
    """Ascending positions, in a form that indexes without a copy if they have no gap."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
        return slice(rows[0], rows[-1] + 1)
    return rows


@dataclass(frozen=True, kw_only=True)
class Grid(ABC):
    """What the search for the table needs of a file. Rows are always asked for in order."""

    # Text files only: each row's first and last line, its count of fields, and their separator.
    lines: np.ndarray | None = None
    last_lines: np.ndarray | None = None
    lengths: np.ndarray | None = None
    separator: str | None = None
    # Parquet and ARFF: the first row is known to hold the names, and all others to be data.
    tidy: bool = False
    declared: Mapping[int, Declared] = field(default_factory=dict)
    transposed: bool = False

    @abstractmethod
    def cells(self, rows: np.ndarray | int, columns: np.ndarray | int) -> list[str]:
        """Part of one row or of one column, as text."""

    @abstractmethod
    def filled(self) -> np.ndarray:
        """Whether each cell holds anything."""

    @abstractmethod
    def rewrite(self, row: int, cells: list[str]) -> None:
        """Replace all the cells of a row."""

    def scan(
        self, rows: np.ndarray, column: int, prefer: str = ".", missing: Collection[str] = ()
    ) -> Numbers:
        """Part of a column as numbers. The values may be the grid's own: do not change them."""
        return scan(self.cells(rows, column), prefer, missing)

    def shows_number(self, row: int, column: int) -> bool:
        """Whether a glance, at this row or at the column's type, finds a number in a column."""
        return is_number(self.cells(np.array([row]), column)[0])

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
        """The numbers of these rows and columns, if they are at hand without a copy."""
        return None

    def as_stored(self, value: float, rows: np.ndarray, column: int) -> np.ndarray | float:
        """What a number would have become in each of these cells."""
        return value

    def transpose(self) -> "Grid":
        raise NotImplementedError

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        """Where rows are in the file, from 1: their lines or, transposed, their columns."""
        if self.transposed:
            return rows + 1
        return rows + (not self.tidy) if self.lines is None else self.lines[rows]

    @property
    def unit(self) -> str:
        """What a row of the grid is in the file."""
        return "column" if self.transposed else "row" if self.lines is None else "line"

    def place(self, row: int, column: int | None = None) -> str:
        """How a user finds a row or a cell in the file."""
        place = f"{self.unit} {self.numbers(np.array([row]))[0]}"
        if self.transposed and column is not None:
            return f"{replace(self, transposed=False).place(column)}, {place}"
        return place


@dataclass(frozen=True)
class CellGrid(Grid):
    """Every cell in memory: text and, in formats that have types, numbers.

    A cell that the file stores as a number is in `stored` (NaN elsewhere) and is empty in `text`,
    so that no rule about decimal marks can touch it.
    """

    text: np.ndarray
    stored: np.ndarray | None = None
    bits: np.ndarray | None = None  # the width of each stored number, if any is under 64

    def _texts(self, rows: np.ndarray | int, columns: np.ndarray | int) -> list[str]:
        if not isinstance(rows, np.ndarray) or not len(rows) or 4 * len(rows) < rows[-1] - rows[0]:
            return list(self.text[rows, columns].tolist())
        # Indexing by an array would first copy every string.
        span: list[str] = self.text[rows[0] : rows[-1] + 1, columns].tolist()
        return span if len(span) == len(rows) else [span[at] for at in (rows - rows[0]).tolist()]

    def cells(self, rows: np.ndarray | int, columns: np.ndarray | int) -> list[str]:
        cells = self._texts(rows, columns)
        if self.stored is not None:
            stored = self.stored[rows, columns]
            if self.bits is not None:
                # The float32 nearest to 0.1 is called 0.1, as it would be in a CSV file.
                stored = stored.copy()
                for bits, kind in _NARROW.items():
                    narrow = self.bits[rows, columns] == bits
                    stored[narrow] = stored[narrow].astype(kind).astype(str).astype(float)
            for index in np.flatnonzero(~np.isnan(stored)).tolist():
                cells[index] = number_text(float(stored[index]))
        return cells

    def filled(self) -> np.ndarray:
        filled: np.ndarray = self.text != ""
        return filled if self.stored is None else filled | ~np.isnan(self.stored)

    def rewrite(self, row: int, cells: list[str]) -> None:
        self.text[row] = cells

    def scan(
        self, rows: np.ndarray, column: int, prefer: str = ".", missing: Collection[str] = ()
    ) -> Numbers:
        stored = None if self.stored is None else self.stored[rows, column]
        if stored is not None and not np.isnan(stored).any():
            return Numbers(stored, np.empty(0, dtype=np.intp))
        numbers = scan(self._texts(rows, column), prefer, missing)
        if stored is not None:
            np.copyto(numbers.values, stored, where=~np.isnan(stored))
        return numbers

    def as_stored(self, value: float, rows: np.ndarray, column: int) -> np.ndarray | float:
        if self.bits is None:
            return value
        widths = self.bits[rows, column]
        with np.errstate(over="ignore"):
            rounded = [np.array(value).astype(kind).astype(float) for kind in _NARROW.values()]
        return np.select([widths == bits for bits in _NARROW], rounded, value)

    def transpose(self) -> Self:
        return replace(
            self,
            text=self.text.T,
            stored=None if self.stored is None else self.stored.T,
            bits=None if self.bits is None else self.bits.T,
            last_lines=None,
            lengths=None,
            declared={},
            transposed=True,
        )
