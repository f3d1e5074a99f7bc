"""The judge is judged: by coordinate descent, by closed forms, and by wrong answers."""

import os
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet

from tests import stress
from tests.generators import Case, correlated, difference_matrix, response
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
    assert refit.distance(np.array([6.0])) < 1e-10
    assert refit.distance(np.array([8.6])) == pytest.approx(0.1, rel=1e-3)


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
