"""Excel workbooks, xlsx and xls."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from .._errors import CommandError, check_bytes, check_cells
from .._text import fold, named, quoted
from .grid import CellGrid, Grid, blank_text

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
# An encrypted xlsx is wrapped in the container of the old format, as a stream of this name.
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_PASSWORD = "The workbook is encrypted with a password. Save a copy without one."


def read_sheets(data: bytes, wanted: str | None) -> dict[str, Grid]:
    """The sheet asked for, or every visible sheet that holds anything."""
    with _reading_workbook(data):
        if data.startswith(b"PK"):
            _check_size(data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        else:
            names = [_find_sheet([each.name for each in sheets], wanted)]
        grids = {name: _grid(workbook.get_sheet_by_name(name)) for name in names}
    return {name: grid for name, grid in grids.items() if grid.filled().any()}


@contextmanager
def _reading_workbook(data: bytes) -> Iterator[None]:
    try:
        yield
    except (CommandError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the reader's Rust is not an Exception
        if isinstance(error, PasswordError) or _ENCRYPTED in data:
            raise CommandError(_PASSWORD) from None
        raise CommandError(f"The file is damaged, or is no Excel workbook ({error}).") from None


def _check_size(data: bytes) -> None:
    """Refuse what would unpack too large, before the reader allocates a sheet's whole span."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise CommandError(
                "The file is a zip archive but no xlsx workbook. "
                "Unpack it, or save the table as xlsx or CSV."
            )
        check_bytes(sum(member.file_size for member in archive.infolist()), "The unpacked workbook")
        for member in archive.namelist():
            if not member.startswith("xl/worksheets/"):
                continue
            height = width = 0
            with archive.open(member) as sheet:
                tail = b""
                while block := sheet.read(1 << 22):
                    if cells := _FILLED_CELL.findall(tail + block):
                        height = max(height, int(cells[-1][1]))
                        width = max(width, *map(_column_number, {cell[0] for cell in cells}))
                        check_cells(height, width, "A sheet of the workbook")
                    tail = block[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))


def _find_sheet(names: list[str], wanted: str) -> str:
    for name in names:
        if fold(name) == fold(wanted):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise CommandError(f"There is no sheet {quoted(wanted)}. The sheets are {named(names, 20)}.")


def _grid(sheet: CalamineSheet) -> Grid:
    rows = sheet.to_python(skip_empty_area=False)
    text = blank_text(len(rows), len(rows[0]) if rows else 0)
    stored = np.full(text.shape, np.nan)
    for index, row in enumerate(rows):
        # Not isinstance: True is an int, and is a label here as it is in a CSV file.
        stored[index] = [cell if type(cell) in (int, float) else np.nan for cell in row]
        text[index] = ["" if type(cell) in (int, float) else str(cell).strip() for cell in row]
    # A cell merged down over several rows is a value of each of them.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < text.shape[0] and left < text.shape[1]:
            text[top : bottom + 1, left] = text[top, left]
            stored[top : bottom + 1, left] = stored[top, left]
    return CellGrid(text, stored)
