"""The approximate curve against its definition: each fold keeps the full data's signs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lolars import LassoALO
from tests.generators import (
    DEGENERATE,
    Case,
    add_options,
    correlated,
    difference_matrix,
    make_case,
)

from .audit import TOLERANCE, approximate_errors, check_path, fit, oracle_of, signs_at


def plain(n, p, seed=0, **options):
    rng = np.random.default_rng(seed)
    X = correlated(rng, n, p, 0.7) + 0.5
    return Case(X, X[:, :5] @ [1, -1, 1, 0, 0.5] + rng.normal(size=n), options=options)


def segments(model, oracle, count):
    """Yield the ends and the signs of some segments that leave every row's leverage under 1."""
    knots = model.path_.lambdas
    room = np.count_nonzero(oracle.weights) - oracle.free.shape[1]
    for knot in np.random.default_rng(0).permutation(len(knots) - 1)[:count]:
        high, low = knots[knot : knot + 2]
        signs = signs_at(oracle, (low + high) / 2)
        if np.count_nonzero(signs) < room or oracle.ridge.any():
            yield low, high, signs


def check_definition(case, count=None):
    (model, _), oracle = fit(case, "alo"), oracle_of(case)
    check_path(model.path_, oracle, np.random.default_rng(0), 10)
    rows, checked = range(len(case.y)), 0
    for low, high, signs in segments(model, oracle, count):
        inside = 0.3 * low + 0.7 * high
        expected = {x: approximate_errors(oracle, x, signs, rows) for x in (low, high)}
        expected[inside] = 0.3 * expected[low] + 0.7 * expected[high]
        assert_allclose(
            model.residuals(inside), expected[inside], rtol=1e-9, atol=TOLERANCE * oracle.y_scale
        )
        for x, side in (low, "right"), (inside, None), (high, "left"):
            assert model.curve_(x, side) == pytest.approx(oracle.mean_square(expected[x]), rel=1e-8)
        checked += 1
    assert checked


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("shape", [(40, 8), (14, 30)])
def test_every_segment_and_both_limits_at_its_jumps(shape, intercept):
    check_definition(plain(*shape, fit_intercept=intercept))


@pytest.mark.parametrize("decay", [0.8, 0.94, 0.985])
def test_rows_of_slight_weight_are_predicted_as_well_as_the_others(decay):
    case = plain(1000, 10)
    case.X[:, -3:] = np.eye(3)[np.arange(1000) % 3]
    weights = decay ** np.arange(1000.0)[::-1]
    model = LassoALO().fit(case.X, case.y, weights).at(0.3)
    # Leaving out such a row changes next to nothing.
    expected = (case.y - model.predict(case.X))[:20]
    assert_allclose(model.loo_residuals_[:20], expected, rtol=1e3 * weights[20], atol=1e-10)


@pytest.mark.parametrize("shape", [(400, 6), (90, 60), (30, 150), (30, 320), (20, 700)])
def test_other_shapes(shape):
    check_definition(plain(*shape), count=3)


@pytest.mark.parametrize(
    "options",
    [
        {"standardize": True},
        {"positive": True},
        {"ridge": 2.0},
        {"penalty_factor": [0, 1, 2, 0.5, np.inf, 1, 1, 0]},
        {"penalty_matrix": difference_matrix(8)},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.parametrize("weighted", [False, True])
def test_each_option(options, weighted):
    case = plain(30, 8, **options)
    case.sample_weight = np.arange(30) % 4 * 0.7 if weighted else None
    check_definition(case)


@pytest.mark.parametrize("seed", range(12))
def test_random_combinations_of_options(seed):
    case = plain(24, [7, 30][seed % 2], seed)
    check_definition(add_options(np.random.default_rng(seed), case, 0.5, grouped=False), count=6)


def test_at_a_jump_the_curve_and_the_rows_take_the_lower_limit():
    model, _ = fit(plain(40, 8), "alo")
    knots = model.path_.lambdas[:-1]
    left, right = model.curve_(knots, "left"), model.curve_(knots, "right")
    assert (np.abs(left - right) > 1e-4 * left).all()
    assert_allclose(model.curve_(knots), np.minimum(left, right), rtol=1e-14)
    assert_allclose(np.mean(model.residuals(knots) ** 2, axis=0), model.curve_(knots), rtol=1e-10)
    everywhere = np.append(knots, np.linspace(*model.curve_.domain, 5000))
    assert model.loo_mse_ <= model.curve_(everywhere).min() * (1 + 1e-12)


def test_the_curve_is_infinite_where_a_leverage_is_one():
    model, _ = fit(plain(14, 30), "alo")
    assert model.path_.sizes[-2] == 13
    assert model.curve_(model.path_.lambdas[-2] / 2) == np.inf
    assert np.isfinite(model.loo_mse_)


def test_fold_coefficients_keep_the_signs_and_give_the_errors():
    case = plain(30, 8)
    knots = fit(case, "alo")[0].path_.lambdas
    model = fit(case, "alo")[0].at(knots[3:5].mean())
    coefs, intercepts = model.fold_coefficients()
    for row, coef in enumerate(coefs.toarray()):
        errors = case.y - intercepts[row] - case.X @ coef
        assert errors[row] == pytest.approx(model.loo_residuals_[row], abs=1e-10)
        errors[row], active = 0, model.coef_ != 0
        assert_allclose(errors @ case.X[:, active], model.lambda_ * np.sign(model.coef_[active]))
        assert not coef[~active].any()


@pytest.mark.parametrize("design", DEGENERATE)
def test_degenerate_data_give_an_optimal_path_and_a_consistent_curve(design):
    for seed in range(8):
        case = make_case(np.random.default_rng(seed), design, "tiny" if seed % 2 else "small")
        (model, _), oracle = fit(case, "alo"), oracle_of(case)
        check_path(model.path_, oracle)
        knots = model.curve_.breakpoints
        xs = np.append((knots[1:] + knots[:-1]) / 2, model.lambda_)
        squares = np.nan_to_num(oracle.mean_square(model.residuals(xs)), nan=np.inf)
        assert_allclose(model.curve_(xs), squares, rtol=1e-8, atol=1e-14 * oracle.y_scale**2)
        assert np.isfinite(model.loo_mse_)
