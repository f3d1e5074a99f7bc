"""Weka's ARFF files, dense and sparse. SciPy's reader takes neither strings nor sparse rows."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import CommandError, check_cells
from .._text import counted, quoted
from .grid import CellGrid, Declared, blank_text

_START = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s|%[^\r\n]*+)*+@relation\s", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_CODE = re.compile(rf"(?:{_QUOTED}|[^%])*")
# Commas and spaces both separate. Nothing between two commas is an empty value.
_VALUE = re.compile(rf"{_QUOTED}|[^\s,]+|(?<=,)(?=\s*,)")
_COMMA_VALUE = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*?)\s*(?=,|$)")
_ESCAPE = re.compile(r"\\(.)")


class _Attribute(NamedTuple):
    name: str
    kind: Declared | None
    zero: str  # what a sparse row means by leaving it out


def is_arff(data: bytes) -> bool:
    return _START.match(data) is not None


def read_arff(data: bytes) -> CellGrid:
    lines = _lines(data)
    attributes = []
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        if line.lower().startswith("@attribute"):
            attributes.append(_attribute(number, line))
    else:
        raise CommandError("The ARFF file has no @data line.")
    body = list(lines)
    check_cells(len(body), len(attributes), "The file")
    text = blank_text(len(body) + 1, len(attributes))
    text[0] = [each.name for each in attributes]
    for row, (at, line) in enumerate(body, 1):
        text[row] = _row(at, line, attributes)
    return CellGrid(
        text,
        lines=np.array([number, *(at for at, _ in body)]),
        separator=",",
        tidy=True,
        declared={at: each.kind for at, each in enumerate(attributes) if each.kind},
    )


def _lines(data: bytes) -> Iterator[tuple[int, str]]:
    """The numbered lines, without their comments."""
    for number, line in enumerate(io.StringIO(data.decode("utf-8-sig"), newline=None), 1):
        if "%" in line and (code := _CODE.match(line)):
            line = code[0]
        if line := line.strip("\x1a \t\n"):
            yield number, line


def _unquote(value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return _ESCAPE.sub(lambda escape: " " if escape[1] in "ntr" else escape[1], value[1:-1])
    return "" if value == "?" else value


def _values(text: str, count: int | None = None) -> list[str]:
    """Values between commas or, if that does not give `count` of them, between spaces too."""
    values = _COMMA_VALUE.findall(text)
    if count is not None and len(values) < count:
        values = _VALUE.findall(text)
    return list(map(_unquote, values))


def _attribute(number: int, line: str) -> _Attribute:
    match = _ATTRIBUTE.fullmatch(line)
    if match is None:
        raise CommandError(f"Line {number} is not of the form @attribute NAME TYPE.")
    name, kind = _unquote(match[1]), match[2]
    if kind.startswith("{"):
        return _Attribute(name, "categories", _values(kind.strip("{}"))[0])
    if kind.lower().startswith("relational"):
        raise CommandError(
            f"Line {number} declares {quoted(name)} relational: a table in each cell. "
            "Save the data with one row for each observation."
        )
    if kind.lower().startswith("date"):
        return _Attribute(name, "dates", "")
    return _Attribute(name, None, "" if kind.lower().startswith("string") else "0")


def _row(number: int, line: str, attributes: list[_Attribute]) -> list[str]:
    if line.endswith("}") and re.search(r"[,}]\s*\{[^{}]*\}$", line):
        raise CommandError(
            f"Line {number} ends in a weight in braces. "
            "Make the weights an attribute, and name it with --weights."
        )
    if line.startswith("{"):
        return _sparse_row(number, line, attributes)
    values = _values(line, len(attributes))
    if len(values) < len(attributes) or any(values[len(attributes) :]):
        raise CommandError(
            f"Line {number} has {counted(len(values), 'value')}, but the file declares "
            f"{counted(len(attributes), 'attribute')}."
        )
    return values[: len(attributes)]


def _sparse_row(number: int, line: str, attributes: list[_Attribute]) -> list[str]:
    row = [each.zero for each in attributes]
    items = _VALUE.findall(line[1:-1])
    valid = all(index.isdecimal() and int(index) < len(row) for index in items[::2])
    if not valid or len(items) % 2 or not line.endswith("}"):
        raise CommandError(
            f"Line {number} is not a sparse row of the form {{INDEX VALUE, ...}}, "
            f"with indices from 0 to {len(row) - 1}."
        )
    for index, value in zip(items[::2], items[1::2], strict=True):
        row[int(index)] = _unquote(value)
    return row
