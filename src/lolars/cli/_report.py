"""What the library says, in the command's terms: flags for options, and the file's own lines."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._errors import CommandError
from ._terminal import line_width, show, show_warning, show_wrapped
from ._text import quoted

_FLAGS = {
    "A Dask cluster can share these fits, and verbose=True shows": "A terminal shows",
    "coefficient_table()": "--json",
    "early_exit": "--early-exit",
    "fit_intercept=False": "--no-intercept",
    "groups must": "--groups must",
    "intervals=False": "--no-intervals",
    "l1_ratio": "--l1-ratio",
    "larger lambdas, or an l1_ratio": "an --l1-ratio",
    "LassoALO": "--alo",
    "LassoGCV": "--gcv",
    "LassoLOO": "a fit without --alo",
    "max_features = ": "--max-features ",
    "nested()": "--nested",
    "penalty_factor": "--penalty-factor",
    "sample_weight": "--weights",
    "store_curve=False": "--low-memory",
}
# A quoted name comes first, to be passed over whole.
_LIBRARY_TERM = re.compile(
    r"\b(?P<option>early_exit|parameter|relax|select|within)='?(?P<value>[\w.]*\w)'?"
    rf"|(?<!\w)'[^']*'|\brow (?P<row>\d+)|{'|'.join(map(re.escape, _FLAGS))}"
)


class Places(NamedTuple):
    """Where the library's rows are in the file."""

    unit: str  # "line", "row" or "column"
    numbers: np.ndarray


def translate(message: str, places: Places) -> str:
    def term(match: re.Match[str]) -> str:
        if match["option"]:
            return f"--{match['option'].replace('_', '-')} {match['value']}"
        if match["row"] and int(match["row"]) < len(places.numbers):
            return f"{places.unit} {places.numbers[int(match['row'])]}"
        return _FLAGS.get(match[0], match[0])

    return _LIBRARY_TERM.sub(term, message)


@contextmanager
def library_messages(places: Places) -> Iterator[list[str]]:
    """Pass on the library's refusals, and its warnings, which are also collected."""
    cautions: list[str] = []

    def caution(message: Warning | str, *_: object, **__: object) -> None:
        if (text := translate(str(message), places)) not in cautions:
            cautions.append(text)
            show_warning(text)

    with warnings.catch_warnings():
        warnings.showwarning = caution
        # What one dependency says of another is nothing that a user can act on.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            yield cautions
        except (ValueError, MemoryError) as error:
            raise CommandError(translate(str(error), places) or "Out of memory.") from None


def show_model(model: Any, places: Places, target: str | None = None, source: str = "file") -> None:
    """Show an estimator's summary, under its target's name if that is given."""
    from .._results.summary_text import Wording, format_summary

    summary = model._summary()
    wording = Wording(
        f"{places.unit} of the {source}",
        places.numbers.item,
        partial(translate, places=places),
        line_width(sys.stdout),
    )
    title = summary.title if target is None else f"Target {quoted(target)}: {summary.title}"
    show()
    show(format_summary(replace(summary, title=title, notes=()), wording))
    for note in summary.notes:
        show()
        show_wrapped(f"Note: {translate(note, places)}")
