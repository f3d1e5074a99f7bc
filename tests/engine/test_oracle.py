"""The judge is judged: by coordinate descent, by closed forms, and by wrong answers."""

import os
import time
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet

from tests import stress
from tests.generators import (
    CONTINUOUS,
    Case,
    add_options,
    correlated,
    difference_matrix,
    make_case,
    response,
)
from tests.oracle import Oracle

from .audit import Tally, check_fold, fit, oracle_of


def problem(n=25, p=6):
    rng = np.random.default_rng(0)
    X = correlated(rng, n, p, 0.5) * rng.uniform(0.5, 2, p) + 1
    return X, response(rng, X, smooth=True), rng.uniform(0.2, 3, n)


@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(("positive", "ridge"), [(False, 0), (True, 0), (False, 2.0)])
def test_refits_agree_with_coordinate_descent(p, intercept, positive, ridge):
    X, y, w = problem(p=p)
    factors, penalty = np.linspace(0.5, 2, p) ** (ridge == 0), 0.8
    options = {"fit_intercept": intercept, "positive": positive}
    oracle = Oracle(X, y, w, penalty_factor=factors, standardize=True, ridge=ridge, **options)
    unit = np.sqrt(np.diag(np.cov(X.T, aweights=w, ddof=0))) * factors
    alpha, share = (penalty + ridge) / w[1:].sum(), penalty / (penalty + ridge)
    descent = ElasticNet(alpha, l1_ratio=share, tol=1e-14, max_iter=10**6, **options)
    descent.fit(X[1:] / unit, y[1:], w[1:])
    assert descent.coef_.any()
    for at in {"lambda_": penalty}, {"t": np.abs(descent.coef_).sum()}:
        refit = oracle.fold(0).refit(**at)
        assert_allclose(refit.coef * unit, descent.coef_, atol=1e-9)
        assert_allclose(refit.errors, y[0] - descent.predict(X[:1] / unit), atol=1e-9)
        assert oracle.violation(refit.coef, refit.intercept, fold=0, **at) < 1e-12


def test_a_fused_pair_moves_together_by_the_penalty():
    oracle = Oracle(np.eye(2), [1, 5], fit_intercept=False, penalty_matrix=difference_matrix(2))
    assert_allclose(oracle.full.refit(lambda_=0.5).coef, [1.5, 4.5])
    assert_allclose(oracle.full.refit(lambda_=9).coef, [3, 3])
    assert_allclose(oracle.full.refit(t=1).coef, [2.5, 3.5])


@pytest.mark.parametrize("at", [{"lambda_": 0.8}, {"t": 1.0}])
def test_the_conditions_reject_what_is_slightly_wrong(at):
    oracle = Oracle(*problem())
    refit = oracle.full.refit(**at)
    nearby = oracle.full.refit(**{name: 1.0001 * value for name, value in at.items()})
    assert oracle.violation(refit.coef, refit.intercept + 1e-6, **at) > 1e-8
    assert oracle.violation(nearby.coef, nearby.intercept, **at) > 1e-8
    assert oracle.violation(refit.coef, refit.intercept, fold=0, **at) > 1e-8
    assert (
        oracle.violation(0 * refit.coef, np.average(oracle.y, weights=oracle.weights), **at) > 1e-8
    )


def test_the_range_of_a_fold_with_many_solutions():
    # Without row 0 the columns are copies that share a coefficient of 1.5.
    X, y = [[1, 3], [1, 1], [1, 1]], [10, 2, 2]
    refit = Oracle(X, y, fit_intercept=False).fold(0).refit(lambda_=1)
    assert_allclose(refit.error_range().ravel(), [5.5, 8.5])
    exact = Oracle(X, y, fit_intercept=False).exact.fold(0)
    assert [exact.nearest_errors([e], lambda_=1)[0] for e in (5, 6, 8.6)] == [5.5, 6, 8.5]


def test_a_column_that_is_all_but_zero_in_a_fold_still_predicts_its_row():
    oracle = Oracle([[1e-12], [1], [0], [-1e-12]], [3, 0, 0, 0])
    assert oracle.fold(1).refit(t=0.5).signs == [1]
    assert oracle.exact.fold(1).errors(t=0.5) == pytest.approx([-1.5], abs=1e-14)


def solve_in_fractions(system):
    """Solve a positive definite system, whose last column is the right-hand side."""
    for pivot in range(len(system)):
        row = system[pivot] / system[pivot, pivot]
        system = system - np.outer(system[:, pivot], row)
        system[pivot] = row
    return system[:, -1]


def rational_error(X, y, row, penalty):
    """Return a held-out error in rational arithmetic, by trying every pattern of signs."""
    table = np.vectorize(Fraction)(np.column_stack([X, y]))
    others, penalty = np.delete(table, row, axis=0), Fraction(penalty)
    gram = others.T @ others
    for signs in map(np.array, product([0, 1, -1], repeat=X.shape[1])):
        active = np.flatnonzero(signs)
        pull = gram[active, -1] - penalty * signs[active].astype(object)
        coef = solve_in_fractions(np.column_stack([gram[np.ix_(active, active)], pull]))
        correlations = gram[:-1, -1] - gram[:-1, active] @ coef
        if (coef * signs[active] >= 0).all() and (abs(correlations) <= penalty).all():
            return float(table[row, -1] - table[row, active] @ coef)
    raise AssertionError("no pattern of signs is optimal")


@pytest.mark.parametrize("gap", [1e-7, 1e-10, 1e-13])
def test_exact_refits_of_near_copies_agree_with_rational_arithmetic(gap):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(8, 3))
    X[:, 2] = X[:, 0] + gap * rng.normal(size=8)
    y = X[:, 0] - X[:, 1] + rng.normal(size=8)
    exact = Oracle(X, y, fit_intercept=False).exact
    for row, penalty in product(range(3), [1.0, 10 * gap, gap / 100, 0.0]):
        errors = exact.fold(row).errors(lambda_=penalty)
        assert errors == pytest.approx([rational_error(X, y, row, penalty)], 1e-14)


@pytest.mark.parametrize("design", CONTINUOUS)
def test_the_two_refits_agree_under_every_option(design):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        oracle = oracle_of(add_options(rng, make_case(rng, design, (14, 6)), 0.5))
        fold = oracle.fold(0)
        for at in [{"lambda_": 0.5}, {"t": 0.5}] * bool(fold.determined):
            exact = oracle.exact.fold(0)
            gaps = (fold.refit(**at).errors - exact.errors(**at))[exact.predictable]
            assert_allclose(gaps, 0, atol=1e-10)


def test_the_audit_notices_an_error_of_one_in_ten_million():
    case = Case(*problem())
    model, _ = fit(case)
    check_fold(model, oracle_of(case), 0, [1.0], Tally())
    case.y[0] += 1e-7 * case.y.std()
    with pytest.raises(AssertionError, match="off by"):
        check_fold(model, oracle_of(case), 0, [1.0], Tally())


class Misbehaving:
    """A trial that, by its number, fails, passes, crashes or hangs."""

    def __init__(self, seed, number, shape):
        self.number, self.kinds = number, ()

    def run(self):
        assert self.number != 0
        if self.number == 2:
            os._exit(3)
        if self.number == 3:
            time.sleep(600)
        return Tally()


def test_the_stress_run_tells_failures_apart():
    settings = stress.parse(["--problems", "4", "--jobs", "1", "--time-limit", "3"])
    endings = [ending for _, ending, _ in stress.outcomes(settings, Misbehaving)]
    assert endings == ["wrong answers", "passed", "crashes", "hangs"]
