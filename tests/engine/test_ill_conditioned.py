"""Nearly dependent columns: the answer is right, or the curve ends where precision does."""

import numpy as np
import pytest

from lolars import LassoLOO, PrecisionWarning, lasso_path
from tests.generators import Case, decaying_weights, low_rank, near_copies, powers, response

from .audit import audit, both_modes

GAPS = [1e-7, 1e-9, 1e-11, 1e-13]


def check(X, rng, parameter, **settings):
    case = Case(X, response(rng, X, smooth=True), ill_conditioned=True)
    model, tally = audit(case, parameter, **settings)
    low, high = model.curve_.domain
    assert low <= (model.t_ if parameter == "t" else model.lambda_) <= high
    # An early end is no excuse for giving up on the well-determined part.
    # In t it ends with the first fold to give up, whose norm is not the full data's.
    small = model.path_.at(lambda_=1e-5 * model.path_.lambdas[0])
    assert high >= small.t / 2 if parameter == "t" else low <= small.lambda_
    return model, tally


@both_modes
@pytest.mark.parametrize("noise", [1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
def test_low_rank_plus_noise(parameter, noise):
    rng = np.random.default_rng(0)
    model, _ = check(low_rank(rng, 20, 10, noise), rng, parameter)
    assert model.curve_.complete or noise < 1e-6


@both_modes
@pytest.mark.parametrize("n", [12, 40])
def test_powers_of_one_variable(parameter, n):
    rng = np.random.default_rng(0)
    check(powers(rng, n, 10), rng, parameter)


@both_modes
@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("shape", [(20, 6), (12, 30), (300, 8), (12, 300)])
def test_near_copies(parameter, gap, shape):
    rng = np.random.default_rng(shape)
    X = rng.normal(size=shape)
    X[:, 1::2] = X[:, ::2] + gap * rng.normal(size=X[:, ::2].shape)
    check(X, rng, parameter, folds=4, points=3, knots=10)


@both_modes
@pytest.mark.parametrize("gap", GAPS)
def test_near_copies_among_ties(parameter, gap):
    # Columns that are all but equal in a fold may differ in its row, and end the curve anywhere.
    rng = np.random.default_rng((12, 500))
    X = near_copies(rng, 12, 500, gap)
    case = Case(X, response(rng, X, smooth=True), ill_conditioned=True)
    assert audit(case, parameter, folds=3, points=2, knots=5)[1].compared


@both_modes
def test_a_curve_that_ends_for_precision_says_so_and_goes_no_further(parameter):
    rng = np.random.default_rng(0)
    X, y = low_rank(rng, 20, 10, 1e-10), rng.normal(size=20)
    with pytest.warns(PrecisionWarning):
        model = LassoLOO(parameter=parameter).fit(X, y)
    assert not model.curve_.complete
    with pytest.raises(ValueError, match="ends early"):
        model.curve_(2 * model.curve_.domain[1] if parameter == "t" else 0)
    with pytest.warns(PrecisionWarning):
        assert not lasso_path(X, y).complete


@both_modes
@pytest.mark.parametrize("span", [8, 16, 30])
@pytest.mark.parametrize("shape", [(24, 30), (40, 8), (12, 12)])
def test_decaying_weights(parameter, span, shape):
    rng = np.random.default_rng([span, *shape])
    X = rng.normal(size=shape)
    case = Case(X, response(rng, X, smooth=True), decaying_weights(rng, len(X), span))
    case.ill_conditioned = True
    assert audit(case, parameter, folds=8, points=2, knots=10)[1].compared


@pytest.mark.parametrize("intercept", [True, False])
def test_a_row_that_has_all_the_weight_cannot_be_left_out(intercept):
    X, y = [[0.9, 0.7], [0.04, 0.002], [0.5, 0.1]], [0.2, 0.3, 1]
    with pytest.raises(ValueError, match="almost all on row 0"):
        LassoLOO(fit_intercept=intercept).fit(X, y, [1, 1e-28, 1e-29])
