"""The --plot file: the library's plots, one above another."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ._arguments import PLOTS
from ._errors import UsageError

if TYPE_CHECKING:
    from .._estimators import LassoALO, LassoLOO

_PANEL_INCHES = (8.0, 3.8)


def figure_format(path: str) -> str:
    extension = Path(path).suffix.lower()
    if extension not in (".png", ".svg", ".pdf"):
        raise UsageError(f"--plot {path} must end in .png, .svg or .pdf.")
    return extension[1:]


def draw(model: "LassoLOO | LassoALO", panels: Sequence[str] | None, file_format: str) -> bytes:
    # Not pyplot, which would look for a display.
    from matplotlib.figure import Figure

    from .. import plot

    panels = list(dict.fromkeys(panels or PLOTS))
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width, height * len(panels) + 0.6), layout="constrained")
    for name, axes in zip(panels, figure.subplots(len(panels), squeeze=False).flat, strict=True):
        getattr(plot, name)(model, ax=axes)
    content = io.BytesIO()
    figure.savefig(content, format=file_format, dpi=150)
    return content.getvalue()
