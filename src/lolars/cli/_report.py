"""What the library says, in the command's terms: flags for options, and the file's own lines."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ._design import Design
from ._errors import CommandError
from ._terminal import show, show_wrapped

if TYPE_CHECKING:
    from .._estimators.lasso import LassoALO, LassoLOO

_FLAGS = {
    "store_curve=False": "--low-memory",
    "early_exit": "--early-exit",
    "sample_weight": "--weights",
    "groups must": "--groups must",
    "LassoALO": "--alo",
    "LassoLOO": "a fit without --alo",
}
# A quoted name comes first, to be passed over whole.
_LIBRARY_TERM = re.compile(rf"(?<!\w)'[^']*'|\brow (\d+)|{'|'.join(_FLAGS)}")
_INFLUENTIAL_ROWS = 5


def translate(message: str, design: Design) -> str:
    def term(match: re.Match[str]) -> str:
        if match[1] and int(match[1]) < len(design.places):
            return f"{design.unit} {design.places[int(match[1])]}"
        return _FLAGS.get(match[0], match[0])

    return _LIBRARY_TERM.sub(term, message)


@contextmanager
def library_messages(design: Design) -> Iterator[list[str]]:
    """Pass on the library's refusals, and its warnings, which are also collected."""
    cautions: list[str] = []

    def caution(message: Warning | str, *_: object, **__: object) -> None:
        if (text := translate(str(message), design)) not in cautions:
            cautions.append(text)
            show_wrapped(f"lolars: warning: {text}", sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = caution
        try:
            yield cautions
        except (ValueError, MemoryError) as error:
            raise CommandError(translate(str(error), design) or "Out of memory.") from None


def show_model(model: "LassoLOO | LassoALO", design: Design) -> None:
    """The library's summary, but that it counts the fitted rows from 0, which no file does."""
    for part in model.summary().split("\n\n"):
        if part.startswith("Note:"):
            continue
        if part.startswith("Most influential rows"):
            part = _influential_rows(model, design)
        elif part.endswith("with smaller effects"):
            part += " (--json lists them all)"
        show(f"\n{part}")
    for note in model.notes_:
        show()
        show_wrapped(f"Note: {translate(note, design)}")


def _influential_rows(model: "LassoLOO | LassoALO", design: Design) -> str:
    influence = model.influence()
    where = f"{design.unit} of the file"
    lines = ["Most influential rows", f"  {where}  change in the fit  held-out error"]
    for row in np.argsort(-influence, kind="stable")[:_INFLUENTIAL_ROWS]:
        place, error = design.places[row], model.loo_residuals_[row]
        lines.append(f"  {place:<{len(where)}}{influence[row]:19.6g}{error:16.6g}")
    return "\n".join(lines)
