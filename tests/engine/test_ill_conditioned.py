"""Nearly dependent columns: the answer is right, or the curve ends where precision does."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from lolars import LassoLOO, PrecisionWarning, lasso_path
from tests.generators import Case, low_rank, near_copies, powers, response

from .audit import TOLERANCE, audit, both_modes, fit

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
@pytest.mark.parametrize("shape", [(20, 6), (12, 30), (300, 8), (12, 500)])
def test_near_copies(parameter, gap, shape):
    rng = np.random.default_rng(shape)
    check(near_copies(rng, *shape, gap), rng, parameter, folds=5, knots=20)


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


def solve_exactly(system):
    """Solve a positive definite system of fractions, whose last column is the right-hand side."""
    for pivot in range(len(system)):
        row = system[pivot] / system[pivot, pivot]
        system = system - np.outer(system[:, pivot], row)
        system[pivot] = row
    return system[:, -1]


def exact_error(X, y, row, penalty):
    """Return a held-out error in rational arithmetic, by trying every pattern of signs."""
    table = np.vectorize(Fraction)(np.column_stack([X, y]))
    others, penalty = np.delete(table, row, axis=0), Fraction(penalty)
    gram = others.T @ others
    for signs in map(np.array, product([0, 1, -1], repeat=X.shape[1])):
        active = np.flatnonzero(signs)
        pull = gram[active, -1] - penalty * signs[active].astype(object)
        coef = solve_exactly(np.column_stack([gram[np.ix_(active, active)], pull]))
        correlations = gram[:-1, -1] - gram[:-1, active] @ coef
        if (coef * signs[active] >= 0).all() and (abs(correlations) <= penalty).all():
            return float(table[row, -1] - table[row, active] @ coef)
    raise AssertionError("no pattern of signs is optimal")


@pytest.mark.parametrize("gap", GAPS)
def test_near_copies_against_rational_arithmetic(gap):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(8, 3))
    X[:, 2] = X[:, 0] + gap * rng.normal(size=8)
    y = X[:, 0] - X[:, 1] + rng.normal(size=8)
    model, _ = fit(Case(X, y, options={"fit_intercept": False}, ill_conditioned=True))
    low, high = model.curve_.domain
    # Below λ = gap the coefficients grow like 1 / gap, and the last digit of X moves the errors.
    for penalty in np.geomspace(max(low, 10 * gap if gap < 1e-7 else gap / 100), high, 6):
        expected = [exact_error(X, y, row, penalty) for row in range(8)]
        assert np.abs(model.residuals(penalty) - expected).max() <= TOLERANCE * y.std()
