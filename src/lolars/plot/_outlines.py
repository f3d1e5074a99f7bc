"""The layers of the curve's plot, each with a number of points that the eye can tell apart."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._axis import Abscissa, Floats, extremes, inches
from ._known import KnownCurve

# Finer than the pixels of a 300 dpi figure that fills a page's width.
_COLUMNS = 2400
_MOST_MINIMA = 300
_BAND_ERRORS = 2_000_000
_INCHES_A_TICK = 0.3


def outline(
    axis: Abscissa, breakpoints: Floats, height: Callable[[Floats, Any], Floats], jumps: bool
) -> tuple[Floats, Floats]:
    """Return a line, x ascending, that looks like a function's graph and keeps every spike.

    The function is `height(values, side)`, monotone between its ascending `breakpoints`.
    """
    x_of_breakpoints = axis.x_of(breakpoints)
    # Off the path's ends a translated axis has one x for many values, which are not drawn.
    low, high = sorted(axis.value_of(np.array([axis.low, axis.high])))
    inside = slice(breakpoints.searchsorted(low, "right"), breakpoints.searchsorted(high, "left"))
    edges = axis.x_at(np.linspace(0, 1, _COLUMNS + 1))
    edges[[0, -1]] = axis.low, axis.high
    edges = edges[:: -1 if axis.reverses else 1]
    edge_values = axis.value_of(edges)
    slots = breakpoints[inside].searchsorted(edge_values)
    values = np.insert(breakpoints[inside], slots, edge_values)
    x = np.insert(x_of_breakpoints[inside], slots, edges)
    columns = np.repeat(np.arange(len(edges)), np.diff(slots, append=slots[-1]) + 1)

    y = height(values, "right")
    if jumps:
        x, columns = np.repeat(x, 2), np.repeat(columns, 2)
        y = np.column_stack([height(values, "left"), y]).ravel()
    keep = extremes(columns, y)[:: -1 if axis.reverses else 1]
    return x[keep], y[keep]


def error_line(axis: Abscissa, curve: KnownCurve, minima: Floats) -> tuple[Floats, Floats]:
    """Return the curve's outline. Its pieces are convex, so they peak at breakpoints."""
    points = curve.breakpoints
    points = np.insert(points, points.searchsorted(minima), minima)
    return outline(axis, points, curve, jumps=not curve.continuous)


def slope_line(axis: Abscissa, curve: KnownCurve) -> tuple[Floats, Floats]:
    """Return the outline of the curve's derivative with respect to the drawn parameter."""

    def slope(values: Floats, side: Any) -> Floats:
        slopes = curve.derivative(values, side) * axis.rate(values, side)
        return (
            slopes if curve.continuous else np.where(np.isinf(curve(values, side)), np.nan, slopes)
        )

    x, y = outline(axis, curve.breakpoints, slope, jumps=True)
    if axis.symbol == "λ":
        y[x > axis.last_change] = 0
    return x, y


def visible_minima(axis: Abscissa, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the minima on the axis; of those whose markers would coincide, the lowest."""
    low, high = sorted(axis.value_of(np.array([axis.low, axis.high])))
    order = np.argsort(errors, kind="stable")
    order = order[(values[order] >= low) & (values[order] <= high)]
    x = axis.x_of(values[order])
    _, first = np.unique(np.floor(_MOST_MINIMA * axis.place_of(x)), return_index=True)
    return x[first], errors[order][first]


def half_band(
    standard_error: Callable[[Floats], Floats],
    rows: int,
    axis: Abscissa,
    curve: KnownCurve,
    x: Floats,
    y: Floats,
) -> Floats:
    """Return the standard error along the line (x, y).

    Each exact one costs a pass over the rows, so their ratio to the curve, which varies slowly,
    is interpolated. The band is exact at the chosen point and at the lowest.
    """
    y = np.where(np.isfinite(y), y, np.nan)
    if np.isnan(y).all():
        return y
    nodes = np.union1d(axis.grid(int(np.clip(_BAND_ERRORS // rows, 10, 400))), x[np.nanargmin(y)])
    errors = curve(axis.value_of(nodes))
    known = (errors > 0) & (errors < np.inf)
    if not known.any():
        return np.zeros_like(y)
    ratios = standard_error(axis.value_of(nodes[known])) / errors[known]
    return np.asarray(np.interp(axis.place_of(x), axis.place_of(nodes[known]), ratios) * y)


def draw_slope(ax: Axes, axis: Abscissa, curve: KnownCurve, share: float) -> None:
    """Draw the derivative in a strip along the bottom, with its scale on the right."""
    strip = ax.inset_axes((0, 0, 1, share), sharex=ax, label="derivative", facecolor="none")
    strip.xaxis.set_visible(False)
    strip.axhline(0, color="0.6", linewidth=0.6)
    strip.plot(*slope_line(axis, curve), color="C2", linewidth=0.8, label="derivative")
    strip.yaxis.tick_right()
    strip.yaxis.set_label_position("right")
    strip.set_ylabel("derivative")
    strip.locator_params(axis="y", nbins=4)
    strip.yaxis.set_major_formatter("{x:.3g}")


def confine(ax: Axes, limits: tuple[float, float], floor: float, ceiling: float) -> None:
    """Show the range `limits` between two heights, which are shares of the axes' own."""
    bottom, top = limits
    unit = (top - bottom) / (ceiling - floor)
    ax.set_ylim(bottom - floor * unit, top + (1 - ceiling) * unit)
    if (floor, ceiling) != (0, 1):
        count = max(int(inches(ax)[1] * (ceiling - floor) / _INCHES_A_TICK), 2)
        ticks = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(bottom, top)
        ax.set_yticks([tick for tick in ticks if bottom <= tick <= top])
