"""What all the plots share: the model's view, the axes and their title, and the chosen point."""

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import PenalisedModel
from .._results.view import Piecewise, View
from ._axis import Abscissa, Floats
from ._text import set_plain, side_legend

Entries = list[tuple[Artist, str]]

_FIGURE_INCHES = (7.2, 4.4)
_LONGEST_TITLE = 64
# Where the folds interpolate, errors grow without bound and would flatten the rest.
HIGHEST_OVER_EMPTY = 2.0


def view_of(model: object) -> View:
    if not isinstance(model, PenalisedModel):
        raise TypeError(
            f"A plot needs a fitted estimator of lolars, not {type(model).__name__}. "
            "Of a Pipeline, pass the last step."
        )
    check_is_fitted(model)
    if hasattr(model, "estimators_"):
        raise ValueError(
            f"This fit has {len(model.estimators_)} targets, and a plot shows one: pass one of "
            "model.estimators_, such as model.estimators_[0]."
        )
    return model._view()


def open_axes(ax: Axes | None, view: View, subject: str, ylabel: str) -> Axes:
    """Return the axes to draw on, with a title that names the target unless they have one."""
    if ax is None:
        # Only here: a caller with its own axes may have no display, or be on another thread.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=_FIGURE_INCHES, layout="constrained")
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, not {type(ax).__name__}.")
    ax.set_ylabel(ylabel)
    if not ax.get_title():
        title = f"{subject} for {view.problem.sample.target or 'y'}"
        set_plain(ax.set_title(" "), title, _LONGEST_TITLE)
    return ax


def setting_of(view: View) -> str:
    """Say what holds along all of the path, to follow a label."""
    relax = view.path.relax if isinstance(view.path, Piecewise) else 0
    return "".join(f", {text}" for text in (view.setting, relax and f"relax {relax:.3g}") if text)


def limits(heights: Floats, least: float = -np.inf, most: float = np.inf) -> tuple[float, float]:
    """Return a vertical range with margins that shows the heights between `least` and `most`."""
    heights = np.clip(heights[np.isfinite(heights)], least, most)
    low, high = (heights.min(), heights.max()) if len(heights) else (0.0, 0.0)
    margin = 0.05 * ((high - low) or abs(high) or 1.0)
    return float(low - margin), float(high + margin)


def bundle(ax: Axes, x: Floats, heights: Floats, colour: str, alpha: float) -> Artist:
    points = np.stack(np.broadcast_arrays(x, heights), axis=-1)
    lines = LineCollection(list(points), colors=colour, alpha=alpha, linewidths=0.6, zorder=1.5)
    return ax.add_collection(lines, autolim=False)


def shade(ax: Axes, x: Floats, where: np.ndarray, label: str, ceiling: float = 1.0) -> Artist:
    """Grey out the stretches in which there is nothing to draw."""
    area = ax.fill_between(x, 0, ceiling, where.tolist(), transform=ax.get_xaxis_transform())
    area.set(color="0.5", alpha=0.15, linewidth=0, label=label)
    return area


def chosen_label(view: View, axis: Abscissa) -> str:
    averaged = isinstance(view.path, Piecewise) and view.path.averaged
    return f"{'average' if averaged else 'chosen'}, {axis.symbol} = {axis.chosen:.4g}"


def mark_choice(ax: Axes, axis: Abscissa, ymax: float = 1.0) -> Artist:
    colour = rcParams["axes.edgecolor"]
    return ax.axvline(axis.chosen, ymax=ymax, color=colour, alpha=0.7, lw=0.8, ls="--", zorder=1.8)


def finish(ax: Axes, view: View, axis: Abscissa, entries: Entries) -> None:
    """Add the zero line, the chosen point and the legend to a plot of many lines."""
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    if axis.shows(axis.chosen):
        entries.append((mark_choice(ax, axis), chosen_label(view, axis)))
    if entries:
        side_legend(ax, entries)
