"""The plot of the held-out error."""

from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.lib.stride_tricks import sliding_window_view

from .._estimators.base import PenalisedModel
from .._results.view import Grid, Piecewise, View
from ._axis import Abscissa, Floats
from ._frame import (
    HIGHEST_OVER_EMPTY,
    chosen_label,
    limits,
    mark_choice,
    open_axes,
    setting_of,
    shade,
    view_of,
)
from ._known import KnownCurve, known_grid
from ._outlines import confine, draw_slope, error_line, half_band, visible_minima
from ._text import label_events

_SLOPE_SHARE = 0.3
_FLOOR_POINTS = 400
_FLOOR_REACH = 20  # points
_BELOW_THE_TOP = 0.03
# The region of the minimum reaches this many standard errors above the chosen model, and at least
# this share of the way to the empty model's error.
_STANDARD_ERRORS_SHOWN = 2.5
_LEAST_SHARE_SHOWN = 1e-3


@dataclass(frozen=True, eq=False)
class _Graph:
    """What is drawn of a curve. Lines are pairs of x, ascending, and height, with NaN in gaps."""

    name: str
    line: tuple[Floats, Floats]
    half_band: Floats
    floor: tuple[Floats, Floats]
    minima: tuple[Floats, Floats]
    empty_error: float
    """NaN if the path does not start from the empty model."""
    marker: str = ""


def curve(
    model: PenalisedModel,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    log: bool | None = None,
    xlim: tuple[float, float] | None = None,
    minima: bool = True,
    band: bool = True,
    derivative: bool = False,
    events: bool = False,
    whole: bool = False,
) -> Axes:
    """Plot the held-out error around its minimum, with the local minima and the chosen model.

    Where the fit skipped a stretch that would be slow to compute, its proved floor is drawn.

    Parameters
    ----------
    model : fitted estimator
    ax, against, log, xlim
        See `lolars.plot`.
    minima : bool, default=True
        Mark the local minima.
    band : bool, default=True
        Shade one standard error to either side.
    derivative : bool, default=False
        Add the curve's derivative, in a strip below it.
    events : bool, default=False
        Label where columns enter (+) and leave (−), coming from the empty model.
    whole : bool, default=False
        Compute all of the curve, however long that takes, and show its whole height.
    """
    view = view_of(model)
    if isinstance(view.path, Grid):
        if derivative or events:
            raise ValueError(
                f"{'derivative' if derivative else 'events'} needs the lasso's whole path, and "
                "this fit has a model only at the penalties that it tried."
            )
        axis = Abscissa(view, against, log, xlim)
        graph = _graph_of_grid(known_grid(view.path, whole), axis)
    else:
        known = KnownCurve(view, view.path, whole)
        axis = Abscissa(view, against, log, xlim)
        graph = _graph_of_pieces(view, view.path, known, axis)

    ax = open_axes(ax, view, "Error curve", view.error_name)
    axis.dress(ax)
    base = _SLOPE_SHARE if derivative else 0.0
    ceiling = 1.0
    if events and isinstance(view.path, Piecewise):
        ceiling -= label_events(ax, axis, view.path.source.path)
    bottom, top = _vertical_range(view, graph, axis, band, zoom=xlim is None and not whole)
    if ax.lines:
        # Another model's curve is there, for comparison.
        bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
    confine(ax, (bottom, top), base, ceiling)
    frame = TransformedBbox(Bbox([[0, base], [1, ceiling]]), ax.transAxes)
    layers = _draw(ax, graph, setting_of(view), band, minima, top, ceiling)
    for layer in layers:
        layer.set_clip_box(frame)
    if graph.empty_error > top and axis.shows(axis.knots[0]):
        label = f"empty model, up at {graph.empty_error:.4g}"
        place, edge = (axis.knots[0], ceiling - _BELOW_THE_TOP), ax.get_xaxis_transform()
        ax.plot(*place, "^", color="0.4", ms=5, transform=edge, clip_on=False, label=label)
    if axis.shows(axis.chosen):
        label = chosen_label(view, axis)
        mark_choice(ax, axis, ymax=ceiling)
        ax.plot(axis.chosen, view.error, "o", color="C3", ms=6, clip_on=False, label=label)
    if derivative:
        draw_slope(ax, axis, known, base)
    ax.legend(
        loc="best",
        bbox_to_anchor=(0, base, 1, ceiling - base),
        fontsize="small",
        edgecolor="none",
        framealpha=0.6,
    )
    return ax


def _graph_of_pieces(view: View, path: Piecewise, known: KnownCurve, axis: Abscissa) -> _Graph:
    dips, lows = known.minima()
    x, y = error_line(axis, known, dips)
    half = half_band(path.standard_error, len(view.problem.rows), axis, known, x, y)
    # A relaxed curve has a dip at nearly every jump, and is chosen from only once it is smoothed.
    marks = visible_minima(axis, dips, lows) if not path.relax else (dips[:0], lows[:0])
    name = "approximate (ALO)" if path.source.approximate else "exact"
    name += "" if known.complete else ", ends early"
    across = axis.grid(_FLOOR_POINTS)
    floor = across, _smoothed(known.floor(axis.value_of(across)))
    return _Graph(name, (x, y), half, floor, marks, known.empty_error())


def _smoothed(floor: Floats) -> Floats:
    """Lower a floor to the mean of its running minima. Its teeth show only how it was proved."""

    def around(values: Floats) -> Floats:
        return sliding_window_view(np.pad(values, _FLOOR_REACH, "edge"), 2 * _FLOOR_REACH + 1)

    return np.minimum(around(np.fmin.reduce(around(floor), axis=1)).mean(axis=1), floor)


def _graph_of_grid(grid: Grid, axis: Abscissa) -> _Graph:
    x, errors, exact = grid.lambdas[::-1], grid.errors[::-1], grid.exact[::-1]
    y = np.where(exact, errors, np.nan)
    # The floor is joined to its exact neighbours, or a single point of it would not show.
    joined = np.convolve(~exact, [1, 1, 1])[1:-1] > 0
    dips = 1 + np.flatnonzero((y[1:-1] < y[:-2]) & (y[1:-1] <= y[2:]))
    dips = dips[axis.shows(x[dips])]
    return _Graph(
        "exact at the penalties tried",
        (x, y),
        np.where(exact, grid.standard_errors[::-1], np.nan),
        (x, np.where(joined, errors, np.nan)),
        (x[dips], y[dips]),
        y[-1] if axis.starts_empty else np.nan,
        marker=".",
    )


def _vertical_range(
    view: View, graph: _Graph, axis: Abscissa, band: bool, zoom: bool
) -> tuple[float, float]:
    (x, y), (floor_x, floor) = graph.line, graph.floor
    shown = axis.shows(x) & np.isfinite(y)
    y, half = y[shown], np.nan_to_num(graph.half_band[shown])
    heights = [y - band * half, y + band * half, floor[axis.shows(floor_x)]]
    if axis.shows(axis.chosen):
        heights.append(np.array([view.error]))
    level = max(view.error, y.min()) if len(y) else view.error
    highest = HIGHEST_OVER_EMPTY * np.fmax(graph.empty_error, level)
    if zoom and len(y):
        least_rise = _LEAST_SHARE_SHOWN * (np.fmax(graph.empty_error, level) - y.min())
        if rise := max(_STANDARD_ERRORS_SHOWN * half[y.argmin()], least_rise):
            highest = min(highest, level + rise)
            # Far from the minimum, a wide band must not set the bottom either.
            return limits(np.concatenate(heights), max(y.min() - rise / 2, 0), highest)
    return limits(np.concatenate(heights), 0, highest)


def _draw(
    ax: Axes, graph: _Graph, setting: str, band: bool, minima: bool, top: float, ceiling: float
) -> list[Artist]:
    """Draw a curve's layers, and return those that are to stay inside its frame."""
    (x, y), half = graph.line, graph.half_band
    undefined = np.isinf(y)
    y = np.where(undefined, np.nan, y)
    (line,) = ax.plot(x, y, linewidth=1.5, marker=graph.marker, ms=4, label=graph.name + setting)
    colour = line.get_color()
    layers: list[Artist] = [line]
    if band:
        area = ax.fill_between(x, y - half, y + half, color=colour, alpha=0.16, linewidth=0)
        area.set_label("±1 standard error")
        layers.append(area)
    if np.isfinite(graph.floor[1]).any():
        across, floor = graph.floor
        label = "proved floor: the error lies above"
        layers += ax.plot(across, floor, color="0.45", linestyle=":", linewidth=1, label=label)
        above = np.maximum(floor, top)
        layers.append(ax.fill_between(across, floor, above, color="0.5", alpha=0.12, linewidth=0))
    if undefined.any():
        shade(ax, x, undefined, "undefined (a leverage is 1)", ceiling)
    dips, lows = graph.minima
    if minima and (seen := lows <= top).any():
        marks, hollow = (dips[seen], lows[seen]), ax.get_facecolor()
        layers += ax.plot(*marks, "o", color=colour, mfc=hollow, ms=4.5, label="local minimum")
    return layers
