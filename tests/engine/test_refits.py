"""Plain data: every row's held-out error is that of a refit, and nearby formulas' are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.generators import Case, correlated, response

from .audit import TOLERANCE, audit, both_modes, check_fold_models, fit, oracle_of, point, positions

shapes = pytest.mark.parametrize("shape", [(60, 8), (20, 45)], ids=["tall", "wide"])
intercepts = pytest.mark.parametrize("intercept", [True, False])


def plain(shape, intercept=True):
    rng = np.random.default_rng(shape)
    X = correlated(rng, *shape, 0.6) + rng.normal(size=shape[1])
    return Case(X, response(rng, X, smooth=True) + 1, options={"fit_intercept": intercept})


@both_modes
@shapes
@intercepts
def test_every_row_matches_its_refit(parameter, shape, intercept):
    case = plain(shape, intercept)
    (model, _), oracle = fit(case, parameter), oracle_of(case)
    chosen = model.t_ if parameter == "t" else model.lambda_
    assert model.coef_.any()
    for x in chosen, *model.curve_.domain, *positions(model, np.random.default_rng(0), 6):
        expected = oracle.residuals(**point(model, x))
        assert_allclose(model.residuals(x), expected, rtol=0, atol=TOLERANCE * case.y.std())
        assert model.curve_(x) == pytest.approx(np.mean(expected**2), rel=1e-9)
    refit = oracle.full.refit(**point(model, chosen))
    assert_allclose(model.coef_, refit.coef, atol=1e-10)
    assert model.intercept_ == pytest.approx(refit.intercept, abs=1e-10)
    assert_allclose(model.loo_residuals_, model.residuals(chosen), atol=1e-12)


@shapes
@intercepts
def test_alo_and_a_rescaled_penalty_fail_that_comparison(shape, intercept):
    case, n = plain(shape, intercept), shape[0]
    (exact, _), (approximate, _) = fit(case), fit(case, "alo")
    knots = exact.path_.lambdas
    penalty = 0.99 * knots[len(knots) // 2]
    expected = oracle_of(case).residuals(lambda_=penalty)

    def gap(errors):
        return np.abs(errors - expected).max() / case.y.std()

    assert gap(exact.residuals(penalty)) < TOLERANCE
    assert gap(approximate.residuals(penalty)) > 1e4 * TOLERANCE
    assert gap(exact.residuals(penalty * (n - 1) / n)) > 1e4 * TOLERANCE


@both_modes
@pytest.mark.parametrize("shape", [(60, 8), (20, 45), (1500, 25), (150, 90)])
def test_the_curve_is_the_mean_square_of_the_rows(parameter, shape):
    model, _ = fit(plain(shape), parameter)
    knots = model.curve_.breakpoints
    xs = np.concatenate([knots, (knots[1:] + knots[:-1]) / 2])
    xs = np.append(np.random.default_rng(0).permutation(xs)[:1500], 2 * knots[-1])
    values = np.mean(model.residuals(xs) ** 2, axis=0)
    assert_allclose(model.curve_(xs), values, rtol=1e-10)
    assert model.loo_mse_ <= values.min() * (1 + 1e-12)


@both_modes
def test_every_row_is_linear_between_breakpoints(parameter):
    model, _ = fit(plain((20, 45)), parameter)
    knots = model.curve_.breakpoints
    ends = model.residuals(knots)
    middles = model.residuals((knots[1:] + knots[:-1]) / 2)
    assert_allclose(middles, (ends[:, 1:] + ends[:, :-1]) / 2, atol=1e-10)


@both_modes
@shapes
@intercepts
def test_fold_coefficients_are_those_of_refits(parameter, shape, intercept):
    case = plain(shape, intercept)
    (model, _), oracle = fit(case, parameter), oracle_of(case)
    for x in positions(model, np.random.default_rng(1), 3):
        coefs, constants = model.at(x).fold_coefficients()
        refits = [oracle.fold(row).refit(**point(model, x)) for row in range(shape[0])]
        assert_allclose(coefs.toarray(), [refit.coef for refit in refits], atol=1e-9)
        assert_allclose(constants, [refit.intercept for refit in refits], atol=1e-9)
    check_fold_models(model, oracle)


@both_modes
@shapes
def test_an_early_exit_leaves_the_start_of_the_same_curve(parameter, shape):
    case = plain(shape)
    whole, _ = fit(case, parameter)
    short, _ = audit(case, parameter, folds=8, early_exit=0.01)
    assert not short.curve_.complete
    xs = np.linspace(*short.curve_.domain, 300)
    assert_allclose(short.residuals(xs), whole.residuals(xs), atol=1e-10)
