"""A tableau that is swept on from window to window, against plain linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lolars import LassoLOO
from lolars._engine.curve.core_tableau import CoreTableau
from lolars._runtime.workers import Workers
from tests.support import regression


def data_of(X, y, **options):
    return LassoLOO(early_exit=0.0, **options).fit(X, y)._model.source.problem.data


@pytest.mark.parametrize("has_rows", [True, False])
@pytest.mark.parametrize(("n", "p", "ridge"), [(300, 230, 0), (150, 400, 0), (60, 50, 2.0)])
def test_with_no_margin_in_reach_a_factor_is_that_of_least_squares(n, p, ridge, has_rows):
    data, random = data_of(*regression(n, p), ridge=ridge), np.random.default_rng(0)
    X, columns = data.design.columns[:-1, :n].T, random.permutation(p)[: 4 * min(n, p) // 5]
    tableau, signs = CoreTableau(data, columns, has_rows, Workers()), np.zeros(p + 1)
    signs[columns] = 1
    for _ in range(8):
        changed = random.choice(columns, len(columns) // 3)
        signs[changed] = random.integers(-1, 2, len(changed))
        core = tableau.core(signs, np.full(p + 1, 1e9), by_norm=False)
        own, roots = X[:, signs[:-1] != 0], data.design.scales[2, signs != 0]
        q = np.linalg.qr(np.vstack([own, np.diag(roots)]))[0][:n]
        factors = tableau.inflation(core, np.arange(n), random.standard_normal(n))
        exact = 1 / (1 - 1 / n - (q * q).sum(axis=1))
        assert (factors <= exact).all()
        assert_allclose(factors, exact, rtol=1e-5)


def test_dependent_columns_are_no_core():
    X, y = regression(40, 6)
    X[:, 5] = X[:, 0] + X[:, 1]
    tableau = CoreTableau(data_of(X, y), np.arange(6), True, Workers())
    assert tableau.core(np.append(np.ones(5), [0, 0]), np.ones(7), by_norm=False)
    assert tableau.core(np.append(np.ones(6), 0), np.ones(7), by_norm=False) is None
