"""Names and labels: cleaning them, comparing them and putting them into sentences."""

import os
import re
import unicodedata
from collections.abc import Iterable

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
# Soft hyphen, zero-width space, direction marks and overrides, word joiner, byte-order mark.
_INVISIBLE = re.compile("[\xad\u061c\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_UNDECODED = re.compile("[\udc80-\udcff]+")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def clean(text: str) -> str:
    """The text as a person sees it: single spaces, composed accents, no control characters."""
    if not (text.isascii() and text.isprintable()):
        # Under an ASCII locale, the bytes of a name on the command line arrive undecoded.
        text = _UNDECODED.sub(lambda run: os.fsencode(run[0]).decode("utf-8", "replace"), text)
        text = _INVISIBLE.sub("", _COLOUR_CODE.sub("", text))
        text = unicodedata.normalize("NFC", _CONTROL.sub(" ", text))
    return " ".join(text.split())


def fold(text: str) -> str:
    """What two spellings of one name share."""
    return clean(text).casefold()


def printable(text: str) -> str:
    """The text with everything that a terminal would act on spelt out, but for line ends."""

    def spell(match: re.Match[str]) -> str:
        return match[0] if match[0] == "\n" else ascii(match[0])[1:-1]

    return _INVISIBLE.sub(spell, _CONTROL.sub(spell, text))


def quoted(text: str, width: int = 70) -> str:
    text = clean(text)
    return f'"{text}"' if len(text) <= width else f'"{text[: width - 3]}..."'


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[str], limit: int = 6) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    if len(items) <= limit + 1:
        return ", ".join(items)
    return f"{', '.join(items[:limit])} and {len(items) - limit:,} more"


def named(names: Iterable[str], limit: int = 6) -> str:
    return listed(map(quoted, names), limit)
