"""The horizontal axis that the plots share: its range, its scale, and where to sample it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.scale import SymmetricalLogTransform
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import IdentityTransform, Transform
from numpy.typing import ArrayLike, NDArray

from .._problem.validation import check_choice, check_flag
from .._results.view import Grid, Piecewise, View

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_USUAL_DECADES = 4
_DECADES_TO_A_CHOICE_OF_0 = 6
_FEW_DECADES = 2.5
# The linear part of a logarithmic axis is wide enough to keep the labels at its ends apart.
_LINEAR_SHARE = 0.12
_LEAST_LINEAR_DECADES = 0.4
_MARGIN = 1.1
# Near dependence t grows so far that a linear axis would leave the choice in its first pixels.
_SQUEEZED = 0.05
_INCHES_BETWEEN_SIZES = 0.42
_INCHES_BETWEEN_POWERS = 0.55


class Abscissa:
    """The horizontal axis of one model's plot.

    Three coordinates are in use. A *value* is of the model's own parameter, an *x* is of the
    parameter that is drawn, and a *place* runs from 0 to 1 across the axes. When the two
    parameters differ, the full data's path translates between them, and `reverses` their order.
    """

    def __init__(
        self, view: View, against: str | None, log: bool | None, xlim: tuple[float, float] | None
    ) -> None:
        if against is not None:
            check_choice(against, "against", ("lambda", "t"))
        if log is not None:
            check_flag(log, "log")
        if isinstance(view.path, Grid):
            ends = self._follow_grid(view, view.path, against)
        else:
            ends = self._follow_pieces(view, view.path, against)
        self.last_change = float(self.x_of(ends).max())
        self.low, self.high = self._range(self.x_of(ends), xlim)
        self._scale: Transform = IdentityTransform()
        self._linear_below = None
        if log is None and self.symbol == "λ":
            log = bool(self.knots[0] > 0)
        elif log is None:
            log = xlim is None and 0 < self.chosen < _SQUEEZED * self.high
        if log:
            self._linear_below = self._smallest_decade()
            decades = np.log10(self.high / self._linear_below)
            self._linear_width = max(_LINEAR_SHARE * decades, _LEAST_LINEAR_DECADES)
            self._scale = SymmetricalLogTransform(10, self._linear_below, self._linear_width)
        self._left, self._right = _apply(self._scale, [self.low, self.high])

    def _follow_pieces(self, view: View, pieces: Piecewise, against: str | None) -> Floats:
        """Take the knots and the model's sizes from the lasso's path. Return the ends' values."""
        path, own = pieces.source.path, "t" if pieces.source.by_norm else "lambda"
        name = against or own
        self.symbol = "λ" if name == "lambda" else "t"
        knots = {"lambda": path.lambdas, "t": path.ts}
        self.knots, self._own_knots, self.reverses = knots[name], knots[own], name != own
        self.chosen = view.penalty if name == "lambda" else pieces.norm
        if pieces.relax:  # whose own norm is larger than that of its point on the path
            self.chosen = float(self.x_of(view.penalty))
        self._changes, self._sizes = self.knots[:-1], np.append(0, path.sizes[:-1])
        ends = self._own_knots[[0, -1]]
        if known := pieces.source.known:
            # The folds' paths begin and end beyond the full one, by what only a walk there tells.
            start, stop = pieces.source.domain
            ends = np.abs(
                [start if known[0].start == start else ends[0], stop if stop < np.inf else ends[1]]
            )
        # Every λ above the curve's domain has the empty model's error.
        self._value_range = (ends.min(), np.inf if own == "lambda" else ends.max())
        return ends

    def _follow_grid(self, view: View, grid: Grid, against: str | None) -> Floats:
        if against == "t":
            raise ValueError(
                "against='t' needs the lasso's whole path, and this fit has a model only at the "
                "penalties that it tried."
            )
        self.symbol, self.reverses, self.chosen = "λ", False, view.penalty
        self.knots = self._own_knots = grid.lambdas
        factors = view.problem.options.factors
        penalised = np.ones(len(view.coef)) if factors is None else 1.0 * (factors > 0)
        sizes = ((grid.coefs != 0) @ penalised).astype(np.intp)
        steps = np.flatnonzero(np.diff(sizes))
        self._changes = np.sqrt(grid.lambdas[steps] * grid.lambdas[steps + 1])
        self._sizes = np.append(sizes[0], sizes[steps + 1])
        return np.array([grid.lambdas[-1] / _MARGIN, grid.lambdas[0]])

    @property
    def starts_empty(self) -> bool:
        return bool(self._sizes[0] == 0)

    def _range(self, ends: Floats, xlim: tuple[float, float] | None) -> tuple[float, float]:
        low, high = float(ends.min()), float(ends.max())
        if self.symbol == "λ":
            # A little of the empty model, which holds for every larger λ.
            high = _MARGIN * max(high, self.chosen)
        if xlim is None:
            return low, high if high > low else low + 1
        try:
            left, right = map(float, xlim)
        except (TypeError, ValueError):
            raise ValueError(f"xlim must be two numbers, not {xlim!r}.") from None
        if not 0 <= left < right < np.inf:
            raise ValueError(f"xlim must be finite, with 0 <= low < high, not {xlim!r}.")
        if right <= low or left >= high:
            raise ValueError(f"xlim={xlim!r} lies outside the fit's range, {low:g} to {high:g}.")
        return max(left, low), min(right, high)

    def _smallest_decade(self) -> float:
        """Return where a logarithmic axis turns linear, so that it can reach 0."""
        least = self.low
        if least == 0:
            least = self.knots[self.knots > 0].min(initial=self.high / 10)
            depth = min(self.high / 10**_USUAL_DECADES, self.chosen / 10)
            least = max(least, depth or self.high / 10**_DECADES_TO_A_CHOICE_OF_0)
            least = min(least, self.chosen or least)
        return float(10 ** np.floor(np.log10(least)))

    def x_of(self, values: ArrayLike) -> Floats:
        if self.reverses:
            return interpolate(values, self._own_knots, self.knots)
        return np.asarray(values, dtype=np.float64)

    def value_of(self, x: Floats) -> Floats:
        """Return the value to evaluate at x. Outside the fit's range nothing changes any more."""
        values = interpolate(x, self.knots, self._own_knots) if self.reverses else x
        return np.clip(values, *self._value_range)

    def place_of(self, x: ArrayLike) -> Floats:
        return (_apply(self._scale, x) - self._left) / (self._right - self._left)

    def x_at(self, places: ArrayLike) -> Floats:
        scaled = self._left + np.asarray(places) * (self._right - self._left)
        return np.clip(_apply(self._scale.inverted(), scaled), self.low, self.high)

    def shows(self, x: ArrayLike) -> NDArray[np.bool_]:
        return (np.asarray(x) >= self.low) & (np.asarray(x) <= self.high)

    def grid(self, count: int) -> Floats:
        """Return about `count` points, ascending: evenly spaced, on knots, and the chosen one."""
        knots = self.knots[self.shows(self.knots)]
        if len(knots) > count // 2:
            knots = knots[np.linspace(0, len(knots) - 1, count // 2).astype(np.intp)]
        even = self.x_at(np.linspace(0, 1, count - len(knots))[1:-1])
        x = np.unique(np.concatenate([even, knots, [self.low, self.high, self.chosen]]))
        return x[self.shows(x)]

    def segments(self) -> tuple[Floats, Indices]:
        """Return the edges of the stretches with one model size, as places, and those sizes."""
        empty_end, far_end = (self.high, self.low) if self.symbol == "λ" else (self.low, self.high)
        edges = np.clip([empty_end, *self._changes, far_end], self.low, self.high)
        return self.place_of(edges), self._sizes

    def rate(self, values: Floats, side: str) -> Floats | float:
        """Return the derivative of the value with respect to x, from one side of the values."""
        if not self.reverses or len(self.knots) < 2:
            return 1.0
        order = np.argsort(self._own_knots)
        own, drawn = self._own_knots[order], self.knots[order]
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = np.diff(own) / np.diff(drawn)
        return rates[own[1:-1].searchsorted(values, "left" if side == "left" else "right")]

    def _powers(self, width: float) -> list[float]:
        """Return 0 and the powers of ten that have room. Matplotlib's crowd the linear part."""
        assert self._linear_below is not None
        first, last = round(np.log10(self._linear_below)), int(np.floor(np.log10(self.high)))
        step = int(np.ceil((last - first + 1) * _INCHES_BETWEEN_POWERS / width))
        return [0.0, *(10.0**power for power in range(first, last + 1, max(step, 1)))]

    def dress(self, ax: Axes) -> None:
        """Set the scale and labels, and put the model's size on the top edge."""
        for earlier in [child for child in ax.child_axes if child.get_label() == "model size"]:
            earlier.remove()
        top = ax.inset_axes((0, 1, 1, 1e-10), label="model size", frame_on=False)
        for axes in ax, top:
            if self._linear_below is not None and self.low > 0:
                axes.set_xscale("log")
            elif self._linear_below is not None:
                axes.set_xscale("symlog", linthresh=self._linear_below, linscale=self._linear_width)
        if ax.get_xscale() == "log" and self.high < 10**_FEW_DECADES * self.low:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(NullFormatter())
        if ax.get_xscale() == "symlog":
            ax.set_xticks(self._powers(inches(ax)[0]))
        # A common factor such as 1e9 would stand among the model's sizes.
        ax.yaxis.get_offset_text().set(x=-0.04, horizontalalignment="right")
        ax.set_xlabel("penalty λ" if self.symbol == "λ" else "norm t")
        top.yaxis.set_visible(False)
        top.xaxis.tick_top()
        top.xaxis.set_label_position("top")
        top.set_xlabel("model size")
        top.minorticks_off()
        top.grid(False)

        edges, sizes = self.segments()
        centres, widths = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(edges))
        gap = _INCHES_BETWEEN_SIZES / inches(ax)[0]
        ticks: list[int] = []
        for segment in np.argsort(-widths, kind="stable")[: np.count_nonzero(widths)]:
            if (np.abs(centres[ticks] - centres[segment]) >= gap).all():
                ticks.append(segment)
        ticks.sort(key=lambda segment: centres[segment])
        top.set_xticks(self.x_at(centres[ticks]), [str(size) for size in sizes[ticks]])
        ax.callbacks.connect("xlim_changed", lambda axes: top.set_xlim(axes.get_xlim()))
        ax.set_xlim(self.low, self.high)


def inches(ax: Axes) -> Floats:
    """Return the axes' width and height."""
    return np.asarray(ax.bbox.size) / ax.figure.dpi


def _apply(transform: Transform, x: ArrayLike) -> Floats:
    flat = np.asarray(x, dtype=np.float64).ravel()
    return np.reshape(transform.transform_non_affine(flat), np.shape(x))


def interpolate(x: ArrayLike, knots: Floats, heights: Floats) -> Floats:
    """Evaluate what is linear between knots, in either order, and has `heights` at them."""
    step = 1 if knots[0] <= knots[-1] else -1
    return np.interp(np.asarray(x, dtype=np.float64), knots[::step], heights[::step])


def extremes(columns: Indices, heights: Floats) -> Indices:
    """Return the indices of the first, lowest, highest and last point in each column.

    Points are in order of `columns`. If those are narrower than a pixel, a line through these few
    covers the same pixels as a line through all.
    """
    starts = np.flatnonzero(np.diff(columns, prepend=-1))
    counts = np.diff(starts, append=len(columns))
    found = [starts, starts + counts - 1]
    for extreme in np.fmin, np.fmax:
        hits = np.flatnonzero(heights == np.repeat(extreme.reduceat(heights, starts), counts))
        found.append(hits[np.diff(columns[hits], prepend=-1) > 0])
    return np.unique(np.concatenate(found))
