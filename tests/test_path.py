"""The path object, from `lasso_path` and from a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lolars import LassoLOO, Path, lasso_path
from tests.support import all_kinds, diabetes, refit, regression


@pytest.mark.parametrize("shape", [(40, 8), (12, 30)])
def test_knots_run_from_the_empty_model_to_no_penalty(shape):
    X, y = regression(*shape)
    path = lasso_path(X, y)
    knots = len(path.lambdas)
    assert isinstance(path, Path)
    assert path.complete
    assert path.coefs.shape == (knots, shape[1])
    assert len(path.ts) == len(path.intercepts) == len(path.events) == len(path.sizes) == knots
    assert (np.diff(path.lambdas) < 0).all()
    assert (np.diff(path.ts) > 0).all()
    assert path.lambdas[0] == pytest.approx(np.abs((y - y.mean()) @ X).max())
    assert path.lambdas[-1] == 0
    assert not path.coefs[0].any()
    assert_allclose(path.ts, np.abs(path.coefs).sum(axis=1))
    assert_allclose(path.intercepts, y.mean() - path.coefs @ X.mean(axis=0))
    assert path.sizes.max() == min(shape[0] - 1, shape[1])


def test_at_agrees_with_coordinate_descent_by_lambda_and_by_t():
    X, y = regression()
    path = lasso_path(X, y)
    for penalty in np.geomspace(0.003, 0.9, 9) * path.lambdas[0]:
        expected = refit(X, y, penalty)
        norm = np.abs(expected.coef_).sum()
        for point in path.at(lambda_=penalty), path.at(t=norm):
            assert_allclose(point.coef, expected.coef_, atol=1e-9)
            assert_allclose([point.lambda_, point.t], [penalty, norm], rtol=1e-8)
            assert point.intercept == pytest.approx(expected.intercept_)
            assert point.size == np.count_nonzero(expected.coef_)


def test_at_a_knot_gives_exact_zeros():
    path = lasso_path(*diabetes())
    for penalty, norm, coef in zip(path.lambdas, path.ts, path.coefs, strict=True):
        assert_array_equal(path.at(lambda_=penalty).coef, coef)
        assert_array_equal(path.at(t=norm).coef, coef)


def test_beyond_its_ends_a_complete_path_is_constant():
    path = lasso_path(*regression())
    for penalty in 2 * path.lambdas[0], np.inf:
        point = path.at(lambda_=penalty)
        assert (point.size, point.t, point.lambda_) == (0, 0, penalty)
    point = path.at(t=2 * path.ts[-1])
    assert_array_equal(point.coef, path.coefs[-1])
    assert point.lambda_ == 0
    assert point.t == pytest.approx(path.ts[-1], rel=1e-14)


def test_events_are_the_published_order_on_diabetes():
    """Efron, Hastie, Johnstone and Tibshirani (2004): variable 7 leaves and comes back."""
    events = lasso_path(*diabetes()).events
    assert [j + 1 for event in events for j in event.entered] == [3, 9, 4, 7, 2, 10, 5, 8, 6, 1, 7]
    assert [(k, event.left) for k, event in enumerate(events) if event.left] == [(10, (6,))]


@pytest.mark.parametrize("options", [{}, {"positive": True}, {"penalty_factor": {0: 0, 2: np.inf}}])
def test_events_and_sizes_account_for_every_segment(options):
    path = lasso_path(*regression(20, 40), **options)
    active, free = set(), {0} if "penalty_factor" in options else set()
    for knot, event in enumerate(path.events[:-1]):
        active = (active | set(event.entered)) - set(event.left)
        middle = path.at(lambda_=path.lambdas[knot : knot + 2].mean())
        assert set(np.flatnonzero(middle.coef)) == active | free
        assert path.sizes[knot] == middle.size == len(active)


def test_tied_columns_enter_at_one_knot():
    path = lasso_path(np.eye(6)[:, :4], [3, 3, -3, 1, 0, 0], fit_intercept=False)
    assert_allclose(path.lambdas, [3, 1, 0])
    assert [event.entered for event in path.events] == [(0, 1, 2), (3,), ()]


def test_names_are_those_of_the_columns_or_of_the_penalty_rows():
    X, y = regression(30, 3)
    assert lasso_path(X, y).feature_names == lasso_path(X, y).term_names == ("x0", "x1", "x2")
    frame = pd.DataFrame(X, columns=list("abc"))
    assert lasso_path(frame, y).term_names == ("a", "b", "c")
    differences = np.diff(np.eye(3), axis=0)
    path = lasso_path(frame, y, penalty_matrix=differences)
    assert (path.feature_names, path.term_names) == (("a", "b", "c"), ("D[0]", "D[1]"))
    assert_allclose(path.ts, np.abs(path.coefs @ differences.T).sum(axis=1), atol=1e-12)


@all_kinds
def test_a_fit_has_the_path_of_its_options(kind):
    X, y = regression()
    weights, factors = np.linspace(0, 2, 40), np.linspace(0, 2, 8)
    options = {"standardize": True, "ridge": 0.5, "penalty_factor": factors}
    model = kind(**options).fit(X, y, weights)
    path = lasso_path(X, y, sample_weight=weights, **options)
    assert_allclose(model.path_.lambdas, path.lambdas)
    assert_allclose(model.path_.coefs, path.coefs, atol=1e-12)
    assert_allclose(path.at(lambda_=model.lambda_).coef, model.coef_, atol=1e-12)
    spread = np.sqrt(np.cov(X.T, aweights=weights, ddof=0).diagonal())
    assert model.t_ == pytest.approx(factors @ np.abs(model.coef_ * spread))


def test_after_an_early_exit_the_path_covers_the_curve_and_then_raises():
    model = LassoLOO(early_exit=0.01).fit(*regression(100, 200))
    assert not model.path_.complete
    assert 0 < model.path_.lambdas[-1] <= model.curve_.domain[0]
    for beyond in {"lambda_": 0}, {"t": 2 * model.path_.ts[-1]}:
        with pytest.raises(ValueError, match="path ends"):
            model.path_.at(**beyond)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either lambda_ or t"),
        ({"lambda_": 1, "t": 1}, "either lambda_ or t"),
        ({"lambda_": -1}, "lambda_ must be"),
        ({"t": np.nan}, "t must be"),
        ({"t": [1, 2]}, "t must be"),
    ],
)
def test_at_names_a_bad_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        lasso_path(*regression()).at(**arguments)
