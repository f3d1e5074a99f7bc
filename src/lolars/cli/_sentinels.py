"""Numbers that look like codes for a missing value, such as -999. They are only pointed out."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ._reading import Table
from ._reading.grid import number_text
from ._reading.numbers import Numbers
from ._text import named

# 99, -999.9, 9998, 888, well logs' -999.25, and the limits of 8, 16 and 32 bits.
_CUSTOMARY = re.compile(r"-?(9+[6-9]?(\.9+)?|999+\.25|88+|77+|255|3276[78]|65535|214748364[78])")
_HUGE = 1e20  # netCDF and GIS files fill with 1e20, 9.97e36 or -3.4e38
_MOST_CODES = 3  # at one end of a column: surveys have 997, 998 and 999
_REMOTE = 10  # ranges of the other values: so far off, any number that is repeated is suspect
_WITNESSES = 32


def sentinel_warnings(table: Table, columns: Iterable[int]) -> list[str]:
    """For columns that were read as numbers."""
    found = defaultdict(list)
    for column in columns:
        numbers = table.scan(column)
        for side in _doubtful_ends(numbers):
            for code in _codes_at_end(numbers.values, side):
                found[table.as_written(column, code)].append(table.title(column))
    if not found:
        return []
    codes = sorted(found, key=lambda code: -len(found[code]))[: 2 * _MOST_CODES]
    texts = list(map(number_text, codes))
    # After a space, argparse would take -1e+30 for a flag.
    attached = any(text.startswith("-") and "e" in text for text in texts)
    flag = " ".join(f"--na={text}" for text in texts) if attached else f"--na {' '.join(texts)}"
    names = dict.fromkeys(name for code in codes for name in found[code])
    subject, it = ("lies", "it means") if len(codes) == 1 else ("lie", "they mean")
    return [
        f"{', '.join(texts)} {subject} far from the other values of {named(names, 4)}. "
        f"If {it} a missing value, give {flag}."
    ]


def _is_customary(value: float) -> bool:
    # Seven digits, since it may have been stored in single precision.
    text = number_text(value) if value.is_integer() else f"{value:.7g}"
    return abs(value) >= _HUGE or _CUSTOMARY.fullmatch(text) is not None


def _is_likely(code: float, side: int) -> bool:
    return (side < 0 and code < 0 and code.is_integer()) or _is_customary(code)


def _doubtful_ends(numbers: Numbers) -> Iterator[int]:
    """The sides that need a search. Mostly, a few of the values show that nothing stands apart."""
    low, high, _ = numbers.extent
    some = sorted({each for each in numbers.values[:_WITNESSES].tolist() if low < each < high})
    for side, code, far, inward in (-1, low, high, some), (1, high, low, some[::-1]):
        likely = _is_likely(code, side)
        # Whatever is taken for codes, the rest reaches from `near` to `far`.
        depth = _MOST_CODES - 1 if likely else 0
        near = inward[depth] if depth < len(inward) else far
        close = abs(code - near) < (1 if likely else _REMOTE) * abs(near - far)
        if not close or (likely and code < 0 <= near):
            yield side


def _codes_at_end(values: np.ndarray, side: int) -> list[float]:
    """The least (side -1) or the greatest values, if they look like codes and stand apart."""
    extreme = np.fmin.reduce if side < 0 else np.fmax.reduce
    codes: list[float] = []
    rest = values
    while len(codes) < _MOST_CODES and len(rest):
        code = float(extreme(rest))
        likely = _is_likely(code, side)
        count = int(np.count_nonzero(rest == code))
        if not likely and (count < 2 or code == 0):
            break
        codes.append(code)
        rest = rest[rest > code if side < 0 else rest < code]
        if len(rest) and _stands_apart(code, count, rest, likely):
            return codes
        if not likely:
            break
    return []


def _stands_apart(code: float, count: int, rest: np.ndarray, likely: bool) -> bool:
    low, high = float(rest.min()), float(rest.max())
    gap, customary = max(low - code, code - high), _is_customary(code)
    if not likely:
        apart = gap > _REMOTE * (high - low)
    elif count == 1:
        apart = gap > 3 * (high - low) and (customary or low >= 0)
    else:
        # The only negative value of a column need not be far: -200 among 650 to 2,040.
        apart = gap >= high - low or (code < 0 <= low and gap >= 9)
    # Beside a few levels, only a customary code stands out: -9 among 0, 1 and 2.
    levels = 2 if customary and not 0 < code < 99 else 5
    return apart and low < high and len(np.unique(rest)) >= levels
