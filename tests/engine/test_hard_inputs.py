"""Kinds of input that have broken other lasso solvers, in the full path and in every fold."""

import tracemalloc
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from lolars import LassoLOO, lasso_path
from tests.generators import Case, binary, correlated

from .audit import TOLERANCE, audit, both_modes, check_fold_models, fit, oracle_of, point

pytestmark = both_modes
NO_INTERCEPT = {"fit_intercept": False}


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def linear(rng, n=30, p=6):
    X = rng.normal(size=(n, p))
    return X, X @ np.resize([2, -1.5, 1, 0, 0, 0], p) + rng.normal(size=n)


def passes(case, parameter, **settings):
    """Check the whole path and every fold, with no allowance for conditioning."""
    model, _ = audit(case, parameter, **settings)
    assert model.curve_.complete
    return model


def grid(model, count=40):
    return np.linspace(*model.curve_.domain, count)


def assert_same_errors(model, other, tolerance=1e-10):
    xs = np.append(grid(other), other.curve_.breakpoints)
    assert_allclose(model.residuals(xs), other.residuals(xs), rtol=0, atol=tolerance)
    assert_allclose(model.curve_(xs), other.curve_(xs), rtol=tolerance)


def assert_active_columns_independent(case, model):
    centred = case.X - case.X.mean(axis=0) * model.fit_intercept
    for coef in (model.path_.coefs[1:] + model.path_.coefs[:-1]) / 2:
        assert np.linalg.matrix_rank(centred[:, coef != 0]) == np.count_nonzero(coef)


@pytest.mark.parametrize("ulps", [0, 1, 2, 3, 4])
def test_exact_and_near_ties(parameter, ulps):
    y = np.array([3.0, 3, -3, 1, 0, 0])
    y[:3] += ulps * np.spacing(3.0) * np.array([-1, 1, 0])
    model = passes(Case(np.eye(6)[:, :4], y, options=NO_INTERCEPT), parameter)
    expected = [2.5, 2.5, -2.5, 0.5]
    assert_allclose(model.path_.at(lambda_=0.5).coef, expected, rtol=0, atol=1e-14)
    assert_allclose(model.path_.at(t=8).coef, expected, rtol=0, atol=1e-14)
    assert_allclose(model.path_.lambdas, [3, 1, 0])


def on_every_segment(case, parameter):
    """Check every fold's coefficients between each two breakpoints, and at the ends."""
    model, oracle = passes(case, parameter), oracle_of(case)
    knots = model.curve_.breakpoints
    for x in *knots[[0, -1]], *(knots[1:] + knots[:-1]) / 2:
        check_fold_models(model.at(x), oracle)
    assert_active_columns_independent(case, model)


def test_several_events_at_once_in_a_binary_table(parameter, rng):
    on_every_segment(Case(rng.integers(0, 2, (12, 20)), rng.integers(0, 4, 12)), parameter)


def test_several_events_at_once_in_a_factorial_design(parameter):
    levels = np.array(list(product([-1, 1], repeat=4)))
    first, second = np.triu_indices(4, 1)
    X = np.column_stack([levels, levels[:, first] * levels[:, second]])
    on_every_segment(Case(X, X @ [2, 2, -2, 1, 1, 0, 0, -1, 0, 0] + levels.prod(axis=1)), parameter)


@pytest.mark.parametrize("seed", range(3))
def test_repeated_columns(parameter, seed):
    X, y = linear(np.random.default_rng(seed))
    model = passes(Case(np.column_stack([X, X[:, 0], -X[:, 1]]), y), parameter, points=2)
    plain, _ = fit(Case(X, y), parameter)
    assert_same_errors(model, plain)
    assert_allclose(model.path_.coefs, np.pad(plain.path_.coefs, [(0, 0), (0, 2)]), atol=1e-12)
    assert not model.fold_coefficients()[0].toarray()[:, 6:].any()


@pytest.mark.parametrize("extra", ["levels", "mean", "sum"])
def test_dependent_columns(parameter, extra, rng):
    X, y = linear(rng, p=4)
    levels = np.eye(3)[np.arange(30) % 3]
    more = {"levels": levels, "mean": (X[:, 0] + X[:, 2]) / 2, "sum": X[:, 0] + X[:, 2]}[extra]
    case = Case(np.column_stack([X, more]), y + levels @ [1, -1, 3])
    assert_active_columns_independent(case, passes(case, parameter))


def test_columns_equal_but_for_one_row(parameter, rng):
    X, y = linear(rng, 15, 4)
    X = np.column_stack([X, X[:, 0] + (np.arange(15) == 3)])
    case = Case(X, y)
    model, fold = passes(case, parameter), oracle_of(case).fold(3)
    widths = []
    for x in grid(model, 8):
        (low,), (high,) = fold.refit(**point(model, x)).error_range()
        assert low - TOLERANCE <= model.residuals(x)[3] <= high + TOLERANCE
        assert np.count_nonzero(model.at(x).fold_coefficients()[0].toarray()[3, [0, 4]]) <= 1
        widths.append(high - low)
    assert max(widths) > 1


def outlier(rng):
    X, y = linear(rng, 20, 4)
    return np.column_stack([X, np.arange(20) == 0]), y + 25 * (np.arange(20) == 0)


def test_leverage_one(parameter, rng):
    model = passes(Case(*outlier(rng)), parameter)
    assert model.path_.coefs[-1, 4] > 20
    for x in grid(model, 8):
        assert model.at(x).fold_coefficients()[0][0, 4] == 0
        assert np.isfinite(model.curve_(x))


def test_leverage_one_on_an_unpenalised_column(parameter, rng):
    with pytest.raises(ValueError, match=r"row 0 .* column 4"):
        LassoLOO(parameter=parameter, penalty_factor=[1, 1, 1, 1, 0]).fit(*outlier(rng))


def test_redundant_unpenalised_columns(parameter, rng):
    X, y = linear(rng, p=4)
    X, factors = np.column_stack([X, np.eye(3)[np.arange(30) % 3]]), np.repeat([1, 0], [4, 3])
    model = passes(Case(X, y, options={"penalty_factor": factors}), parameter)
    fewer, _ = fit(Case(X[:, :-1], y, options={"penalty_factor": factors[:-1]}), parameter)
    assert_same_errors(model, fewer)
    assert_allclose(model.predict(X), fewer.predict(X[:, :-1]))


@pytest.mark.parametrize("p", [5, 20])
def test_repeated_rows(parameter, p, rng):
    X, y = linear(rng, 10, p)
    passes(Case(X.repeat(2, axis=0), y.repeat(2)), parameter)


@pytest.mark.parametrize(("n", "p", "folds"), [(10, 50, None), (30, 20_000, 1)])
def test_wide_to_the_end(parameter, n, p, folds, rng):
    case = Case(*linear(rng, n, p))
    model = passes(case, parameter, folds=folds, points=2, knots=8, models=False)
    end = model.at(model.curve_.domain[parameter == "t"])
    check_fold_models(end, oracle_of(case))
    assert_array_equal(np.count_nonzero(end.fold_coefficients()[0].toarray(), axis=1), n - 2)
    assert model.path_.lambdas[-1] == 0
    assert_allclose(end.predict(case.X), case.y, atol=1e-10)


def test_wide_data_needs_no_square_array(parameter, rng):
    X, y = linear(rng, 30, 20_000)
    tracemalloc.start()
    try:
        LassoLOO(parameter=parameter).fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < 10 * X.nbytes
    finally:
        tracemalloc.stop()


def test_a_column_that_returns_with_the_other_sign(parameter):
    for rng in map(np.random.default_rng, range(100)):
        X, y = correlated(rng, 8, 6), rng.normal(size=8)
        coefs = lasso_path(X, y).coefs
        if ((coefs.max(axis=0) > 0) & (coefs.min(axis=0) < 0)).any():
            break
    else:
        pytest.fail("no path changed sign")
    model, design = passes(Case(X, y), parameter), np.column_stack([X, np.ones(8)])
    assert_allclose(model.path_.coefs[-1], np.linalg.lstsq(design, y)[0][:6], rtol=1e-9)
    hat = design @ np.linalg.pinv(design)
    press = np.mean(((y - hat @ y) / (1 - np.diag(hat))) ** 2)
    assert model.curve_(model.curve_.domain[parameter == "t"]) == pytest.approx(press, rel=1e-8)


@pytest.mark.parametrize("p", [6, 30])
def test_scaling_x_or_y_rescales_the_model(parameter, p, rng):
    X, y = linear(rng, 20, p)
    plain = passes(Case(X, y), parameter, points=2)
    xs = grid(plain)
    for x_scale, y_scale in product([1e-12, 1e-5, 1, 1e12], [1e-12, 1, 1e7, 1e12]):
        model, _ = fit(Case(X * x_scale, y * y_scale), parameter)
        unit = y_scale / x_scale if parameter == "t" else y_scale * x_scale
        assert_allclose(model.residuals(xs * unit) / y_scale, plain.residuals(xs), atol=1e-10)
        assert_allclose(model.coef_ * x_scale / y_scale, plain.coef_, atol=1e-9)
        assert model.loo_mse_ / y_scale**2 == pytest.approx(plain.loo_mse_, rel=1e-10)


@pytest.mark.parametrize("p", [6, 30])
def test_columns_of_very_different_scales(parameter, p, rng):
    X, y = linear(rng, 20, p)
    model = passes(Case(X * np.resize([1e-6, 1e6, 1], p), y), parameter, points=6)
    assert model.path_.sizes.max() == min(p, 19)


@pytest.mark.parametrize("p", [6, 30])
@pytest.mark.parametrize("moved", ["y", "column"])
def test_a_mean_of_a_billion(parameter, p, moved, rng):
    # On a grid of 2⁻²⁰ the shift is exact, so no precision is lost in the input itself.
    X, y = (np.round(values * 2**20) / 2**20 for values in linear(rng, 20, p))
    shifted = Case(X, y + 1e9) if moved == "y" else Case(X + 1e9 * (np.arange(p) == 0), y)
    model, (plain, _) = passes(shifted, parameter, points=2), fit(Case(X, y), parameter)
    assert_same_errors(model, plain)
    assert_allclose(model.coef_, plain.coef_, atol=1e-9)


def errors_of_the_mean(y, w):
    return y - (w @ y - w * y) / (w.sum() - w)


@pytest.mark.parametrize("standardize", [False, True])
def test_constant_columns_give_the_mean(parameter, standardize, rng):
    y, w = rng.normal(size=12), rng.uniform(0.1, 3, 12)
    X = np.tile([0.1, 0, 1e9 / 3], (12, 1))
    model = passes(Case(X, y, w, options={"standardize": standardize}), parameter)
    assert not model.path_.coefs.any()
    assert model.intercept_ == pytest.approx(np.average(y, weights=w))
    assert_allclose(model.loo_residuals_, errors_of_the_mean(y, w))


def test_a_constant_column_is_not_standardised_into_noise(parameter, rng):
    (X, y), w = linear(rng), rng.uniform(0.1, 3, 30)
    plain = Case(X, y, w, options={"standardize": True})
    model = passes(replace(plain, X=np.column_stack([X, np.full(30, 0.1)])), parameter, points=2)
    assert not model.path_.coefs[:, -1].any()
    assert_same_errors(model, fit(plain, parameter)[0])


@pytest.mark.parametrize("value", [0, 0.1, 1e9 / 3])
def test_constant_y(parameter, value, rng):
    model = passes(Case(rng.normal(size=(12, 4)), np.full(12, value)), parameter)
    assert not model.path_.coefs.any()
    assert model.intercept_ == pytest.approx(value, rel=1e-15)
    assert model.loo_mse_ == 0


@pytest.mark.parametrize("p", [4, 20])
def test_y_zero_but_for_one_row(parameter, p, rng):
    model = passes(Case(rng.normal(size=(12, p)), 5.0 * (np.arange(12) == 2)), parameter)
    for x in grid(model, 6):
        coefs, intercepts = model.at(x).fold_coefficients()
        assert not coefs.toarray()[2].any()
        assert intercepts[2] == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("p", [6, 25])
def test_no_noise(parameter, p, rng):
    X = rng.normal(size=(20, p))
    model = passes(Case(X, 2 * X[:, 1]), parameter)
    assert model.loo_mse_ == pytest.approx(0, abs=1e-24)
    assert model.lambda_ == pytest.approx(0, abs=1e-11)
    assert_array_equal(np.flatnonzero(model.coef_), [1])
    assert model.coef_[1] == pytest.approx(2, rel=1e-12)


def test_no_signal(parameter):
    cases = [
        Case(rng.normal(size=(15, 4)), rng.normal(size=15))
        for rng in map(np.random.default_rng, range(6))
    ]
    models = [passes(case, parameter, points=2) for case in cases]
    assert np.isfinite([model.lambda_ for model in models]).all()
    assert any(not model.coef_.any() for model in models)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("shape", [(2, 1), (2, 4), (3, 1), (3, 2), (3, 7), (15, 1)])
def test_tiny(parameter, shape, intercept, rng):
    passes(Case(*linear(rng, *shape), options={"fit_intercept": intercept}), parameter)


def test_one_row_is_refused(parameter):
    with pytest.raises(ValueError, match=r"1 sample|2 rows|one row"):
        LassoLOO(parameter=parameter).fit([[1.0, 2.0]], [1.0])


def test_every_column_unpenalised(parameter, rng):
    X, y = linear(rng, 12, 3)
    model = passes(Case(X, y, options={"penalty_factor": np.zeros(3)}), parameter)
    assert_allclose(model.coef_, np.linalg.lstsq(np.column_stack([X, np.ones(12)]), y)[0][:3])


@pytest.mark.parametrize("seed", range(3))
def test_positivity_ends_at_non_negative_least_squares(parameter, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(12, 6)), rng.normal(size=12)
    model = passes(Case(X, y, options={"positive": True, **NO_INTERCEPT}), parameter)
    assert_allclose(model.path_.at(lambda_=0).coef, nnls(X, y)[0], atol=1e-12)
    errors = [y[i] - X[i] @ nnls(np.delete(X, i, 0), np.delete(y, i))[0] for i in range(12)]
    assert_allclose(model.residuals(model.curve_.domain[parameter == "t"]), errors, atol=1e-12)


def test_under_positivity_a_negated_copy_is_another_column(parameter, rng):
    X, y = linear(rng, 15, 4)
    model = passes(Case(np.column_stack([X, -X]), y, options={"positive": True}), parameter)
    assert_same_errors(model, fit(Case(X, y), parameter)[0])


def test_under_a_ridge_term_copies_share_their_weight(parameter, rng):
    X, y = linear(rng, 15, 4)
    model = passes(Case(np.column_stack([X, X[:, 0]]), y, options={"ridge": 0.5}), parameter)
    assert model.coef_[0] > 0
    assert_allclose(model.path_.coefs[:, 4], model.path_.coefs[:, 0], atol=1e-12)


@pytest.mark.parametrize("standardize", [False, True])
def test_whole_weights(parameter, standardize, rng):
    (X, y), w, options = linear(rng, 24), rng.integers(0, 4, 24), {"standardize": standardize}
    model = passes(Case(X, y, w, options=options), parameter)
    repeated = lasso_path(X.repeat(w, axis=0), y.repeat(w), **options)
    assert_allclose(model.path_.lambdas, repeated.lambdas)
    assert_allclose(model.path_.coefs, repeated.coefs, atol=1e-12)
    kept, xs = w > 0, grid(model)
    assert not kept.all()
    without, _ = fit(Case(X[kept], y[kept], w[kept], options=options), parameter)
    assert_allclose(model.residuals(xs)[kept], without.residuals(xs), atol=1e-12)
    assert_allclose(model.curve_(xs), without.curve_(xs))


@pytest.mark.parametrize("shape", [(30, 6), (15, 40), (200, 8)])
def test_the_order_of_rows_and_columns(parameter, shape, rng):
    X, y = linear(rng, *shape)
    X += binary(rng, *shape)
    rows, columns = map(rng.permutation, shape)
    plain, _ = fit(Case(X, y), parameter)
    assert_same_errors(fit(Case(X[:, columns], y), parameter)[0], plain)
    shuffled, xs = fit(Case(X[rows], y[rows]), parameter)[0], grid(plain)
    assert_allclose(shuffled.residuals(xs), plain.residuals(xs)[rows], atol=1e-10)
    assert_allclose(shuffled.curve_.breakpoints, plain.curve_.breakpoints, rtol=1e-9)
