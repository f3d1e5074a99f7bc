"""Heavy tails, where one row can hold nearly all of a column or of the weight."""

import numpy as np
import pytest

from tests.generators import Case

from .audit import TOLERANCE, audit, both_modes, fit


@pytest.mark.parametrize("seed", range(30))
def test_heavy_tails(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([30, 200, 1500, 6000, 30000]))
    p = int(rng.choice([2, 5, 12, 30, 60] if n < 6000 else [2, 5, 12]))
    kind = ("lognormal", "ratios", "outliers", "one weight")[rng.integers(4)]
    X = rng.standard_normal((n, p))
    if rng.random() < 0.5:
        X += rng.choice([1, 10, 100]) * rng.standard_normal((n, 1))
    case = Case(X, X[:, :3].sum(axis=1) / X.std() + 0.3 * rng.standard_normal(n))
    if kind == "lognormal":
        case.X = np.exp(X / X.std() * rng.uniform(2, 5))
    elif kind == "ratios":
        case.X = X / np.abs(rng.standard_normal((n, p)))
    elif kind == "outliers":
        for _ in range(3):
            X[rng.integers(n), rng.integers(p)] *= np.sqrt(n * 10 ** rng.uniform(2, 6))
    else:
        case.sample_weight, row = np.ones(n), rng.integers(n)
        case.sample_weight[row] = n * 10 ** rng.uniform(0, 5)
        case.y[row] += 10 ** rng.uniform(0, 3)
    if rng.random() < 0.2:
        case.groups = np.arange(n) % int(rng.choice([3, 10]))
    case.options["standardize"] = bool(rng.random() < 0.5)
    parameter, models = str(rng.choice(["t", "lambda"])), rng.random() < 0.3
    _, tally = audit(case, parameter, folds=2, points=4, knots=3, models=models, seed=seed)
    assert tally.compared


@both_modes
@pytest.mark.parametrize("inflation", [1e3, 9e3, 3e4, 1e6])
@pytest.mark.parametrize("n", [1000, 200_000])
def test_an_outlier_in_x_whose_error_is_many_thousand_deviations(parameter, inflation, n):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 3))
    y = X[:, 0] + 0.3 * rng.standard_normal(n)
    X[0, 0] = np.sqrt(inflation * n)  # about 1 / (1 − leverage)
    table = np.column_stack([np.ones(n), X])
    expected = y[0] - table[0] @ np.linalg.lstsq(table[1:], y[1:])[0]
    model, _ = fit(Case(X, y), parameter)
    unpenalised = np.inf if parameter == "t" else 0.0
    assert model.residuals(unpenalised)[0] == pytest.approx(expected, 0, TOLERANCE * y.std())
