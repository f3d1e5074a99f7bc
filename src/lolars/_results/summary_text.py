"""Laying out a summary as text, in the library's words or the command's."""

import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .summary import INTERCEPT, Coefficients, Fact, Influence, Summary

_MOST_COLUMNS = 25
_WIDEST_NAME = 40


class Wording(NamedTuple):
    """How the reader knows the rows and the library's own names."""

    row_heading: str | None = None
    """What `row_name` gives, if not the row's number from 0."""
    row_name: Callable[[int], object] = str
    translate: Callable[[str], str] = str
    """Applied to the notes and to every explanation, before they are wrapped."""
    width: int = 88


_LIBRARY = Wording()


def format_summary(summary: Summary, wording: Wording = _LIBRARY) -> str:
    parts = [
        [summary.title, *_facts(summary.facts, wording)],
        _coefficients(summary.coefficients, wording),
        [] if summary.influence is None else _influence(summary.influence, wording),
        [line for note in summary.notes for line in _wrap(f"Note: {note}", "", wording)],
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def _wrap(text: str, start: str, wording: Wording) -> list[str]:
    return textwrap.wrap(
        wording.translate(text),
        max(wording.width, len(start) + 20),
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _value(fact: Fact) -> str:
    if isinstance(fact.value, str):
        return fact.value
    return format(fact.value, fact.spec or ("," if isinstance(fact.value, int) else ".6g"))


def _facts(facts: Sequence[Fact], wording: Wording) -> list[str]:
    names = max(len(fact.name) for fact in facts)
    values = max((len(_value(fact)) for fact in facts if fact.meaning), default=0)
    lines = []
    for fact in facts:
        start = f"  {fact.name:<{names}}  "
        if fact.meaning:
            lines += _wrap(fact.meaning, f"{start}{_value(fact):<{values}}  ", wording)
        else:
            lines += _wrap(_value(fact), start, wording)
    return lines


def _printable(name: object) -> str:
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
    return text if len(text) <= _WIDEST_NAME else text[: _WIDEST_NAME - 3] + "..."


def _table(columns: dict[str, list[str]]) -> list[str]:
    """Lay out headed columns: names to the left, then numbers to the right."""
    cells = [[heading, *column] for heading, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return [
        "  ".join([f"  {row[0]:<{widths[0]}}", *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in zip(*cells, strict=True)
    ]


def _coefficients(table: Coefficients, wording: Wording) -> list[str]:
    shown = slice(_MOST_COLUMNS)
    columns = {
        "column": list(map(_printable, table.names[shown])),
        "coefficient": [f"{value:.6g}" for value in table.values[shown]],
    }
    if table.frequencies is not None:
        columns["selected in folds"] = [f"{share:.0%}" for share in table.frequencies[shown]]
    columns["effect"] = [_rounded(effect) for effect in table.effects[shown]]
    if table.intercept is not None:
        first = {"column": INTERCEPT, "coefficient": f"{table.intercept:.6g}"}
        columns = {heading: [first.get(heading, ""), *cells] for heading, cells in columns.items()}
    lines = ["Coefficients, largest effect first", *_table(columns)]
    if (more := len(table.names) - _MOST_COLUMNS) > 0:
        text = f"... and {more:,} more with smaller effects: coefficient_table() lists them all"
        lines += _wrap(text, "  ", wording)
    if table.names:
        text = f"Effect: the change in {table.response} for one standard deviation of the column."
        lines += _wrap(text, "  ", wording)
    return lines


def _influence(ranked: Influence, wording: Wording) -> list[str]:
    if ranked.group_labels:
        unit, title, heading, error = "group", "groups", "group", "held-out RMS error"
        names = [ranked.group_labels[fold] for fold in ranked.folds]
    else:
        unit, heading, error = "row", wording.row_heading or "row", "held-out error"
        title = "rows" if wording.row_heading else "rows (counted from 0)"
        names = list(map(wording.row_name, ranked.folds.tolist()))
    columns = {
        heading: list(map(_printable, names)),
        "change in the fit": list(map(_rounded, ranked.changes)),
        error: list(map(_rounded, ranked.errors)),
    }
    meaning = (
        f"Change in the fit: how far all the fitted values move (root mean square) when the {unit} "
        "is left out."
    )
    return [f"Most influential {title}", *_table(columns), *_wrap(meaning, "  ", wording)]


def _rounded(value: float) -> str:
    """Give four digits, and no exponent to a number of a size that people say aloud."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
