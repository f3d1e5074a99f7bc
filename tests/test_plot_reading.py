"""What a reader must be able to see in the plots, for every estimator."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet, Lasso

from lolars import ElasticNetLOO, LassoGCV, LassoLOO, LogisticLOO, plot
from tests.drawing import axes, inset, legend, line, render, sample

pytestmark = pytest.mark.filterwarnings("error")
X, Y = sample()
UNITS = np.array([1e3, 1e-3, 1, 10, 0.1, 1])


def named_paths(ax):
    """Return x, and the columns' numbers and heights there."""
    paths = [path for path in ax.lines if len(path.get_xdata()) > 2]
    columns = [int(name[1:]) for name in legend(ax)[: len(paths)]]
    return paths[0].get_xdata(), columns, np.nan_to_num([path.get_ydata() for path in paths])


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("factors", [None, [1, 2, 0.5, 3, 1, 1]])
def test_paths_are_those_of_the_plain_lasso_on_the_penalised_scale(standardize, factors):
    table = X * (UNITS if standardize else 1)
    model = LassoLOO(standardize=standardize, penalty_factor=factors).fit(table, Y)
    ax = plot.coefficients(model, axes())
    x, columns, heights = named_paths(ax)
    plain = table / (table.std(axis=0) if standardize else 1) / (factors or 1)
    expected = Lasso(alpha=x[400] / len(Y), tol=1e-13).fit(plain, Y).coef_
    assert np.count_nonzero(expected) >= 3
    assert_allclose(heights[:, 400], expected[columns], atol=1e-9)
    assert ("standardised" in ax.get_ylabel()) == standardize
    assert ("factor" in ax.get_ylabel()) == bool(factors)


def test_the_named_paths_are_the_largest_and_set_the_scale():
    table, y = sample(60, 30)
    table[:, 29] = table[:, 28] + 1e-4 * table[:, 29]  # this pair ends in the thousands
    model = LassoLOO().fit(table, y + table[:, 2:14].sum(axis=1))
    ax = plot.coefficients(model, axes())
    assert named_paths(ax)[1] == np.argsort(-np.abs(model.coef_))[:10].tolist()
    largest = np.abs(model.coef_).max()
    assert largest < ax.get_ylim()[1] < 2 * largest < np.abs(model.path_.coefs).max() / 100
    assert plot.coefficients(model, axes(), xlim=(0, 1)).get_ylim()[1] > 100 * largest


@pytest.mark.parametrize("select", ["min", "1se"])
def test_the_region_of_the_minimum_fills_the_plot(select):
    model = LassoLOO(select=select).fit(X, Y + 20 * X[:, 2])
    least, empty = model.curve_.minima()[1].min(), model.curve_(np.inf)
    ax = plot.curve(model, axes())
    bottom, top = ax.get_ylim()
    assert bottom < least <= model.loo_mse_ < top < 2 * least < empty / 100
    assert f"empty model, up at {empty:.4g}" in legend(ax)
    assert plot.curve(model, axes(), whole=True).get_ylim()[1] > empty


def test_a_long_tail_in_t_does_not_squeeze_the_minimum():
    table = np.c_[X, X[:, 5] + 1e-4 * sample(seed=1)[0][:, 0]]
    model = LassoLOO(parameter="t").fit(table, Y)
    ax = plot.curve(model, axes())
    assert ax.get_xlim()[1] > 100 * model.t_
    assert (ax.transData - ax.transAxes).transform((model.t_, 0))[0] > 0.15


def test_the_top_of_the_curve_is_not_marked_as_a_minimum():
    model = LassoLOO().fit(*load_diabetes(return_X_y=True))
    places, errors = model.curve_.minima()
    assert errors[-1] == pytest.approx(model.curve_(np.inf))
    assert_array_equal(line(plot.curve(model, axes(), whole=True), "local")[0], places[:-1])


@pytest.mark.parametrize("size", [1e-7, 1e2, 1e3, 1e14])
@pytest.mark.parametrize("units", [1, UNITS**2])
def test_the_ticks_do_not_overprint(size, units):
    ax = plot.coefficients(LassoLOO().fit(X * units, size * Y), axes())
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert ax.get_xticks()[0] == 0 and len(boxes) >= 3
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize("draw", [plot.curve, plot.coefficients, plot.residuals, plot.predictions])
def test_the_title_names_the_target(draw):
    model = LassoLOO().fit(X, pd.Series(Y, name="$ per $ft^2"))
    assert " for $ per $ft^2</text>" in render(draw(model, axes()))
    titled = axes()
    titled.set_title("mine")
    assert draw(model, titled).get_title() == "mine"


def test_predictions_are_those_of_refits_without_the_group():
    groups, weights = np.arange(30) % 5, 1.0 * (np.arange(30) > 1)
    model = LassoLOO().fit(X, Y, weights, groups)
    expected = np.empty(30)
    for group in range(5):
        kept = (groups != group) & (weights > 0)
        fold = Lasso(alpha=model.lambda_ / kept.sum(), tol=1e-13).fit(X[kept], Y[kept])
        expected[groups == group] = fold.predict(X[groups == group])
    ax = plot.predictions(model, axes())
    assert_allclose(ax.lines[0].get_xydata(), np.c_[expected, Y][2:], atol=1e-9)
    worst = np.argmax(weights * np.abs(Y - expected))
    assert legend(ax)[:2] == ["28 with weight", f"row {worst}"]
    assert "group" in ax.get_xlabel() and ax.get_xlim() == ax.get_ylim()


def relaxed_refit(X, y, penalty, share):
    """Return the intercept and coefficients, a share of the way to least squares."""
    lasso = Lasso(alpha=penalty / len(y), tol=1e-13).fit(X, y)
    used, free = np.append(True, lasso.coef_ != 0), np.zeros(X.shape[1] + 1)
    free[used] = np.linalg.lstsq(np.c_[np.ones(len(y)), X][:, used], y)[0]
    return share * free + (1 - share) * np.append(lasso.intercept_, lasso.coef_)


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_a_relaxed_fit_is_drawn_at_its_share(share):
    model = LassoLOO(relax=share).fit(X, Y)
    for against in "lambda", "t":
        x, columns, heights = named_paths(plot.coefficients(model, axes(), against=against))
        for k in 130, 410, 770:
            penalty = x[k] if against == "lambda" else model.path_.at(t=x[k]).lambda_
            expected = relaxed_refit(X, Y, penalty, share)[1:]
            assert_allclose(heights[:, k], expected[columns], atol=1e-8)
    ax = plot.curve(model, axes())
    x, y = line(ax, f"exact, relax {share:g}")
    k = next(k for k in range(len(x) // 2, len(x)) if x[k] not in model.curve_.breakpoints)
    folds = [relaxed_refit(X[rows], Y[rows], x[k], share) for rows in ~np.eye(30, dtype=bool)]
    errors = Y - (np.c_[np.ones(30), X] * folds).sum(axis=1)
    assert y[k] == pytest.approx(np.mean(errors**2), rel=1e-8)
    assert "local minimum" not in legend(ax)


def test_gcv_has_a_curve_and_paths_but_no_rows():
    frame = pd.DataFrame(X * UNITS, columns=list("abcdef"))
    model = LassoGCV(standardize=True).fit(frame, pd.Series(Y, name="yield"))
    ax = plot.curve(model, axes())
    assert ax.get_ylabel().startswith("GCV") and ax.get_title().endswith("yield")
    assert line(ax, "exact")[1].min() == pytest.approx(model.gcv_mse_, rel=1e-12)
    ax = plot.coefficients(model, axes())
    assert legend(ax)[0] == "a"
    assert ax.lines[1].get_ydata() == pytest.approx(model.coef_[0] * frame.a.std(ddof=0))
    for draw in plot.residuals, plot.predictions:
        with pytest.raises(ValueError, match="LassoGCV holds out no single rows"):
            draw(model)


@pytest.mark.parametrize("draw", [plot.curve, plot.coefficients, plot.residuals, plot.predictions])
def test_of_several_targets_one_is_to_be_chosen(draw):
    model = LassoLOO().fit(X, pd.DataFrame({"heat": Y, "cold": X[:, 2] - Y}))
    with pytest.raises(ValueError, match=r"2 targets.*estimators_\[0\]"):
        draw(model)
    assert draw(model.estimators_[1], axes()).get_title().endswith("cold")


def test_the_elastic_net_is_drawn_at_the_penalties_tried():
    model = ElasticNetLOO(lambdas=[100, 20, 8, 3, 1]).fit(X, Y)

    def refit(rows, penalty):
        return ElasticNet(alpha=penalty / rows.sum(), tol=1e-13).fit(X[rows], Y[rows])

    x, columns, heights = named_paths(ax := plot.coefficients(model, axes()))
    expected = np.array([refit(np.ones(30, bool), penalty).coef_ for penalty in x])
    assert x.tolist() == [1, 3, 8, 20, 100]
    assert_allclose(heights.T, expected[:, columns], atol=1e-8)
    sizes = {label.get_text() for label in inset(ax, "model size").get_xticklabels()}
    assert sizes == set(map(str, np.count_nonzero(expected, axis=1)))

    ax = plot.curve(model, axes())
    folds = list(~np.eye(30, dtype=bool))
    errors = np.array(
        [np.mean([(Y - refit(k, each).predict(X))[~k] ** 2 for k in folds]) for each in x]
    )
    assert_allclose(line(ax, "exact")[1], errors, rtol=1e-7)
    assert legend(ax)[0].endswith("l1 ratio 0.5")


def test_a_slow_grid_shows_its_floor_unless_all_is_asked_for(monkeypatch):
    monkeypatch.setattr("lolars.plot._known._QUICK_SECONDS", 0)
    model = ElasticNetLOO().fit(*sample(40, 30))
    ax = plot.curve(model, axes())
    drawn, floor = line(ax, "exact")[1], line(ax, "proved floor")[1]
    errors, skipped = line(plot.curve(model, axes(), whole=True), "exact")[1], np.isnan(drawn)
    assert skipped.any() and (floor <= errors)[skipped].all()
    assert_array_equal(drawn[~skipped], errors[~skipped])
    assert errors.min() == pytest.approx(model.loo_mse_, rel=1e-12)


def test_a_classifier_shows_log_loss_and_calibration():
    table, y = sample(60)
    model = LogisticLOO().fit(table, np.where(y > 0, "yes", "no"))
    ax = plot.curve(model, axes())
    assert ax.get_ylabel() == "held-out log loss"
    assert line(ax, "chosen").ravel().tolist() == [model.lambda_, model.loo_log_loss_]
    assert legend(plot.coefficients(model, axes()))[0] == "x0"
    ax = plot.predictions(model, axes())
    order = np.argsort(model.loo_probabilities_).reshape(4, 15)
    shares = np.c_[model.loo_probabilities_[order].mean(axis=1), (y > 0)[order].mean(axis=1)]
    assert_allclose(ax.lines[4].get_xydata(), shares)
    assert "probability of yes" in ax.get_xlabel()


@pytest.mark.parametrize(
    "options", [{"l1_ratio": 0}, {"l1_ratio": 1}, {"lambdas": 2.0}, {"max_features": 0}], ids=str
)
def test_every_kind_of_grid_shows_its_choice(options):
    model = ElasticNetLOO(**options).fit(X, Y)
    ax = plot.curve(model, axes())
    assert ax.get_ylim()[0] < model.loo_mse_ < ax.get_ylim()[1]
    assert ax.get_xlim()[0] <= model.lambda_ < ax.get_xlim()[1]
    assert "chosen" in render(ax) and "chosen" in render(plot.coefficients(model, axes()))


def test_what_a_grid_cannot_show_is_named():
    model = ElasticNetLOO().fit(X, Y)
    for name, value in ("against", "t"), ("derivative", True), ("events", True):
        with pytest.raises(ValueError, match=f"{name}.* only at the penalties"):
            plot.curve(model, **{name: value})
    with pytest.raises(ValueError, match=r"plot\.predictions"):
        plot.residuals(model)
