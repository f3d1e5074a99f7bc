"""A ridge term on wide data, where a path goes on in the n x n form."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lolars import LassoALO, LassoLOO
from lolars._engine.path import solver
from tests import generators
from tests.generators import add_options, make_case
from tests.support import regression

from .audit import approximate_errors, audit, both_modes, oracle_of, signs_at


@pytest.fixture
def forms(monkeypatch):
    """The paths that took up the form."""
    made, homotopy = set(), solver.Solver._homotopy

    def noting(self, *kind):
        path = homotopy(self, *kind)
        if isinstance(path, solver.RidgeHomotopy):
            made.add(path)
        return path

    monkeypatch.setattr(solver.Solver, "_homotopy", noting)
    return made


def draw(design, seed, ridge=1.0, share=0.0, columns=140):
    rng = np.random.default_rng(seed)
    case = add_options(rng, make_case(rng, getattr(generators, design), (12, columns)), share)
    case.y = generators.response(rng, case.X, smooth=True)
    case.options["ridge"] = ridge
    return case


@both_modes
@pytest.mark.parametrize(
    ("design", "seed", "share"),
    [("correlated", 0, 0), ("binary", 1, 0), ("gaussian", 2, 1), ("integers", 3, 0.5)],
)
def test_against_the_oracle(forms, parameter, design, seed, share):
    case = draw(design, seed, share=share, columns=140 if share == 1 else 300)
    model, _ = audit(case, parameter, folds=2, points=2, knots=6)
    assert model.curve_.complete
    assert len(forms) > 2


@pytest.mark.parametrize("ridge", [1e-6, 1e-2, 1e4])
def test_the_path_ends_at_ridge_regression(forms, ridge):
    X, y = regression(20, 300)
    expected = []
    for row in range(20):
        rest, target = np.delete(X, row, 0), np.delete(y, row)
        u, s, vt = np.linalg.svd(rest - rest.mean(0), full_matrices=False)
        coef = (s / (s**2 + ridge) * ((target - target.mean()) @ u))[:-1] @ vt[:-1]
        expected.append(y[row] - target.mean() - (X[row] - rest.mean(0)) @ coef)
    residuals = LassoLOO(ridge=ridge).fit(X, y).residuals(0.0)
    assert_allclose(residuals, expected, rtol=0, atol=1e-8 * y.std())
    assert len(forms) > 20


def test_a_path_that_becomes_ill_conditioned_goes_back_to_qr(forms):
    # A repeated row keeps an eigenvalue of P at 1, while the largest of its inverse grows.
    case = draw("gaussian", 4, ridge=0.001, columns=300)
    case.X[1] = case.X[0]
    audit(case, "lambda", folds=2, points=3, knots=6)
    assert any(path.doubtful for path in forms)


def test_copies_that_share_a_slight_ridge_term(forms):
    # Here λ is a million times the ridge term's pull, and the copies outnumber the rows at once.
    X, y = regression(8, 5)
    model = LassoLOO(ridge=1e-4, parameter="t").fit(np.tile(X, 30), y)
    merged = LassoLOO(ridge=1e-4 / 30, parameter="t").fit(X, y)
    ts = np.linspace(0, merged.curve_.domain[1], 20)
    assert_allclose(model.residuals(ts), merged.residuals(ts), rtol=0, atol=1e-8 * y.std())
    assert_allclose(model.at(ts[1]).loo_residuals_, merged.residuals(ts[1]), atol=1e-8 * y.std())
    assert model.at(ts[1]).verify("all").ok


def test_the_approximation(forms):
    case = draw("gaussian", 5)
    model, oracle = LassoALO(**case.options).fit(case.X, case.y), oracle_of(case)
    penalty = model.path_.lambdas[80:82].mean()
    expected = approximate_errors(oracle, penalty, signs_at(oracle, penalty), range(12))
    assert_allclose(model.residuals(penalty), expected, rtol=0, atol=1e-9 * case.y.std())
    assert forms


@pytest.mark.parametrize("early_exit", [None, 10.0])
def test_the_path_keeps_residuals_in_place_of_coefficients(early_exit):
    case = draw("gaussian", 5, columns=600)
    model, oracle = LassoLOO(early_exit=early_exit, **case.options), oracle_of(case)
    path = model.fit(case.X, case.y).path_
    assert path._trace.pairs.size < case.X.size < path.sizes.sum()
    copy = pickle.loads(pickle.dumps(path))
    for knot in [*range(0, len(path.lambdas), 23), -1]:
        penalty, coef = path.lambdas[knot], path.coefs[knot]
        assert oracle.violation(coef, path.intercepts[knot], lambda_=penalty) < 1e-12
        for point in {"lambda_": penalty}, {"lambda_": 1.001 * penalty}, {"t": path.ts[knot]}:
            assert_array_equal(path.at(**point).coef, copy.at(**point).coef)
