"""The lines of a large text file below its header, left in the file until they are asked for."""

import codecs
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from .delimited import WHITESPACE, split

Opener = Callable[[], BinaryIO]

BOOLEAN_LETTERS = "rRlL"
"""Every spelling of true and false has one of these, and no number has."""
_BLOCK_BYTES = 1 << 18
_LF, _CR = b"\n\r"


class Irregular(Exception):
    """The file needs the general reader."""


@dataclass(frozen=True)
class Body:
    """Lines that are taken to be one row each."""

    open: Opener
    above: int  # how many lines come first
    offsets: np.ndarray  # where each line starts, and the last one ends
    separator: str
    width: int
    holds: frozenset[str]  # which of a space, a quotation mark, a point and BOOLEAN_LETTERS occur
    n_separators: int

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def row(self, index: int) -> list[str]:
        (cells,) = self.rows(np.array([index]))
        return cells

    def rows(self, indices: np.ndarray) -> Iterator[list[str]]:
        with self.open() as file:
            for start in self.offsets[indices].tolist():
                file.seek(start)
                text = file.readline().decode().rstrip("\r\n")
                if '"' in text or " " in text or self.separator == WHITESPACE:
                    yield next(split([text], self.separator), [])
                else:
                    yield text.split(self.separator)

    @property
    def _countable(self) -> bool:
        """Whether every separator ends a cell."""
        return '"' not in self.holds and self.separator != WHITESPACE

    def parse(self, **options: Any) -> Any:
        import pandas as pd

        # Before 3.1, the default conversion may be wrong in the last bits.
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"
        with self.open() as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                # Given a path, pandas reads with several threads.
                os.path.realpath(file.name) if hasattr(file, "name") else file,
                compression=None,
                sep=r"\s+" if self.separator == WHITESPACE else self.separator,
                header=None,
                skiprows=self.above,
                skipinitialspace=" " in self.holds,
                skip_blank_lines=False,
                keep_default_na=False,
                # Reading in chunks repeats a cost for each column, and cuts short a long row that
                # starts a chunk, which `confirm` can notice only by counting.
                low_memory=self._countable and len(self) > self.width,
                engine="c",
                **options,
            )

    def confirm(self, lengths: np.ndarray) -> None:
        """Check that rows of these lengths account for the whole file."""
        if self._countable and np.maximum(lengths - 1, 0).sum() != self.n_separators:
            raise Irregular


def find_body(opener: Opener, above: int, separator: str, width: int) -> Body:
    holds: set[str] = set()
    n_separators = 0
    with opener() as file:
        if file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        _line_ends(b"".join(islice(file, above)))
        parts = [np.array([start := file.tell()])]
        while block := file.read(_BLOCK_BYTES) + file.readline():
            if not block.isascii():
                block.decode()
                if separator == WHITESPACE:  # Python knows more kinds of space than pandas
                    raise Irregular
            parts.append(start + _line_ends(block))
            start += len(block)
            holds.update(each for each in ' ".' + BOOLEAN_LETTERS if each.encode() in block)
            n_separators += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(separator)))
    offsets = np.concatenate(parts)
    if offsets[-1] < start:
        offsets = np.append(offsets, start)
    return Body(opener, above, offsets, separator, width, frozenset(holds), n_separators)


def _line_ends(block: bytes) -> np.ndarray:
    if b"\0" in block or b"\x1a" in block:
        raise Irregular
    codes = np.frombuffer(block, dtype=np.uint8)
    ends = np.flatnonzero(codes == _LF)
    if b"\r" in block:  # alone, it would end a line too
        paired = np.count_nonzero(codes[ends[ends > 0] - 1] == _CR)
        if paired != np.count_nonzero(codes == _CR):
            raise Irregular
    return ends + 1
