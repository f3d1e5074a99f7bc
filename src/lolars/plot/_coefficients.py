"""The plot of the coefficients' paths."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy import sparse
from scipy.ndimage import binary_dilation

from .._estimators.base import PenalisedModel
from .._problem.reduction import Problem
from .._results.view import Grid, Piecewise, View
from ._axis import Abscissa, Floats, Indices, interpolate
from ._frame import Entries, bundle, finish, limits, open_axes, setting_of, view_of

_NAMED_COLUMNS = 10
_MOST_VERTICES = 500_000
# Past the chosen model, nearly dependent columns take huge coefficients that would flatten the
# rest. They are shown up to this multiple of the largest coefficient so far.
_LARGEST_OVER_CHOSEN = 1.5
_BESIDE_A_KNOT = 1e-9


def coefficients(
    model: PenalisedModel,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    log: bool | None = None,
    xlim: tuple[float, float] | None = None,
) -> Axes:
    """Plot the coefficients along the full data's path, on the scale on which they are penalised.

    Each is multiplied by its column's standard deviation under `standardize=True`, and by its
    `penalty_factor` unless that is 0. The ten largest of the chosen model are named.

    Parameters
    ----------
    model : fitted estimator
    ax, against, log, xlim
        See `lolars.plot`.
    """
    view = view_of(model)
    axis = Abscissa(view, against, log, xlim)
    scale, label = _penalised_scale(view.problem)
    if isinstance(view.path, Grid):
        used, x, paths = _paths_of_grid(view.path)
    else:
        used, x, paths = _paths_of_pieces(view.path, axis)
    paths, chosen = paths * scale[used, None], view.coef[used] * scale[used]
    shown = paths[:, axis.shows(x)]
    order = np.lexsort((-np.abs(shown).max(axis=1, initial=0), -np.abs(chosen)))
    order = order[shown[order].any(axis=1)]
    used, paths, chosen = used[order], paths[order], chosen[order]

    ax = open_axes(ax, view, "Coefficient paths", label + setting_of(view))
    axis.dress(ax)
    so_far = paths[:, x >= axis.chosen if axis.symbol == "λ" else x <= axis.chosen]
    largest = np.abs(np.append(so_far, chosen)).max(initial=0) if xlim is None else 0
    most = _LARGEST_OVER_CHOSEN * largest or np.inf
    ax.set_ylim(limits(np.append(shown, 0), -most, most))
    # A line starts where its column enters, or the last one drawn would colour the zero line.
    paths[~binary_dilation(paths != 0, [[True] * 3])] = np.nan
    entries: Entries = []
    for rank, column in enumerate(used[:_NAMED_COLUMNS].tolist()):
        (line,) = ax.plot(x, paths[rank], color=f"C{rank}", linewidth=1.4)
        entries.append((line, _name(view, column)))
        if chosen[rank] and axis.shows(axis.chosen):
            ax.plot(axis.chosen, chosen[rank], "o", color=f"C{rank}", ms=4, zorder=3)
    if others := len(paths[_NAMED_COLUMNS:]):
        alpha = float(np.clip(4 / math.sqrt(others), 0.3, 0.6))
        entries.append((bundle(ax, x, paths[_NAMED_COLUMNS:], "0.6", alpha), f"{others:,} more"))
    finish(ax, view, axis, entries)
    return ax


def _name(view: View, column: int) -> str:
    names = view.problem.sample.names
    return f"x{column}" if names is None else names[column]


def _penalised_scale(problem: Problem) -> tuple[Floats, str]:
    """Return what the penalty multiplies each coefficient by, and the name of the product."""
    options, label = problem.options, "coefficient"
    scale = np.ones(len(problem.spreads) - 1)
    if options.standardize:
        spreads = problem.spreads[:-1] / math.sqrt(problem.total_weight)
        scale, label = np.where(spreads > 0, spreads, 1), "standardised coefficient"
    if options.factors is not None and options.matrix is None:
        factors = np.where((options.factors > 0) & (options.factors < np.inf), options.factors, 1)
        if (factors != 1).any():
            scale, label = scale * factors, f"{label} × penalty factor"
    return scale, label


def _paths_of_grid(grid: Grid) -> tuple[Indices, Floats, Floats]:
    """Return the columns that are ever used, ascending x, and their coefficients there."""
    coefs = sparse.csc_array(grid.coefs)
    used = np.flatnonzero(np.diff(coefs.indptr))
    return used, grid.lambdas[::-1], coefs[:, used].toarray()[::-1].T


def _paths_of_pieces(pieces: Piecewise, axis: Abscissa) -> tuple[Indices, Floats, Floats]:
    path = pieces.source.path
    used = np.flatnonzero(path.coefs.any(axis=0))
    x = axis.grid(int(np.clip(_MOST_VERTICES // max(len(used), 1), 100, 1000)))
    coefs, lambdas = path.coefs[:, used].T, path.lambdas
    if not pieces.relax or len(lambdas) < 2:
        paths = [interpolate(x, axis.knots, heights) for heights in coefs]
        return used, x, np.reshape(paths, (len(used), len(x)))
    # The relaxed model is its segment's own line, continued to (1 − ρ)λ. It jumps at the knots.
    at_knots = x[np.isin(x, axis.knots)]
    beside = np.outer(at_knots, [1 - _BESIDE_A_KNOT, 1 + _BESIDE_A_KNOT])
    x = np.union1d(x, beside[axis.shows(beside)])
    penalties = interpolate(x, axis.knots, lambdas)
    segment = np.searchsorted(-lambdas[1:-1], -penalties)
    along = (lambdas[segment] - (1 - pieces.relax) * penalties) / -np.diff(lambdas)[segment]
    along[penalties >= lambdas[0]] = 0
    return used, x, coefs[:, segment] + along * np.diff(coefs)[:, segment]
