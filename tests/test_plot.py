"""The plots, judged by the data in their artists."""

import io
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso

from lolars import LassoALO, LassoLOO, LeverageWarning, plot
from tests.drawing import axes, inset, legend, line, render, sample

pytestmark = pytest.mark.filterwarnings("error")
PLOTS = (plot.curve, plot.coefficients, plot.residuals)


def refit(X, y, penalty):
    return Lasso(alpha=penalty / len(y), tol=1e-13, max_iter=100_000).fit(X, y)


def refit_errors(X, y, penalty):
    folds = [refit(np.delete(X, i, 0), np.delete(y, i), penalty) for i in range(len(y))]
    return np.array([y[i] - fold.predict(X[[i]])[0] for i, fold in enumerate(folds)])


def with_leverage_one():
    X, y = sample(p=8, seed=1)
    X[:, 7] = np.arange(len(y)) == 0
    y[0] += 2
    with warnings.catch_warnings(action="ignore", category=LeverageWarning):
        return LassoALO().fit(X, y)


@pytest.fixture(scope="module")
def model():
    return LassoLOO().fit(*sample())


@pytest.fixture(scope="module")
def diabetes():
    return LassoLOO(parameter="t").fit(*load_diabetes(return_X_y=True, as_frame=True))


def test_curve_and_band_agree_with_refits(model):
    ax = plot.curve(model, axes())
    x, y = line(ax, "exact")
    assert (np.diff(x) >= 0).all()
    band = ax.collections[0].get_paths()[0].vertices
    for k in len(x) // 3, np.argmin(y), -len(x) // 8:
        squares = refit_errors(*sample(), x[k]) ** 2
        assert y[k] == pytest.approx(squares.mean(), rel=1e-8)
        half = np.ptp(band[band[:, 0] == x[k], 1]) / 2
        assert half == pytest.approx(squares.std(ddof=1) / np.sqrt(len(squares)), rel=1e-3)
    assert line(ax, "chosen").ravel().tolist() == [model.lambda_, model.loo_mse_]


def test_coefficients_and_residuals_agree_with_refits(model):
    ax = plot.coefficients(model, axes())
    paths = [path for path in ax.lines if len(path.get_xdata()) > 2]
    columns = [int(name[1:]) for name in legend(ax)[:-1]]
    k = 500
    expected = refit(*sample(), paths[0].get_xdata()[k]).coef_
    assert np.count_nonzero(expected) >= 2
    drawn = np.nan_to_num([path.get_ydata()[k] for path in paths])
    np.testing.assert_allclose(drawn, expected[columns], atol=1e-9)

    points = np.array(plot.residuals(model, axes()).collections[0].get_segments())[:, 150]
    np.testing.assert_allclose(points[:, 1], refit_errors(*sample(), points[0, 0]), atol=1e-8)


def test_minima_sizes_and_events_on_diabetes(diabetes):
    ax = plot.curve(diabetes, axes(), events=True)
    s = line(ax, "local minimum")[0] / diabetes.path_.ts[-1]
    assert s.round(3).tolist() == [0.360, 0.442, 0.548, 0.597, 0.819, 0.860, 0.887]
    order = "+bmi +s5 +bp +s3 +sex +s6 +s1 +s4 +s2 +age −s3 +s3"
    assert [text.get_text() for text in ax.texts] == order.split()
    assert [text.xy[0] for text in ax.texts] == diabetes.path_.ts[:-1].tolist()
    ax.set_xlim(100, 2000)
    assert inset(ax, "model size").get_xlim() == (100, 2000)


@pytest.mark.parametrize("against", ["lambda", "t"])
@pytest.mark.parametrize("parameter", ["lambda", "t"])
def test_either_axis_for_either_parameter(parameter, against):
    model = LassoLOO(parameter=parameter).fit(*sample())
    ax = plot.curve(model, axes(), against=against, derivative=True, log=False)

    def solution(x):
        return model.path_.at(**{"t" if against == "t" else "lambda_": x})

    x, y = line(ax, "exact")
    values = x[1::40]
    if against != parameter:
        values = [solution(v).t if parameter == "t" else solution(v).lambda_ for v in values]
    np.testing.assert_allclose(y[1::40], model.curve_(values), rtol=1e-9)

    slope_x, slope = line(inset(ax, "derivative"), "derivative")
    rise = np.cumsum(np.diff(slope_x) * (slope[1:] + slope[:-1]) / 2)
    expected = np.interp(slope_x[1:], x, y) - y[0]
    np.testing.assert_allclose(rise, expected, atol=2e-3 * np.ptp(y))

    top = inset(ax, "model size")
    sizes = [int(label.get_text()) for label in top.get_xticklabels()]
    assert len(sizes) >= 3
    assert sizes == [np.count_nonzero(solution(tick).coef) for tick in top.get_xticks()]


def test_a_long_curve_is_thinned_and_keeps_its_spikes():
    model = LassoLOO().fit(*sample(n=25_000, p=5))
    curve, ax = model.curve_, plot.curve(model, axes(), derivative=True, log=False)
    points = curve.breakpoints[1:-1]
    x, slope = line(inset(ax, "derivative"), "derivative")
    assert len(points) > 100_000 and len(x) < 10_000 and len(line(ax, "exact")[0]) < 10_000
    for knot in model.path_.lambdas[1:3]:
        near, drawn = (np.abs(v - knot) < 0.05 * knot for v in (points, x))
        slopes = [curve.derivative(points[near], side) for side in ("left", "right")]
        assert slope[drawn].min() == np.min(slopes)
        # A plain grid of as many points misses the tip.
        grid = np.linspace(*curve.domain, len(x))
        assert curve.derivative(grid[np.abs(grid - knot) < 0.05 * knot]).min() > np.min(slopes)

    ax = plot.residuals(model, axes())
    drawn = np.array(ax.collections[0].get_segments())
    assert 500 <= len(drawn) < 600 and legend(ax)[0] == f"{len(drawn)} of 25,000 rows"
    errors = model.residuals(drawn[0, :, 0])
    np.testing.assert_array_equal(drawn[:, :, 1].max(axis=0), errors.max(axis=0))
    assert legend(ax)[1] == f"row {np.abs(model.loo_residuals_).argmax()}"


def test_alo_shows_both_limits_and_where_it_is_undefined():
    model = with_leverage_one()
    ax = plot.curve(model, axes())
    x, y = line(ax, "approximate")
    assert "undefined (a leverage is 1)" in legend(ax)
    for knot in model.path_.lambdas[:-1]:
        limits = np.array([model.curve_(knot, side) for side in ("left", "right")])
        assert set(limits[np.isfinite(limits)]) <= set(y[x == knot])
    between = ~np.isin(x, model.path_.lambdas)
    expected = model.curve_(x[between])
    np.testing.assert_array_equal(y[between], np.where(np.isinf(expected), np.nan, expected))


X, y = sample()
KINDS = {
    "leverage one": with_leverage_one,
    "groups": lambda: LassoLOO(parameter="t").fit(X, y, groups=np.arange(30) % 3),
    "zero weights": lambda: LassoLOO().fit(X, y, sample_weight=np.arange(30) % 3),
    "early exit": lambda: LassoLOO(early_exit=0.0).fit(X, y),
    "early exit in t": lambda: LassoLOO(parameter="t", early_exit=0.0).fit(*sample(20, 2000)),
    "empty model": lambda: LassoLOO(max_features=0).fit(X, y),
    "constant y": lambda: LassoLOO().fit(X, np.ones(30)),
    "no penalty": lambda: LassoALO(penalty_factor=np.zeros(6)).fit(X, y),
    "fused": lambda: LassoLOO(penalty_matrix=np.diff(np.eye(6), axis=0)).fit(X, y),
    "tiny units": lambda: LassoLOO().fit(X * 1e-12, y * 1e-12),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_shows_its_choice(kind):
    model = KINDS[kind]()
    other = "t" if model.parameter_ == "lambda" else "lambda"
    for against in model.parameter_, other:
        chosen = model.t_ if against == "t" else model.lambda_
        ax = plot.curve(model, axes(), against=against, derivative=True, events=True)
        assert ax.get_ylim()[0] < model.loo_mse_ < ax.get_ylim()[1]
        assert line(ax, "chosen").ravel().tolist() == [chosen, model.loo_mse_]
        assert ("ends early" in legend(ax)[0]) == (not model.curve_.complete)
    assert "held-out mean squared error" in render(ax)
    for draw in plot.coefficients, plot.residuals:
        assert legend(draw(model, axes()))[-1].startswith("chosen")


def test_an_average_is_called_one():
    model = LassoLOO(select="average").fit(X, y)
    assert legend(plot.curve(model, axes()))[-1].startswith("average")
    assert legend(plot.curve(model.at(2.0), axes()))[-1] == "chosen, λ = 2"


def test_many_columns_are_counted_not_named():
    model = LassoLOO().fit(*sample(40, 3000))
    used = np.count_nonzero(model.path_.coefs.any(axis=0))
    assert legend(plot.coefficients(model, axes()))[10] == f"{used - 10} more"
    labels = [text.get_text() for text in plot.curve(model, axes(), events=True).texts]
    events = sum(len(event.entered) + len(event.left) for event in model.path_.events)
    assert labels[0] == f"{events - len(labels) + 1} more"


def test_names_are_drawn_as_plain_text():
    names = ["$x^2$", "_hidden", r"$\frac{", "a\nb", "\U0010fffd", "x" * 99 + "_end"]
    model = LassoLOO().fit(pd.DataFrame(X, columns=names), y)
    for ax, sign in (
        (plot.coefficients(model, axes()), ""),
        (
            plot.curve(model, axes(), events=True),
            "+",
        ),
    ):
        svg = render(ax)
        for name in "$x^2$", "_hidden", r"$\frac{", r"a\nb", r"\U0010fffd":
            assert f">{sign}{name}</text>" in svg
        assert "_end</text>" in svg and "x" * 30 not in svg
    # A script that the default font lacks is drawn or escaped, with no warning of a missing glyph.
    model = LassoLOO().fit(pd.DataFrame(X[:, :1], columns=["体重"]), y)
    ax = plot.coefficients(model, axes())
    ax.figure.savefig(io.BytesIO())
    assert legend(ax)[0] in ("体重", r"\u4f53\u91cd")


def test_xlim_and_layers(model):
    ax = plot.curve(model, axes(), xlim=(10, 12), log=False, band=False, minima=False)
    assert ax.get_xlim() == (10, 12) and ax.get_xscale() == "linear"
    assert legend(ax) == ["exact"] and len(line(ax, "exact")[0]) > 2000


def test_two_curves_share_an_axes(model):
    ax = plot.curve(model, axes())
    before = ax.get_ylim()
    plot.curve(LassoLOO().fit(X, 3 * y), ax)
    first, second = (line for line in ax.lines if line.get_label() == "exact")
    assert first.get_color() != second.get_color() and len(ax.child_axes) == 1
    assert ax.get_ylim()[0] == before[0] and ax.get_ylim()[1] > second.get_ydata().min()


def test_global_state_is_left_alone(model):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    settings, figures = dict(matplotlib.rcParams), pyplot.get_fignums()
    for draw in *PLOTS, plot.predictions:
        ax = axes()
        assert draw(model, ax=ax) is ax and ax.figure.axes == [ax]
    assert pyplot.get_fignums() == figures
    ax = plot.curve(model)
    assert pyplot.gca() is ax
    pyplot.close(ax.figure)
    assert dict(matplotlib.rcParams) == settings


def test_what_does_without_the_curve():
    model = LassoLOO(store_curve=False).fit(X, y)
    for draw in plot.curve, plot.residuals:
        with pytest.raises(ValueError, match="store_curve=False"):
            draw(model)
    assert legend(plot.coefficients(model, axes()))[0] == "x0"
    assert legend(plot.predictions(model, axes()))[0] == "all 30 rows"


@pytest.mark.parametrize("draw", PLOTS)
def test_bad_arguments(model, draw):
    with pytest.raises(NotFittedError):
        draw(LassoLOO())
    with pytest.raises(TypeError, match="not Lasso"):
        draw(Lasso())
    with pytest.raises(TypeError, match="ax must be"):
        draw(model, Figure())
    for name, value in ("against", "alpha"), ("log", "yes"), ("xlim", 3), ("xlim", (2, 1)):
        with pytest.raises(ValueError, match=name):
            draw(model, **{name: value})
    with pytest.raises(ValueError, match="outside the fit's range"):
        draw(model, xlim=(1e6, 1e7))
