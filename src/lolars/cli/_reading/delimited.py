"""Text tables: find what separates the cells, and split the lines."""

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm

from .._errors import CommandError, check_cells
from .._text import fold
from .grid import CellGrid, ReadOptions, blank_text
from .numbers import is_number

if TYPE_CHECKING:
    from _csv import Reader

WHITESPACE = " "
# In order of trust: commas and spaces also turn up inside numbers and labels.
_SEPARATORS = ("\t", ";", ",", "|", WHITESPACE)
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_NO_TABLE = re.compile(r'\s*(<!doctype|<html|<\?xml|%pdf|\[?\{\s*("|$)|\[\s*$)', re.IGNORECASE)
_OTHER_SEPARATORS = re.compile(r"[\t;| ]+")
_SAMPLE_LINES = 400
_SAMPLE_CHARACTERS = 500_000
_BATCH_CELLS = 20_000
_FEW_NAMES = 10  # so many are quicker to look for in a row's text than in each of its cells


class Start(NamedTuple):
    """The first lines of a file, and what they show."""

    skipped: int  # the lines that --skip-rows passed over
    sample: list[str]
    separator: str


def read_start(stream: Iterator[str], options: ReadOptions) -> Start:
    skipped = sum(1 for _ in islice(stream, options.skip_rows or 0))
    sample = _sample(stream)
    separator = options.separator
    if sample and (hint := _EXCEL_HINT.fullmatch(sample[0])):
        separator, sample[0] = separator or hint[1], "\n"
    if sample and _NO_TABLE.match(sample[0]):
        raise CommandError(
            "The file is HTML, XML, JSON or PDF, not a table. Save it as CSV or xlsx."
        )
    return Start(skipped, sample, separator or _find_separator(sample, options.expected))


def read_delimited(data: bytes, options: ReadOptions) -> CellGrid:
    """Every cell of some UTF-8 text."""
    # DOS programs end a file with Ctrl-Z.
    stream = io.TextIOWrapper(io.BytesIO(data.rstrip(b"\x1a\x00")), encoding="utf-8-sig")
    skipped, sample, separator = read_start(stream, options)
    height = data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n") + 1
    lines = tqdm(
        chain(sample, stream),
        total=height,
        desc="Reading",
        unit=" lines",
        unit_scale=True,
        delay=1,
        leave=False,
        disable=not sys.stderr.isatty(),
    )
    with lines:
        return _collect(numbered_rows(lines, separator, skipped), height, separator)


def _sample(stream: Iterable[str]) -> list[str]:
    sample, size = [], 0
    for line in stream:
        sample.append(line)
        size += len(line)
        if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) >= 8):
            break
    return sample


def split(lines: Iterable[str], separator: str) -> "Reader":
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(sample: list[str], expected: Iterable[str]) -> str:
    """The separator that gives even rows, the expected names, and numbers in cells of their own."""
    wanted = {fold(name) for name in expected}

    def has_name(row: list[str]) -> bool:
        text = "".join(row).casefold()
        if len(wanted) <= _FEW_NAMES and not any(name in text for name in wanted):
            return False
        return any(cell.strip().casefold() in wanted for cell in row)

    def merit(separator: str) -> "_Merit":
        marks = " \t" if separator == WHITESPACE else separator
        if not any(mark in line for line in sample for mark in marks):
            return _Merit()
        try:
            rows = [row for row in split(sample, separator) if any(row)]
        except csv.Error:
            return _Merit()
        headers = [index for index, row in enumerate(rows) if len(row) > 1 and has_name(row)]
        # Judge rows that are clear of title lines: the later half, or those below the names.
        starts = [len(rows) // 2, *(index + 1 for index in headers[-1:])]
        header_widths = [len(rows[index]) for index in headers]
        return max(_judge(rows[start : start + 30], header_widths) for start in starts)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    if merits[WHITESPACE] == _Merit(even=True):
        del merits[WHITESPACE]  # only spaces within labels
    best = max(merits, key=merits.__getitem__)
    return best if any(merits[best]) else ","


class _Merit(NamedTuple):
    """How well a separator splits some rows. The earlier field counts for more."""

    convincing: bool = False
    numeric: bool = False
    has_header: bool = False
    even: bool = False


def _judge(rows: list[list[str]], header_widths: list[int]) -> _Merit:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return _Merit()
    width, count = widths.most_common(1)[0]
    usual = [row[:25] + row[25:][-25:] for row in rows if len(row) == width]
    numeric = sum(any(map(is_number, row)) for row in usual) >= len(rows) / 2
    glued = sum(any(map(_is_several_numbers, row)) for row in usual) >= len(rows) / 2
    has_header = any(abs(each - width) <= 1 for each in header_widths)
    even = count >= len(rows) / 2
    if has_header and even and not glued:
        return _Merit(convincing=True)  # among these, the order of trust decides
    return _Merit(False, numeric and not glued, has_header, even)


def _is_several_numbers(cell: str) -> bool:
    parts = _OTHER_SEPARATORS.split(cell.strip(), maxsplit=20)[:20]
    return len(parts) > 1 and all(map(is_number, parts)) and not is_number(cell)


def numbered_rows(
    lines: Iterable[str], separator: str, skipped: int
) -> Iterator[tuple[int, int, list[str]]]:
    """The first line, the last line and the cells of each row that holds anything."""
    reader = split(lines, separator)
    line = skipped + 1
    width = 0
    try:
        for row in reader:
            next_line = skipped + reader.line_num + 1
            if next_line > line + 1 and _swallows_rows(row, separator):
                raise csv.Error
            if any(map(str.strip, row)):
                width = max(width, len(row))
                yield line, next_line - 1, row
            elif width == 1:
                yield line, line, [""]  # in a single column this is a missing value
            line = next_line
    except csv.Error:
        raise CommandError(
            f'Line {line} opens a quotation mark (") that it does not close, or has a cell of '
            f"more than {csv.field_size_limit():,} characters."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines is really the rows that follow an unclosed quote."""
    for cell in row:
        for line in cell.split("\n")[1:]:
            parts = line.split(separator)
            if len(parts) >= max(len(row) - 1, 2) and 2 * sum(map(is_number, parts)) >= len(parts):
                return True
            if len(parts) == len(row) > 2 and separator != WHITESPACE and cell.count("\n") > 2:
                return True
    return False


def _collect(rows: Iterator[tuple[int, int, list[str]]], height: int, separator: str) -> CellGrid:
    """Move rows into one array a batch at a time, so that few Python strings are alive at once."""
    text = blank_text(0, 0)
    lines: list[int] = []
    last_lines: list[int] = []
    lengths: list[int] = []
    while batch := list(islice(rows, 1 + _BATCH_CELLS // max(text.shape[1], 1000))):
        done = len(lines)
        lines += [line for line, _, _ in batch]
        last_lines += [line for _, line, _ in batch]
        lengths += [len(row) for _, _, row in batch]
        width = max(text.shape[1], *lengths[done:])
        if width > text.shape[1]:
            check_cells(height - 1, width, "The file")
            wider = blank_text(height, width)
            wider[:done, : text.shape[1]] = text[:done]
            text = wider
        text[done : len(lines)] = [row + [""] * (width - len(row)) for _, _, row in batch]
    return CellGrid(
        text[: len(lines)],
        lines=np.array(lines),
        last_lines=np.array(last_lines),
        lengths=np.array(lengths),
        separator=separator,
    )
