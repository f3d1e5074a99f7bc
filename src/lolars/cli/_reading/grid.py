"""A file's cells where they stand, before anything is known about headers or types."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class ReadOptions:
    """The flags that settle what a file leaves open. None means: work it out."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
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
            header=args.header,
            transpose=args.transpose,
            fill_short_rows=args.fill_short_rows,
            missing_words=tuple(args.na),
            expected=tuple(expected),
        )


def blank_text(rows: int, columns: int) -> np.ndarray:
    # Short strings live inside this array: a quarter of the memory of Python's.
    return np.zeros((rows, columns), dtype=np.dtypes.StringDType())


def number_text(value: float) -> str:
    return repr(value).removesuffix(".0")


@dataclass(frozen=True)
class Grid:
    """Cells of text and, in formats that have types, of numbers.

    A cell that the file stores as a number is in `stored` (NaN elsewhere) and is empty in `text`,
    so that no rule about decimal marks can touch it.
    """

    text: np.ndarray
    stored: np.ndarray | None = None
    # Text files only: each row's line number and count of fields, and what separates them.
    lines: np.ndarray | None = None
    lengths: np.ndarray | None = None
    separator: str | None = None
    # Parquet only: the first row is known to hold the names, and all others to be data.
    tidy: bool = False
    transposed: bool = False

    def texts(self, rows: np.ndarray | int, columns: np.ndarray | int) -> list[str]:
        """Part of one row or one column (rows ascending), with "" for a stored number."""
        if not isinstance(rows, np.ndarray) or not len(rows):
            return list(self.text[rows, columns].tolist())
        # Indexing by an array would first copy every string.
        span: list[str] = self.text[rows[0] : rows[-1] + 1, columns].tolist()
        return span if len(span) == len(rows) else [span[at] for at in (rows - rows[0]).tolist()]

    def cells(self, rows: np.ndarray | int, columns: np.ndarray | int) -> list[str]:
        """The same, with stored numbers written out."""
        cells = self.texts(rows, columns)
        if self.stored is not None:
            stored = self.stored[rows, columns]
            for index in np.flatnonzero(~np.isnan(stored)).tolist():
                cells[index] = number_text(float(stored[index]))
        return cells

    def filled(self) -> np.ndarray:
        filled: np.ndarray = self.text != ""
        return filled if self.stored is None else filled | ~np.isnan(self.stored)

    def transpose(self) -> Self:
        stored = None if self.stored is None else self.stored.T
        return replace(self, text=self.text.T, stored=stored, lengths=None, transposed=True)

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
