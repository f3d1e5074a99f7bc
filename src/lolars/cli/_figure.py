"""The --plot file: the library's plots, one above another."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ._arguments import PLOTS
from ._design import Design
from ._errors import UsageError
from ._report import translate

if TYPE_CHECKING:
    from .._estimators.lasso import LassoALO, LassoLOO

_PANEL_INCHES = (8.0, 3.8)
_NO_GLYPH = (
    "The plot's font lacks some letters of the column names. Set font.family in matplotlibrc."
)


def figure_format(path: str) -> str:
    extension = Path(path).suffix.lower()
    if extension not in (".png", ".svg", ".pdf"):
        raise UsageError(f"--plot {path} must end in .png, .svg or .pdf.")
    return extension[1:]


def draw(
    model: "LassoLOO | LassoALO", design: Design, panels: Sequence[str] | None, file_format: str
) -> bytes:
    # Not pyplot, which would look for a display.
    from matplotlib.figure import Figure

    from .. import plot

    panels = list(dict.fromkeys(panels or PLOTS))
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width, height * len(panels) + 0.6), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, gridspec_kw={"hspace": 0.06})
    for name, axes in zip(panels, grid.flat, strict=True):
        getattr(plot, name)(model, ax=axes)
        if name == "residuals":  # its legend counts the fitted rows from 0
            for label in axes.get_legend().get_texts():
                label.set_text(translate(label.get_text(), design))
    content = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        figure.savefig(content, format=file_format, dpi=150)
    for text in (str(each.message) for each in caught):
        # Matplotlib warns once for each letter.
        warnings.warn(_NO_GLYPH if "missing from" in text else text, stacklevel=1)
    return content.getvalue()
