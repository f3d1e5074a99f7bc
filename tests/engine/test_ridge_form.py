"""A ridge term on wide data, where a path goes on in the n x n form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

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


def draw(design, seed, ridge=1.0, share=0.0):
    rng = np.random.default_rng(seed)
    case = add_options(rng, make_case(rng, getattr(generators, design), (14, 300)), share)
    case.y = generators.response(rng, case.X, smooth=True)
    case.options["ridge"] = ridge
    return case


@both_modes
@pytest.mark.parametrize(
    ("design", "seed", "share"),
    [("correlated", 0, 0), ("binary", 1, 0), ("gaussian", 2, 1), ("integers", 3, 0.5)],
)
def test_against_the_oracle(forms, parameter, design, seed, share):
    model, _ = audit(draw(design, seed, share=share), parameter, folds=2, points=2, knots=6)
    assert model.curve_.complete
    assert len(forms) > 2


@pytest.mark.parametrize("ridge", [1e-6, 1e-2, 1e4])
def test_the_path_ends_at_ridge_regression(forms, ridge):
    X, y = regression(20, 400)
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
    case = draw("gaussian", 4, ridge=2e-4)
    case.X[1] = case.X[0]
    audit(case, "lambda", folds=2, points=3, knots=6)
    assert any(path.doubtful for path in forms)


def test_the_approximation(forms):
    case = draw("gaussian", 5)
    model, oracle = LassoALO(**case.options).fit(case.X, case.y), oracle_of(case)
    penalty = model.path_.lambdas[150:152].mean()
    expected = approximate_errors(oracle, penalty, signs_at(oracle, penalty), range(14))
    assert_allclose(model.residuals(penalty), expected, rtol=0, atol=1e-9 * case.y.std())
    assert forms
