"""From a path to a table. The format is told by the content, never by the extension."""

import gzip
import io
import os
import sys
import zlib
from pathlib import Path

from .._errors import MAX_BYTES, CommandError, check_bytes
from .._text import fold, named, quoted
from .delimited import read_delimited
from .grid import Grid, ReadOptions
from .layout import find_table
from .parquet import read_parquet
from .table import Table
from .workbook import read_sheets

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP = b"\x1f\x8b"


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
    data = read_bytes(path)
    if data.startswith(_GZIP):
        try:
            data = _read_all(gzip.GzipFile(fileobj=io.BytesIO(data)), "The unpacked file")
        except (OSError, EOFError, zlib.error) as error:
            raise CommandError(f"The gzip file is damaged ({error}).") from None
    notes: list[str] = []
    if data.startswith(_WORKBOOKS):
        table = _choose_sheet(read_sheets(data, options.sheet), options)
    elif options.sheet is not None:
        raise CommandError("--sheet is for Excel workbooks, and this file is not one.")
    elif data.startswith(b"PAR1") and b"\0" in data[:4096]:  # PAR1 is also a gene
        table = find_table(read_parquet(data, notes), options, notes)
    else:
        table = find_table(read_delimited(data, options, notes), options, notes)
    table.source = "standard input" if path == "-" else Path(path).name
    return table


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
