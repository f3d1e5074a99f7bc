"""The plots of single rows: their held-out errors along the path, and their predictions."""

import numpy as np
from matplotlib.axes import Axes

from .._estimators.base import PenalisedModel
from .._results.view import Grid, View
from ._axis import Abscissa, Floats
from ._frame import (
    HIGHEST_OVER_EMPTY,
    Entries,
    bundle,
    finish,
    limits,
    open_axes,
    shade,
    view_of,
)
from ._known import KnownCurve
from ._text import set_plain, side_legend

_NAMED_ROWS = 3
_MOST_ROWS = 500
_MOST_ERRORS = 4_000_000
_MOST_VECTOR_POINTS = 5000
_MOST_BINS = 10
_ROWS_A_BIN = 15


def residuals(
    model: PenalisedModel,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    log: bool | None = None,
    xlim: tuple[float, float] | None = None,
    whole: bool = False,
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
    whole : bool, default=False
        Compute the stretches that the fit skipped, however long that takes.
    """
    view = view_of(model)
    chosen = view.problem.sample.y - _held_out(model, view)
    if isinstance(view.path, Grid) or view.path.residuals is None:
        raise ValueError(
            f"{type(model).__name__} keeps the rows' held-out errors only at the chosen penalty: "
            "plot.predictions shows those."
        )
    known, n = KnownCurve(view, view.path, whole), len(chosen)
    axis = Abscissa(view, against, log, xlim)
    x = axis.grid(int(np.clip(_MOST_ERRORS // n, 16, 300)))
    values = axis.value_of(x)
    mean_squares = known(values)
    drawn = np.isfinite(mean_squares)
    found = view.path.residuals(values[drawn]) if drawn.any() else np.empty((n, 0))

    named = np.argsort(-np.abs(chosen), kind="stable")[:_NAMED_ROWS]
    quantiles = np.argsort(chosen)[np.linspace(0, n - 1, min(n, _MOST_ROWS)).round().astype(int)]
    rows = np.unique(np.concatenate([named, quantiles, found.argmin(0), found.argmax(0)]))
    errors = np.full((len(rows), len(x)), np.nan)
    errors[:, drawn] = found[rows]

    ax = open_axes(ax, view, "Held-out errors", "held-out error")
    axis.dress(ax)
    lines = bundle(ax, x, errors, "C0", float(np.clip(5 / np.sqrt(len(rows)), 0.2, 0.8)))
    entries: Entries = [
        (lines, f"all {n:,} rows" if len(rows) == n else f"{len(rows):,} of {n:,} rows")
    ]
    for rank, row in enumerate(named):
        (line,) = ax.plot(x, errors[rows.searchsorted(row)], color=f"C{rank + 1}", linewidth=1.3)
        entries.append((line, f"row {row}"))
    if (skipped := np.isnan(mean_squares)).any():
        entries.append((shade(ax, x, skipped, "not computed"), "not computed"))
    level = max(known.empty_error(), view.error, np.fmin.reduce(mean_squares))
    ax.set_ylim(limits(np.append(errors[:, mean_squares <= HIGHEST_OVER_EMPTY * level], 0)))
    finish(ax, view, axis, entries)
    return ax


def predictions(model: PenalisedModel, ax: Axes | None = None) -> Axes:
    """Plot each row's observed y against the prediction made without that row or its group.

    The three rows with the largest errors are named, counting from 0. Rows without weight are left
    out. For a classifier the prediction is the probability of `classes_[1]`, and a line joins that
    class's share among rows of like probability: near the diagonal, the probabilities are honest.

    Parameters
    ----------
    model : fitted estimator, but not LassoGCV
    ax : matplotlib Axes, optional
    """
    view = view_of(model)
    rows, sample = view.problem.rows, view.problem.sample
    predicted, observed = _held_out(model, view)[rows], sample.y[rows]
    named = np.argsort(-np.abs(observed - predicted), kind="stable")[:_NAMED_ROWS]

    ax = open_axes(ax, view, "Held-out predictions", "observed")
    ax.set_xlabel("predicted without the " + ("row" if sample.groups is None else "row's group"))
    (points,) = ax.plot(predicted, observed, "o", color="C0", mew=0)
    points.set(
        markersize=float(np.clip(16 / len(rows) ** 0.25, 1.5, 5)),
        alpha=float(np.clip(15 / np.sqrt(len(rows)), 0.15, 0.7)),
        rasterized=len(rows) > _MOST_VECTOR_POINTS,
    )
    count = (
        f"all {len(rows):,} rows" if len(rows) == len(sample.y) else f"{len(rows):,} with weight"
    )
    entries: Entries = [(points, count)]
    for rank, row in enumerate(named):
        (point,) = ax.plot(predicted[row], observed[row], "o", color=f"C{rank + 1}", ms=5)
        entries.append((point, f"row {rows[row]}"))
    both = limits(np.concatenate([predicted, observed]))
    if view.classes is not None:
        entries += _draw_calibration(ax, view, view.classes, predicted, observed)
    (diagonal,) = ax.plot(both, both, color="0.4", linewidth=0.8, linestyle="--", zorder=1)
    ax.set(xlim=both, ylim=both)
    ax.locator_params(nbins=5)
    side_legend(ax, [*entries, (diagonal, "observed = predicted")])
    return ax


def _draw_calibration(
    ax: Axes, view: View, classes: tuple[object, object], predicted: Floats, observed: Floats
) -> Entries:
    bins = int(np.clip(len(observed) // _ROWS_A_BIN, 2, _MOST_BINS))
    # Equal probabilities share a bin, so that the order of the rows cannot matter.
    edges = np.quantile(predicted, np.linspace(0, 1, bins + 1)[1:-1])
    _, members = np.unique(edges.searchsorted(predicted), return_inverse=True)
    weights = view.problem.root_weights**2
    x, y = (
        np.bincount(members, weights * values) / np.bincount(members, weights)
        for values in (predicted, observed)
    )
    (line,) = ax.plot(x, y, "s-", color="C4", linewidth=1.3, ms=4)
    set_plain(ax.xaxis.label, f"probability of {classes[1]}, {ax.get_xlabel()}", 80)
    set_plain(ax.yaxis.label, f"observed share of {classes[1]}", 44)
    return [(line, "share among like rows")]


def _held_out(model: PenalisedModel, view: View) -> Floats:
    if view.held_out is None:
        raise ValueError(
            f"{type(model).__name__} holds out no single rows, so there are none to plot: use "
            "plot.curve or plot.coefficients, or fit LassoLOO."
        )
    return view.held_out
