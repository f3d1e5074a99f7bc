"""The curve object, and the estimator's ways of reading it."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from lolars import Curve, LassoALO, LassoLOO
from tests.support import (
    all_kinds,
    assert_identical,
    by_t,
    chosen,
    diabetes,
    exact_kinds,
    from_empty,
    refit,
    refit_folds,
    regression,
)

shapes = pytest.mark.parametrize("shape", [(40, 8), (15, 30)], ids=["tall", "wide"])


def test_values_and_residuals_are_those_of_refits():
    X, y = regression(25, 6)
    model = LassoLOO().fit(X, y)
    for penalty in np.array([0.01, 0.2, 0.7, 3]) * model.curve_.domain[1]:
        coefs, intercepts = refit_folds(X, y, penalty)
        errors = y - (coefs * X).sum(axis=1) - intercepts
        assert_allclose(model.residuals(penalty), errors, atol=1e-9)
        assert model.curve_(penalty) == pytest.approx(np.mean(errors**2), rel=1e-9)


@all_kinds
def test_results_have_the_shape_of_the_argument(kind):
    model = kind().fit(*regression())
    curve, grid = model.curve_, np.linspace(*model.curve_.domain, 6)[[3, 0, 5, 5, 1, 2]]
    assert isinstance(curve, Curve)
    for function in curve, curve.derivative, model.standard_error:
        assert isinstance(function(1), float)
        assert_allclose(function(grid.tolist()), [function(x) for x in grid], rtol=1e-13)
        assert function(grid.reshape(2, 3)).shape == (2, 3)
        assert function([]).shape == (0,)
    assert model.residuals(1).shape == (40,)
    assert model.residuals([]).shape == (40, 0)
    assert_allclose(model.residuals(grid).T, [model.residuals(x) for x in grid], atol=1e-12)


@all_kinds
def test_curve_is_the_weighted_mean_square_of_the_residuals(kind):
    X, y = regression()
    weights = np.random.default_rng(1).integers(0, 4, len(y))
    model = kind().fit(X, y, weights)
    grid = np.linspace(*model.curve_.domain, 30)
    expected = np.average(model.residuals(grid) ** 2, axis=0, weights=weights)
    assert_allclose(model.curve_(grid), expected, rtol=1e-10)


@exact_kinds
@shapes
def test_curve_is_one_parabola_between_breakpoints(kind, shape):
    curve = kind().fit(*regression(*shape)).curve_
    edges = curve.breakpoints
    assert (np.diff(edges) > 0).all()
    assert (edges[0], edges[-1]) == curve.domain
    values = curve(edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, 4))
    assert_allclose(np.diff(values, 3), 0, atol=1e-10)
    assert curve.continuous
    assert_allclose(curve(edges, side="left"), curve(edges, side="right"), rtol=1e-10)


@exact_kinds
def test_breakpoints_are_kinks(kind):
    curve = kind().fit(*regression(300, 60)).curve_
    inner = curve.breakpoints[1:-1]
    left, right = curve.derivative(inner, side="left"), curve.derivative(inner, side="right")
    assert (np.abs(left - right) > 1e-13 * np.abs(right)).all()


@all_kinds
def test_derivative_matches_differences(kind):
    curve = kind().fit(*regression()).curve_
    edges = curve.breakpoints
    long = np.diff(edges) > 1e-4 * edges[-1]
    low, high = edges[:-1][long], edges[1:][long]
    a, b, c = curve(low, side="right"), curve((low + high) / 2), curve(high, side="left")
    # Three points give a parabola's slopes exactly.
    for slopes, difference in [
        (curve.derivative((low + high) / 2), c - a),
        (curve.derivative(low), 4 * b - 3 * a - c),
        (curve.derivative(high, side="left"), 3 * c - 4 * b + a),
    ]:
        assert_allclose(slopes, difference / (high - low), atol=1e-8)


@exact_kinds
@shapes
@pytest.mark.parametrize("seed", range(4))
def test_minima_are_those_of_a_dense_grid(kind, shape, seed):
    curve = kind().fit(*regression(*shape, seed=seed)).curve_
    edges = curve.breakpoints
    grid = np.unique(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(200) / 200)
    grid = np.append(grid, edges[-1])
    values = np.concatenate([[np.inf], curve(grid), [np.inf]])
    # In t the curve can end flat, and a flat minimum is where it begins.
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    places, errors = curve.minima()
    assert len(places) == len(dips)
    assert (places >= grid[np.maximum(dips - 1, 0)]).all()
    assert (places <= grid[np.minimum(dips + 1, len(grid) - 1)]).all()
    assert_allclose(errors, curve(places), rtol=1e-12)
    assert (errors <= values[dips + 1] * (1 + 1e-12)).all()


@exact_kinds
@pytest.mark.parametrize("seed", range(3))
def test_minima_of_a_long_curve_are_where_its_slope_changes_sign(kind, seed):
    # Such a curve is added up in many stretches, whose sums differ by rounding where they meet.
    X, y = regression(20_000, 16, seed=seed)
    X[:, 8:] = X[:, :8] + 1e-3 * X[:, 8:]
    curve = kind().fit(X, y).curve_
    edges = curve.breakpoints
    slopes = [curve.derivative(edges[:-1], "right"), curve.derivative(edges[1:], "left")]
    slopes, where = np.ravel(slopes, "F"), np.ravel([edges[:-1], edges[1:]], "F")
    turning = np.append(True, slopes < 0) & np.append(slopes >= 0, True)
    places, errors = curve.minima()
    low, high = np.append(edges[0], where)[turning], np.append(where, edges[-1])[turning]
    assert ((low <= places[:, None]) & (places[:, None] <= high)).any(axis=1).all()
    assert errors.min() == pytest.approx(curve(np.append(edges, places)).min(), rel=1e-12)
    early = kind(early_exit=0).fit(X, y)
    assert np.isclose(places, chosen(early), rtol=1e-6, atol=0).any()


def test_minima_of_the_approximate_curve_are_lower_than_their_neighbourhoods():
    model = LassoALO().fit(*diabetes())
    curve = model.curve_
    places, errors = curve.minima()
    assert (np.diff(places) > 0).all()
    assert_allclose(errors, curve(places), rtol=1e-12)
    assert errors.min() == pytest.approx(model.loo_mse_, rel=1e-12)
    grid = np.union1d(np.linspace(*curve.domain, 20_001), curve.breakpoints)
    values = np.concatenate([[np.inf], curve(grid), [np.inf]])
    dips = (values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])
    assert_allclose(places, grid[dips], atol=curve.domain[1] / 20_000)


def test_approximate_curve_has_both_limits_at_each_knot():
    model = LassoALO().fit(*regression())
    curve, knots = model.curve_, model.path_.lambdas[:-1]
    assert not curve.continuous
    assert_allclose(curve.breakpoints, model.path_.lambdas[::-1])
    left, right = curve(knots, side="left"), curve(knots, side="right")
    assert (np.abs(left - right) > 1e-3).all()
    assert_allclose(left, curve(knots * (1 - 1e-9)), rtol=1e-7)
    assert_allclose(right, curve(knots * (1 + 1e-9)), rtol=1e-7)
    assert_array_equal(curve(knots), np.minimum(left, right))


@all_kinds
def test_solve_finds_every_crossing(kind):
    curve = kind().fit(*diabetes()).curve_
    grid = np.sort(from_empty(curve, 100_001))
    most = 0
    for level in [*(curve.minima()[1] + 0.05), 4000]:
        above = curve(grid) > level
        changes = np.flatnonzero(above[1:] != above[:-1])
        found = curve.solve(level)
        assert len(found) == len(changes)
        assert ((grid[changes] <= found) & (found <= grid[changes + 1])).all()
        if curve.continuous:
            assert_allclose(curve(found), level, rtol=1e-12)
        most = max(most, len(found))
    assert most > 2
    assert len(curve.solve(1)) == len(curve.solve(1e9)) == 0


@all_kinds
@pytest.mark.parametrize("early_exit", [None, 0.01])
def test_to_ppoly_is_the_same_function_and_does_not_extrapolate(kind, early_exit):
    curve = kind(early_exit=early_exit).fit(*regression()).curve_
    ppoly, (low, high) = curve.to_ppoly(), curve.domain
    grid = np.random.default_rng(0).uniform(low, high, 2000)
    assert_allclose(ppoly(grid), curve(grid), rtol=1e-11)
    assert_allclose(ppoly.derivative()(grid), curve.derivative(grid), atol=1e-9)
    assert np.isnan(ppoly([low - 1e-3, high + 1e-3])).all()


@all_kinds
def test_complete_curve_runs_from_the_mean_to_least_squares(kind):
    X, y = regression()
    curve = kind().fit(X, y).curve_
    assert curve.complete
    assert curve.domain[0] == 0
    design = np.column_stack([X, np.ones(40)])
    hat = design @ np.linalg.pinv(design)
    press = np.mean(((y - hat @ y) / (1 - np.diag(hat))) ** 2)
    empty = y.var() * (40 / 39) ** 2
    first, last = (empty, press) if curve.parameter == "t" else (press, empty)
    high = curve.domain[1]
    assert curve(0) == pytest.approx(first, rel=1e-10)
    assert_allclose([curve(high, side="right"), curve(2 * high), curve(np.inf)], last, rtol=1e-10)
    assert_array_equal(curve.derivative([high, 2 * high, np.inf]), 0)


@all_kinds
@pytest.mark.parametrize("bad", [-1e-9, np.nan, [1, -2]])
def test_impossible_values_are_refused(kind, bad):
    model = kind().fit(*regression())
    for function in model.curve_, model.curve_.derivative, model.residuals, model.standard_error:
        with pytest.raises(ValueError, match=f"{model.parameter_} must be at least 0"):
            function(bad)


def test_other_bad_arguments_are_named():
    model = LassoLOO().fit(*regression())
    with pytest.raises(ValueError, match="side"):
        model.curve_(1, side="up")
    with pytest.raises(ValueError, match="level"):
        model.curve_.solve(np.nan)
    for bad in [1, 2], np.inf:
        with pytest.raises(ValueError, match="one finite value"):
            model.at(bad)


def test_changing_a_result_does_not_change_the_curve():
    model = by_t().fit(*regression())
    before = model.curve_(1.0), model.residuals(1.0).copy()
    ppoly = model.curve_.to_ppoly()
    for result in ppoly.c, ppoly.x, *model.curve_.minima(), model.residuals(1.0), model.coef_:
        result[...] = 0
    assert_array_equal(model.residuals(1.0), before[1])
    assert model.curve_(1.0) == before[0]


@all_kinds
def test_at_gives_a_whole_model_and_leaves_the_original(kind):
    X, y = regression()
    model = kind().fit(X, y)
    x = 0.4 * model.curve_.domain[1]
    other = model.at(x)
    assert type(other) is type(model)
    assert chosen(other) == x
    expected = refit(X, y, other.lambda_)
    assert_allclose(other.predict(X), expected.predict(X), atol=1e-9)
    assert other.t_ == pytest.approx(np.abs(expected.coef_).sum())
    assert other.alpha_ == pytest.approx(expected.alpha)
    assert other.loo_mse_ == pytest.approx(model.curve_(x))
    assert_allclose(other.loo_predictions_, y - model.residuals(x))
    assert other.verify().ok
    assert_identical(model, kind().fit(X, y))
    assert_allclose(other.at(chosen(model)).loo_residuals_, model.loo_residuals_, atol=1e-12)


@all_kinds
@pytest.mark.filterwarnings("error")
def test_at_reaches_both_ends(kind):
    X, y = regression()
    model = kind().fit(X, y)
    full, empty = (1e9, 0) if model.parameter_ == "t" else (0, 1e9)
    assert_allclose(model.at(empty).predict(X), y.mean())
    solution = np.linalg.lstsq(np.column_stack([X, np.ones(40)]), y)[0]
    assert_allclose(model.at(full).coef_, solution[:-1], atol=1e-10)
    for end in empty, full:
        coefs, intercepts = model.at(end).fold_coefficients()
        assert_allclose(y - (coefs * X).sum(axis=1) - intercepts, model.residuals(end), atol=1e-9)
        assert model.at(end).verify().ok


def test_a_copy_survives_a_refit_of_the_original():
    X, y = regression()
    model = LassoLOO().fit(X, y)
    other = model.at(5.0)
    model.fit(*regression(30, 4, seed=1))
    assert_identical(other, LassoLOO().fit(X, y).at(5.0))


@exact_kinds
@pytest.mark.parametrize("shape", [(60, 30), (30, 80), (150, 100)])
@pytest.mark.parametrize("early_exit", [0.001, 0.05])
def test_early_exit_ends_where_the_error_first_passes_its_bound(kind, shape, early_exit):
    X, y = regression(*shape)
    whole = kind().fit(X, y).curve_
    grid = from_empty(whole, 200_001)
    values = whole(grid)
    bounds = (1 + early_exit) * np.minimum.accumulate(values)
    over = np.flatnonzero(values > bounds)[0]
    end = brentq(lambda x: whole(x) - bounds[over], grid[over - 1], grid[over], xtol=1e-14)

    model = kind(early_exit=early_exit, n_jobs=1).fit(X, y)
    curve = model.curve_
    assert not curve.complete
    assert_allclose(curve.domain, sorted([grid[0], end]), rtol=1e-8)
    assert_allclose(curve(grid[:over]), values[:over], rtol=1e-10)
    assert model.loo_mse_ == pytest.approx(values[:over].min(), rel=1e-10)
    assert any("early exit" in note for note in model.notes_)
    assert_identical(model, kind(early_exit=early_exit, n_jobs=3).fit(X, y))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("early_exit", [0.005, 0.05])
def test_early_exit_of_the_approximate_curve_ignores_jumps_that_it_recovers_from(seed, early_exit):
    X, y = regression(100, 40, seed)
    whole, model = LassoALO().fit(X, y).curve_, LassoALO(early_exit=early_exit).fit(X, y)
    edges = whole.breakpoints[::-1]
    least = whole(edges[0], side="right")
    for high, low in pairwise(edges):
        grid = np.linspace(high, low, 5001)
        values = np.append(whole(grid[:-1], side="left"), whole(low, side="right"))
        bounds = (1 + early_exit) * np.minimum(np.minimum.accumulate(values), least)
        least = min(least, values.min())
        if values[-1] > bounds[-1]:
            break
    under = np.flatnonzero(values <= bounds)
    end = grid[under[-1]] if len(under) else high
    assert model.curve_.domain[0] == pytest.approx(end, abs=(high - low) / 5000)
    assert model.loo_mse_ == pytest.approx(least)


def test_the_first_jump_alone_does_not_end_the_approximate_curve():
    model = LassoALO(early_exit=0.01).fit(*regression(100, 10))
    start = model.curve_.domain[1]
    assert model.curve_(start, side="left") > 1.01 * model.curve_(start, side="right")
    assert model.coef_[:3].all()


def test_an_exit_at_the_first_jump_leaves_the_empty_models_error():
    X, y = regression(100, 40)
    model = LassoALO(early_exit=0.005).fit(X, y)
    low, high = model.curve_.domain
    assert low == high
    errors = [model.loo_mse_, model.curve_(high), model.curve_(2 * high), *model.curve_.minima()[1]]
    assert_allclose(errors, y.var() * (100 / 99) ** 2)


@all_kinds
def test_nothing_is_extrapolated_past_an_early_exit(kind):
    model = kind(early_exit=0.02).fit(*regression(60, 30))
    curve, (low, high) = model.curve_, model.curve_.domain
    end, beyond = (high, high * 1.001) if curve.parameter == "t" else (low, low * 0.999)
    for function in curve, curve.derivative, model.residuals, model.standard_error, model.at:
        function(end)
        with pytest.raises(ValueError, match="ends early"):
            function(beyond)
    assert "ended early" in repr(curve)
    assert model.at(end).verify().ok


@all_kinds
@pytest.mark.parametrize("early_exit", [1e6, np.inf])
def test_an_exit_that_is_never_reached_gives_the_whole_curve(kind, early_exit):
    X, y = regression()
    model = kind(early_exit=early_exit).fit(X, y)
    assert model.curve_.complete
    assert model.path_.complete
    assert_allclose(model.curve_.minima(), kind().fit(X, y).curve_.minima(), rtol=1e-9)


@exact_kinds
def test_an_exit_of_zero_stops_at_the_first_minimum(kind):
    X, y = diabetes()
    places, _ = kind().fit(X, y).curve_.minima()
    model = kind(early_exit=0).fit(X, y)
    assert chosen(model) == pytest.approx(places[0 if model.parameter_ == "t" else -1], rel=1e-9)
