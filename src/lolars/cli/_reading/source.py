"""From a path to a table. The format is told by the content, never by the extension."""

import gzip
import io
import os
import sys
import zlib
from functools import partial
from pathlib import Path
from typing import BinaryIO

from .._errors import MAX_BYTES, CommandError, check_bytes
from .._text import fold, named, quoted
from .arff import is_arff, read_arff
from .delimited import read_delimited
from .encoding import as_utf8, may_be_utf8
from .grid import Grid, ReadOptions
from .layout import find_table
from .parquet import read_parquet
from .quick import read_quickly
from .table import Table
from .workbook import read_sheets

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 1 << 16
# Smaller files are read cell by cell in less time than it takes to import pandas.
QUICK_BYTES = 1 << 20


def read_bytes(path: str) -> bytes:
    """All of a file, or of standard input for "-", within the size limit."""
    if path == "-":
        if sys.stdin.isatty():
            raise CommandError('"-" reads standard input, but nothing is piped in.')
        return _read_all(sys.stdin.buffer, "The input")  # type: ignore[arg-type]
    try:
        check_bytes(os.stat(path).st_size, path)
        with open(path, "rb") as file:
            return _read_all(file, path)
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}.") from None


def _read_all(stream: io.BufferedIOBase, what: str) -> bytes:
    content = io.BytesIO()
    while content.tell() <= MAX_BYTES and (block := stream.read(1 << 24)):
        content.write(block)
    check_bytes(content.tell(), what)
    return content.getvalue()


def read_table(path: str, options: ReadOptions) -> Table:
    in_place = _is_large_text(path, options)
    grid = None
    if in_place:
        grid = read_quickly(partial(_reopen, path, _version(os.stat(path))), options)
    if grid is None:
        table = _read_whole(read_bytes(path), options, try_quickly=not in_place)
    else:
        table = find_table(grid, options, [])
    table.source = "standard input" if path == "-" else Path(path).name
    return table


def _is_large_text(path: str, options: ReadOptions) -> bool:
    """Whether a file is worth parsing where it lies, without holding all its bytes."""
    if path == "-" or options.sheet is not None or not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            size, head = os.fstat(file.fileno()).st_size, file.read(_HEAD_BYTES)
    except OSError:
        return False
    check_bytes(size, path)
    return size >= QUICK_BYTES and may_be_utf8(head, options.encoding) and not is_arff(head)


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def _reopen(path: str, version: tuple[int, int, int]) -> BinaryIO:
    if _version(os.stat(path)) != version:
        raise CommandError(f"{path} changed while it was being read. Run the command again.")
    return open(path, "rb")


def _read_whole(data: bytes, options: ReadOptions, try_quickly: bool) -> Table:
    if data.startswith(_GZIP):
        try:
            data = _read_all(gzip.GzipFile(fileobj=io.BytesIO(data)), "The unpacked file")
        except (OSError, EOFError, zlib.error) as error:
            raise CommandError(f"The gzip file is damaged ({error}).") from None
    notes: list[str] = []
    if data.startswith(_WORKBOOKS):
        return _choose_sheet(read_sheets(data, options.sheet), options)
    if options.sheet is not None:
        raise CommandError("--sheet is for Excel workbooks, and this file is not one.")
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:  # PAR1 is also a gene
        return find_table(read_parquet(data, notes), options, notes)
    text = as_utf8(data, options.encoding, options.expected, notes)
    if is_arff(text):
        return find_table(read_arff(text), options, notes)
    grid = None
    if len(text) >= QUICK_BYTES and (try_quickly or text is not data):
        grid = read_quickly(partial(io.BytesIO, text), options)
    return find_table(grid or read_delimited(text, options), options, notes)


def _choose_sheet(grids: dict[str, Grid], options: ReadOptions) -> Table:
    """The one sheet that has the expected columns."""
    if not grids:
        raise CommandError("The workbook is empty." if not options.sheet else "The sheet is empty.")
    if len(grids) == 1:
        return find_table(next(iter(grids.values())), options, [])
    tables = {}
    for name, grid in grids.items():
        try:
            tables[name] = find_table(grid, options, [])
        except CommandError:
            continue  # a sheet of notes
    wanted = {fold(name) for name in options.expected}
    found = {name: len(wanted & set(map(fold, table.names))) for name, table in tables.items()}
    best = [name for name in tables if found[name] == max(found.values())]
    if len(best) != 1:
        if any(found.values()):
            problem = f"Several sheets have the columns asked for: {named(best, 20)}."
        else:
            problem = (
                f"No sheet has a column {quoted(options.expected[0])}. "
                f"The sheets are {named(grids, 20)}."
            )
        raise CommandError(f"{problem} Choose one with --sheet.")
    table = tables[best[0]]
    table.notes.insert(0, f"Used sheet {quoted(best[0])} of {len(grids)}; --sheet picks another.")
    return table
