"""The --plot file: the library's plots, with a row for each of several targets."""

import io
import math
import warnings
from argparse import Namespace
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

from ._arguments import PLOTS
from ._design import Design
from ._errors import UsageError
from ._report import Places, translate

_PANEL_INCHES = (7.5, 4.4)
_MOST_TARGETS = 12
_NO_GLYPH = (
    "The plot's font lacks some letters of the column names. Set font.family in matplotlibrc."
)


def check_figure(path: str, n_targets: int) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"--plot {path} must end in .png, .svg or .pdf.")
    if n_targets > _MOST_TARGETS:
        raise UsageError(f"--plot has room for {_MOST_TARGETS} of --target, not {n_targets}.")


def _panels(design: Design, args: Namespace) -> list[str]:
    absent = {"predictions"} if args.gcv else set()
    if args.gcv or args.l1_ratio or design.classes is not None:
        absent.add("residuals")
    return list(dict.fromkeys(args.panels or (name for name in PLOTS if name not in absent)))


def draw(models: Sequence[Any], design: Design, args: Namespace) -> bytes:
    # Not pyplot, which would look for a display.
    from matplotlib.figure import Figure

    from .. import plot

    panels = _panels(design, args)
    # Three abreast are too small to read at a page's width.
    columns = min(len(panels), 2) if len(models) == 1 else len(panels)
    rows = math.ceil(len(models) * len(panels) / columns)
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns, hspace=0.06, wspace=0.04)
    for place, (model, name) in enumerate(product(models, panels)):
        axes = getattr(plot, name)(model, ax=figure.add_subplot(grid[place]))
        if name in ("predictions", "residuals") and (legend := axes.get_legend()):
            for label in legend.get_texts():  # they count the fitted rows from 0
                label.set_text(translate(label.get_text(), Places(design.unit, design.places)))
    content = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        figure.savefig(content, format=Path(args.plot).suffix[1:].lower(), dpi=150)
    for text in (str(each.message) for each in caught):
        # Matplotlib warns once for each letter.
        warnings.warn(_NO_GLYPH if "missing from" in text else text, stacklevel=1)
    return content.getvalue()
