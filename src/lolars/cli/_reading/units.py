"""Numbers with a unit in each cell: 15.5 kmpl, 20°C, 1200 sq ft, USD 12."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from .dates import MONTH, is_date
from .numbers import is_missing, is_number, parse

_NUMBER = r"(?P<number>[-+−]?[$€£¥₹]?[.,]?\d(?:[\d.,']| (?=\d{3}))*(?:[eE][-+]?\d+)?)"
_WORD = r"(?:[^\W\d_]|[°℃℉‰′″\"'/])(?:[^\W\d_]|[°%/·*.]|(?<=/)\d+|\^?[-−]?[1-4](?!\w)){0,15}"
_SUFFIXED = re.compile(rf"{_NUMBER}(?P<space> ?)(?P<unit>{_WORD}(?: (?![A-Z][a-z]){_WORD}){{0,2}})")
# In front of a number most words make a label, as in "Plot 12".
_CURRENCY = r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|Rs\.?|kr\.?|[A-Z]{1,2}\$"
_PREFIXED = re.compile(rf"(?P<unit>{_CURRENCY})(?P<space> ?){_NUMBER}")
_NO_UNIT = re.compile(rf"(?i:\d+(st|nd|rd|th)|\d\d? ?([ap]m|{MONTH}))|\d{{3}}0'?s|\d+ ?[QHS]\d")
# Up to this many values may be doses, and up to that many, with other words, a questionnaire's.
_FEW_VALUES = 3
_SOME_VALUES = 12
_MOST_UNITS = 4


def _singular(unit: str) -> str:
    return unit.removesuffix("s") if len(unit) > 3 else unit  # but ms is not m


def same_unit(one: str, other: str) -> bool:
    return _singular(one) == _singular(other)


@dataclass(frozen=True)
class Quantities:
    """The labels of a column, of which most are a number and a unit."""

    counts: Counter[str]  # of every label that is not missing
    matches: dict[str, re.Match[str]]

    @cached_property
    def units(self) -> dict[str, int]:
        """How many different numbers each unit has, the unit of the most cells first."""
        spelling: dict[str, str] = {}
        cells: Counter[str] = Counter()
        numbers: Counter[str] = Counter()
        for label, match in self.matches.items():
            unit = spelling.setdefault(_singular(match["unit"]), match["unit"])
            cells[unit] += self.counts[label]
            numbers[unit] += 1
        return {unit: numbers[unit] for unit, _ in cells.most_common()}

    @cached_property
    def _plausible(self) -> bool:
        """Whether the units are not just the letters of codes such as 12A and 12B."""
        if len(self.units) == 1:
            return True
        return len(self.units) <= _MOST_UNITS and any(
            match["space"] or len(match["unit"]) > 1 or not match["number"].isdecimal()
            for match in self.matches.values()
        )

    @cached_property
    def measured(self) -> bool:
        """Whether these are measurements rather than categories."""
        values = max(self.units.values())
        others = [n for label, n in self.counts.items() if not self._is_usual(label)]
        strays = sum(others) <= self.counts.total() / 10 or values > max(_SOME_VALUES, len(others))
        return self._plausible and values > _FEW_VALUES and strays and not self._crossed

    @property
    def _crossed(self) -> bool:
        """Whether whole numbers recur under each word, as in 2019 spring and 2019 autumn."""
        numbers = [match["number"] for match in self.matches.values()]
        rarer = len(numbers) - max(self.units.values())
        return all(map(str.isdecimal, numbers)) and 2 * (len(numbers) - len(set(numbers))) > rarer

    @property
    def doubtful(self) -> bool:
        """Whether to say so when they are taken for categories."""
        spaced = all(match["space"] for match in self.matches.values())
        several = len(self.matches) > _FEW_VALUES
        return self._plausible and several and (spaced or len(self.units) == 1)

    def _is_usual(self, label: str) -> bool:
        return label in self.matches or parse(label, ".") == (0.0, "")

    def example(self, unit: str) -> str:
        return next(label for label, match in self.matches.items() if match["unit"] == unit)

    def without_units(self, labels: list[str]) -> list[str]:
        """The numbers alone. One that had no unit is made a word, unless it is 0."""
        bare = {label: match["number"] for label, match in self.matches.items()}
        bare |= {label: "word" for label in self.counts if not self._is_usual(label)}
        return [bare.get(label, label) for label in labels]


def _match(label: str) -> re.Match[str] | None:
    match = _SUFFIXED.fullmatch(label) or _PREFIXED.fullmatch(label)
    if match is None or is_number(label) or is_date(label) or _NO_UNIT.fullmatch(label):
        return None
    return match if is_number(match["number"]) else None


def find_quantities(labels: list[str]) -> Quantities | None:
    counts = Counter({label: n for label, n in Counter(labels).items() if not is_missing(label)})
    matches = {label: match for label in counts if (match := _match(label))}
    if 2 * sum(counts[label] for label in matches) <= counts.total():
        return None
    return Quantities(counts, matches)
