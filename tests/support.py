"""What the tests of the public interface share: data, plain refits and child processes."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

from lolars import LassoALO, LassoLOO

ROOT = Path(__file__).parent.parent


def by_lambda(**options):
    return LassoLOO(**options)


def by_t(**options):
    return LassoLOO(parameter="t", **options)


def approximate(**options):
    return LassoALO(**options)


exact_kinds = pytest.mark.parametrize("kind", [by_lambda, by_t])
all_kinds = pytest.mark.parametrize("kind", [by_lambda, by_t, approximate])


def regression(n=40, p=8, seed=0, noise=1.0):
    """Return correlated columns of unequal scales, and a y that depends on the first three."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
    y = X[:, :3] @ [1.5, -1, 0.6] + noise * rng.normal(size=n) + 3
    return X * rng.uniform(0.5, 2, p) + rng.normal(size=p), y


def diabetes():
    X, y = load_diabetes(return_X_y=True)
    return X / X.std(axis=0), y


def chosen(model):
    """Return the chosen value of the model's parameter."""
    return model.t_ if model.parameter_ == "t" else model.lambda_


def from_empty(curve, count=20_001):
    """Return a dense grid that holds the breakpoints and minima, starting at the empty model."""
    grid = np.union1d(np.linspace(*curve.domain, count), [*curve.breakpoints, *curve.minima()[0]])
    return grid if curve.parameter == "t" else grid[::-1]


def refit(X, y, penalty, weights=None):
    """Fit by coordinate descent, converged to rounding."""
    total = len(y) if weights is None else weights.sum()
    return Lasso(alpha=penalty / total, tol=1e-14, max_iter=100_000).fit(X, y, weights)


def refit_folds(X, y, penalty, weights=None, groups=None):
    """Return the coefficients and intercept of the fit without each group, in sorted order."""
    groups = np.arange(len(y)) if groups is None else np.asarray(groups)
    fits = [
        refit(X[kept], y[kept], penalty, None if weights is None else weights[kept])
        for kept in (groups != label for label in np.unique(groups))
    ]
    return np.array([fit.coef_ for fit in fits]), np.array([fit.intercept_ for fit in fits])


def assert_identical(one, other):
    """Assert that two fits agree to the last bit."""
    for name in "coef_", "intercept_", "lambda_", "t_", "loo_mse_", "loo_residuals_":
        assert_array_equal(getattr(one, name), getattr(other, name), name)
    assert one.curve_.domain == other.curve_.domain
    assert_array_equal(one.curve_.breakpoints, other.curve_.breakpoints)
    grid = np.linspace(*one.curve_.domain, 200)
    assert_array_equal(one.curve_(grid), other.curve_(grid))


def python_command(code):
    return [sys.executable, "-c", textwrap.dedent(code)]


def run(command, **options):
    """Run a child process that must succeed, and return what it printed."""
    done = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=300, cwd=ROOT, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
