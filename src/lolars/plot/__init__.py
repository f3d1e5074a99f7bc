"""Plots of a fitted model: its curve, its coefficients' paths and its rows' held-out errors.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. All take:

against : {"lambda", "t"}, optional
    The horizontal axis; by default the model's own parameter. The full data's path translates
    from one to the other.
log : bool, optional
    A logarithmic axis, linear in its last decade so that it reaches 0. By default for λ only.
xlim : (low, high), optional
    The range to draw, at full resolution.
"""

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.transforms import Bbox, TransformedBbox
from scipy.ndimage import binary_dilation
from sklearn.utils.validation import check_is_fitted

from .._estimators.lasso import LassoALO, LassoLOO
from .._results.curve import Curve
from ._axis import Abscissa, Floats
from ._curve import confine, draw_slope, error_line, half_band, visible_minima
from ._text import label_events, side_legend

__all__ = ["coefficients", "curve", "residuals"]

_FIGURE_INCHES = (7.2, 4.4)
_SLOPE_SHARE = 0.3
# Where the folds interpolate, errors grow without bound and would flatten the rest.
_HIGHEST_OVER_EMPTY = 2.0
_NAMED_COLUMNS = 10
_NAMED_ROWS = 3
_MOST_ROWS = 500
_MOST_ERRORS = 4_000_000
_MOST_VERTICES = 500_000


def curve(
    model: LassoLOO | LassoALO,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    log: bool | None = None,
    xlim: tuple[float, float] | None = None,
    minima: bool = True,
    band: bool = True,
    derivative: bool = False,
    events: bool = False,
) -> Axes:
    """Plot the held-out error, with its local minima and the chosen model.

    Parameters
    ----------
    model : fitted LassoLOO or LassoALO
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
    """
    stored = _stored_curve(model)
    axis = Abscissa(model, against, log, xlim)
    dips, lows = stored.minima()
    x, y = error_line(axis, stored, dips)
    half = half_band(model, axis, x, y) if band else np.zeros_like(y)
    undefined = np.isinf(y)
    y[undefined] = np.nan

    ax = _axes(ax, axis)
    ax.set_ylabel("held-out mean squared error")
    floor = _SLOPE_SHARE if derivative else 0.0
    ceiling = 1 - label_events(ax, axis) if events else 1.0
    frame = TransformedBbox(Bbox([[0, floor], [1, ceiling]]), ax.transAxes)
    highest = _highest_shown(model, np.fmin.reduce(y))
    bottom, top = _limits(np.concatenate([y - half, y + half]), 0, highest)
    if ax.lines:
        # Another model's curve is there, for comparison.
        bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
    confine(ax, (bottom, top), floor, ceiling)

    name = "exact" if stored.continuous else "approximate (ALO)"
    name += "" if stored.complete else ", ends early"
    (line,) = ax.plot(x, y, linewidth=1.5, label=name)
    colour = line.get_color()
    layers: list[Artist] = [line]
    if band:
        shade = ax.fill_between(x, y - half, y + half, color=colour, alpha=0.16, linewidth=0)
        shade.set_label("±1 standard error")
        layers.append(shade)
    if undefined.any():
        shade = ax.fill_between(
            x, 0, ceiling, undefined.tolist(), transform=ax.get_xaxis_transform()
        )
        shade.set(color="0.5", alpha=0.15, linewidth=0, label="undefined (a leverage is 1)")
    if minima:
        marks, hollow = visible_minima(axis, dips, lows), ax.get_facecolor()
        layers += ax.plot(*marks, "o", color=colour, mfc=hollow, ms=4.5, label="local minimum")
    for layer in layers:
        layer.set_clip_box(frame)
    if axis.shows(axis.chosen):
        label = _chosen_label(model, axis)
        _mark_choice(ax, axis, ymax=ceiling)
        ax.plot(axis.chosen, model.loo_mse_, "o", color="C3", ms=6, clip_on=False, label=label)
    if derivative:
        draw_slope(ax, axis, stored, floor)
    ax.legend(
        loc="best",
        bbox_to_anchor=(0, floor, 1, ceiling - floor),
        fontsize="small",
        edgecolor="none",
        framealpha=0.6,
    )
    return ax


def coefficients(
    model: LassoLOO | LassoALO,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    log: bool | None = None,
    xlim: tuple[float, float] | None = None,
) -> Axes:
    """Plot the coefficients along the full data's path, in the data's units.

    Up to ten columns are named: the chosen model's first, in the order in which they enter.

    Parameters
    ----------
    model : fitted LassoLOO or LassoALO
    ax, against, log, xlim
        See `lolars.plot`.
    """
    _check_model(model)
    axis, path = Abscissa(model, against, log, xlim), model.path_
    active = path.coefs != 0
    used = np.flatnonzero(active.any(axis=0))
    chosen = model.coef_[used]
    used = used[np.lexsort((-np.abs(chosen), active[:, used].argmax(axis=0), chosen == 0))]
    x = axis.grid(int(np.clip(_MOST_VERTICES // max(len(used), 1), 100, 1000)))
    paths = np.array([axis.along_path(x, path.coefs[:, j]) for j in used]).reshape(-1, len(x))
    drawn = paths.any(axis=1)
    used, paths = used[drawn], paths[drawn]
    # A line starts where its column enters, or the last one drawn would colour the zero line.
    paths[~binary_dilation(paths != 0, [[True] * 3])] = np.nan

    ax = _axes(ax, axis)
    ax.set_ylabel("coefficient")
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    entries: list[tuple[Artist, str]] = []
    for rank, column in enumerate(used[:_NAMED_COLUMNS]):
        (line,) = ax.plot(x, paths[rank], color=f"C{rank}", linewidth=1.4)
        entries.append((line, path.feature_names[column]))
        if model.coef_[column] and axis.shows(axis.chosen):
            ax.plot(axis.chosen, model.coef_[column], "o", color=f"C{rank}", ms=4, zorder=3)
    if others := len(paths[_NAMED_COLUMNS:]):
        lines = _bundle(ax, x, paths[_NAMED_COLUMNS:], "0.6", 0.6)
        entries.append((lines, f"{others:,} more"))
    _finish(ax, model, axis, entries, _limits(np.append(paths, 0)))
    return ax


def residuals(
    model: LassoLOO | LassoALO,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    log: bool | None = None,
    xlim: tuple[float, float] | None = None,
) -> Axes:
    """Plot each row's held-out error: y minus the prediction made without that row or its group.

    The three rows with the largest errors in the chosen model are named, counting from 0. Of more
    than 500 rows, those at evenly spaced quantiles of that error are drawn, and every row that is
    the highest or lowest somewhere.

    Parameters
    ----------
    model : fitted LassoLOO or LassoALO
    ax, against, log, xlim
        See `lolars.plot`.
    """
    stored = _stored_curve(model)
    axis, chosen = Abscissa(model, against, log, xlim), model.loo_residuals_
    n = len(chosen)
    x = axis.grid(int(np.clip(_MOST_ERRORS // n, 16, 300)))
    values = axis.value_of(x)
    mean_squares = stored(values)
    errors = model.residuals(values)
    errors[:, np.isinf(mean_squares)] = np.nan

    named = np.argsort(-np.abs(chosen), kind="stable")[:_NAMED_ROWS]
    quantiles = np.argsort(chosen)[np.linspace(0, n - 1, min(n, _MOST_ROWS)).round().astype(int)]
    rows = np.unique(np.concatenate([named, quantiles, errors.argmin(0), errors.argmax(0)]))

    ax = _axes(ax, axis)
    ax.set_ylabel("held-out error")
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    lines = _bundle(ax, x, errors[rows], "C0", float(np.clip(5 / np.sqrt(len(rows)), 0.2, 0.8)))
    entries: list[tuple[Artist, str]] = [
        (lines, f"all {n:,} rows" if len(rows) == n else f"{len(rows):,} of {n:,} rows")
    ]
    for rank, row in enumerate(named):
        (line,) = ax.plot(x, errors[row], color=f"C{rank + 1}", linewidth=1.3)
        entries.append((line, f"row {row}"))
    tame = mean_squares <= _highest_shown(model, mean_squares.min())
    _finish(ax, model, axis, entries, _limits(np.append(errors[rows][:, tame], 0)))
    return ax


def _check_model(model: object) -> None:
    if not isinstance(model, LassoLOO | LassoALO):
        raise TypeError(
            f"A plot needs a fitted LassoLOO or LassoALO, not {type(model).__name__}. "
            "Of a Pipeline, pass the last step."
        )
    check_is_fitted(model)


def _stored_curve(model: LassoLOO | LassoALO) -> Curve:
    _check_model(model)
    if model.curve_ is None:
        raise ValueError(
            "This plot needs the curve, which store_curve=False did not keep. "
            "Fit with store_curve=True."
        )
    return model.curve_


def _axes(ax: Axes | None, axis: Abscissa) -> Axes:
    if ax is None:
        # Only here: a caller with its own axes may have no display, or be on another thread.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=_FIGURE_INCHES, layout="constrained")
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, not {type(ax).__name__}.")
    axis.dress(ax)
    return ax


def _highest_shown(model: LassoLOO | LassoALO, lowest: float) -> float:
    empty = _stored_curve(model)(0.0 if model.parameter_ == "t" else np.inf)
    return float(_HIGHEST_OVER_EMPTY * max(empty, model.loo_mse_, lowest))


def _limits(heights: Floats, least: float = -np.inf, most: float = np.inf) -> tuple[float, float]:
    """Return a vertical range with margins that shows the heights between `least` and `most`."""
    heights = np.clip(heights[np.isfinite(heights)], least, most)
    low, high = (heights.min(), heights.max()) if len(heights) else (0.0, 0.0)
    margin = 0.05 * ((high - low) or abs(high) or 1.0)
    return float(low - margin), float(high + margin)


def _bundle(ax: Axes, x: Floats, heights: Floats, colour: str, alpha: float) -> Artist:
    points = np.stack(np.broadcast_arrays(x, heights), axis=-1)
    lines = LineCollection(list(points), colors=colour, alpha=alpha, linewidths=0.6, zorder=1.5)
    return ax.add_collection(lines, autolim=False)


def _chosen_label(model: LassoLOO | LassoALO, axis: Abscissa) -> str:
    point = f"{axis.symbol} = {axis.chosen:.4g}"
    # A copy made by `at` keeps the setting, but is one of the path's own models.
    if model.select == "average" and not np.allclose(
        model.coef_, model.path_.at(lambda_=model.lambda_).coef, rtol=1e-9, atol=0
    ):
        return f"average, {point}"
    return f"chosen, {point}"


def _mark_choice(ax: Axes, axis: Abscissa, ymax: float = 1.0) -> Artist:
    colour = rcParams["axes.edgecolor"]
    return ax.axvline(axis.chosen, ymax=ymax, color=colour, alpha=0.7, lw=0.8, ls="--", zorder=1.8)


def _finish(
    ax: Axes,
    model: LassoLOO | LassoALO,
    axis: Abscissa,
    entries: list[tuple[Artist, str]],
    limits: tuple[float, float],
) -> None:
    ax.set_ylim(limits)
    if axis.shows(axis.chosen):
        entries.append((_mark_choice(ax, axis), _chosen_label(model, axis)))
    if entries:
        side_legend(ax, entries)
