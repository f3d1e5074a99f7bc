"""The chart of the contenders' times."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import StrMethodFormatter

from .report import Outcome
from .timing import Timing

# Okabe and Ito's colours, and a marker each, so that the chart also reads in grey.
_STYLES = (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "D"), ("#E69F00", "^"), ("#CC79A7", "v"))
_STAGGER = 0.13


def draw(times: Mapping[str, Mapping[str, Outcome]], file: Path) -> None:
    """Draw times[workload][contender], a row for each workload."""
    figure = Figure(figsize=(8, 1.3 + 0.42 * len(times)), layout="constrained")
    ax = figure.subplots()
    contenders = list(next(iter(times.values())))
    legend, any_stopped = [], False
    for place, (contender, (colour, marker)) in enumerate(zip(contenders, _STYLES, strict=False)):
        style: dict[str, Any] = {"c": colour, "marker": marker, "ms": 6 if place else 8, "ls": ""}
        # Contenders that were stopped at the same limit would hide each other.
        shift = _STAGGER * (place - len(contenders) / 2) if place else 0
        shown = [
            (row + shift, timing)
            for row, outcomes in enumerate(times.values())
            if isinstance(timing := outcomes[contender], Timing)
        ]
        for height, timing in shown:
            ax.plot(timing.seconds, height, mfc=colour if timing.finished else "white", **style)
            any_stopped |= not timing.finished
        if shown:
            legend.append(Line2D([], [], label=contender, **style))
    for row in range(0, len(times), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.955", linewidth=0, zorder=0)
    ax.set_yticks(range(len(times)), list(times))
    ax.set(xscale="log", ylim=(len(times) - 0.5, -0.5))
    ax.set_xlabel("Seconds" + " (hollow: stopped at the time limit)" * any_stopped)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color="0.85")
    ax.set_axisbelow(True)
    ax.spines[["top", "right", "left"]].set_visible(False)
    figure.legend(
        handles=legend,
        loc="outside upper center",
        ncols=len(legend),
        frameon=False,
        fontsize=9,
        handletextpad=0,
        columnspacing=0.8,
    )
    figure.savefig(file, dpi=150)
