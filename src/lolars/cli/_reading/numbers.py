"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, $1,234.50, (12), 12%."""

import math
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._text import clean

# What stands for "no value" among numbers. Python writes None, but a person's "none" is a zero.
MISSING = frozenset(
    spelling
    for word in ("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null")
    for spelling in (word, word.upper(), word.title())
) | {"", "?", ".", "..", "...", "…", ":", "-", "--", "---", "NaN", "None", "\\N"}
# A formula that failed, in any language: #DIV/0!, #NAME?, #WERT!, #ДЕЛ/0!, #¡VALOR!, Err:502.
_FORMULA_ERROR = re.compile(
    r"#[¡¿]?[^\W\d_a-z]{2,}[^\sa-z]*[!?]|#(NV|N/[DBV]|N\.A\.|Н/Д|GETTING_DATA)|Err:\d{3}"
)
_TYPOGRAPHY = str.maketrans("−–—－＋．，％’", "----+.,%'")
_CURRENCY = "$€£¥₹₩₽"


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}" if other == "," else "(?!)"
    return re.compile(
        rf"(?P<sign>[-+]?)(?P<whole>\d+|{thousands}|{lakhs}|(?=[{mark}]\d))"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:(?:[eE]|D(?=[-+]))(?P<exponent>[-+]?\d{{1,4}}))?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_UNIT = re.compile(rf"^([-+(]?)([{_CURRENCY}]) ?| ?([{_CURRENCY}%])(\)?)$")
_PLAIN = re.compile(r"-?\d+(\.\d+)?(e[-+]\d\d)?")
_NOT_DIGIT = re.compile(r"\D")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_EITHER_WAY = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")


def parse(cell: str, mark: str) -> tuple[float, str] | None:
    """A cell's value and its currency or per cent sign, or None if it is no number."""
    cell = clean(cell).translate(_TYPOGRAPHY)
    unit = ""
    if found := _UNIT.search(cell):
        unit = found[2] or found[3]
        cell = cell[: found.start()] + (found[1] or found[4] or "") + cell[found.end() :]
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _GRAMMARS[mark].fullmatch(cell)
    if match is None:
        return (float(cell), unit) if _INFINITY.fullmatch(cell) else None
    # A spreadsheet shows 0.12 as 12%, and writes that to CSV.
    exponent = int(match["exponent"] or 0) - (2 if unit == "%" else 0)
    whole = _NOT_DIGIT.sub("", match["whole"])
    return float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{exponent}"), unit


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or parse(cell, ".") or parse(cell, ","))


def is_missing(cell: str) -> bool:
    cell = clean(cell)
    return cell.translate(_TYPOGRAPHY) in MISSING or is_formula_error(cell)


def is_formula_error(cell: str) -> bool:
    return _FORMULA_ERROR.fullmatch(cell) is not None


def proves_mark(cell: str, mark: str) -> bool:
    """Whether a plain number has this mark where it cannot be one of thousands."""
    return mark in cell and not _EITHER_WAY.fullmatch(cell) and is_number(cell)


class Extent(NamedTuple):
    """The least and the greatest of some numbers (NaN if there are none), and how many they are."""

    low: float
    high: float
    size: int


@dataclass(frozen=True)
class Numbers:
    """A column's cells read as numbers."""

    values: np.ndarray  # NaN where the cell is missing or is no number
    words: np.ndarray  # the positions of cells that are neither missing nor numbers
    mark: str | None = None  # the decimal mark, if some cell proves it
    doubtful: int | None = None  # otherwise, a cell whose value depends on the mark
    unit: str = ""

    @cached_property
    def extent(self) -> Extent:
        """What most checks need to know, so that a long column is not read again for each."""
        values = self.values
        low = float(np.minimum.reduce(values, initial=np.inf))
        if math.isnan(low) or not len(values):
            values = values[~np.isnan(values)]
            if not len(values):
                return Extent(np.nan, np.nan, 0)
            low = float(values.min())
        return Extent(low, float(np.maximum.reduce(values)), len(values))

    @property
    def count(self) -> int:
        return self.extent.size

    @property
    def has_gaps(self) -> bool:
        return self.extent.size < len(self.values)


def scan(cells: list[str], prefer: str = ".", missing: Collection[str] = ()) -> Numbers:
    """Read cells with the decimal mark that fits most of them, or `prefer` if both fit."""
    if missing:
        cells = ["" if cell.strip() in missing else cell for cell in cells]
    return _scan_plain(cells, prefer) or _scan_formatted(cells, prefer)


def _scan_plain(cells: list[str], prefer: str) -> Numbers | None:
    """The quick way, for the usual column: digits, at most one kind of mark, and gaps."""
    joined = "".join(cells)
    # float() would take the label 1_2 for twelve.
    if "_" in joined or ("," in joined and "." in joined):
        return None
    mark = "," if "," in joined else "." if "." in joined else None
    pointed = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
    values = _floats(pointed)
    if values is None:
        values = _floats(["nan" if cell in MISSING else cell for cell in pointed])
    if values is None:
        return None
    words = np.empty(0, dtype=np.intp)
    doubtful = None
    for index, cell in enumerate(cells if mark else ()):
        if mark and mark in cell and cell.strip(mark):
            if not _EITHER_WAY.fullmatch(cell):
                return Numbers(values, words, mark)
            doubtful = index if doubtful is None else doubtful
    if doubtful is not None and mark != prefer:
        return None
    return Numbers(values, words, None, doubtful)


def _floats(cells: list[str]) -> np.ndarray | None:
    with suppress(ValueError):
        return np.fromiter(map(float, cells), dtype=float, count=len(cells))
    return None


def _scan_formatted(cells: list[str], prefer: str) -> Numbers:
    counts = {cell: count for cell, count in Counter(cells).items() if not is_missing(cell)}
    other = "," if prefer == "." else "."
    readings = {prefer: {cell: parse(cell, prefer) for cell in counts}}
    readings[other] = {
        cell: parse(cell, other) if "." in cell or "," in cell else reading
        for cell, reading in readings[prefer].items()
    }
    votes = {
        mark: sum(counts[cell] for cell, reading in read.items() if reading)
        for mark, read in readings.items()
    }
    mark = other if votes[other] > votes[prefer] else prefer
    read = {cell: reading for cell, reading in readings[mark].items() if reading}

    # 12% beside 0.3, or dollars beside euros, are not on one scale: the rarer kind is stray.
    units: Counter[str] = Counter()
    for cell, (_, unit) in read.items():
        units[unit] += counts[cell]
    usual = units.most_common(1)[0][0] if units else ""
    value_of = {cell: value for cell, (value, unit) in read.items() if unit == usual or value == 0}

    values = np.array([value_of.get(cell, np.nan) for cell in cells], dtype=float)
    words = np.flatnonzero([cell in counts and cell not in value_of for cell in cells])
    if any(readings["."][cell] is None or readings[","][cell] is None for cell in read):
        return Numbers(values, words, mark, None, usual)
    torn = next((cell for cell in read if readings["."][cell] != readings[","][cell]), None)
    return Numbers(values, words, None, None if torn is None else cells.index(torn), usual)
