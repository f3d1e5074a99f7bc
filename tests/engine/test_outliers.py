"""Heavy tails, where one row can hold nearly all of a column or of the weight."""

import numpy as np
import pytest

from lolars import LassoLOO
from tests.generators import Case

from .audit import TOLERANCE, Tally, audit, both_modes, check_fold, fit, oracle_of, positions
from .solvers import forcing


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


@both_modes
@pytest.mark.parametrize("cause", ["entry", "leverage"])
def test_a_row_can_bring_in_a_column_that_is_far_from_its_bound(parameter, cause):
    """Anchors compute a row's effect on the far columns only if a bound cannot rule it out."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 260)), rng.normal(size=400)
    y += X[:, :5].sum(axis=1)
    y[0] += 12
    if cause == "entry":
        # This column follows y, but for the one row that cancels all of that.
        X[:, -1] += 0.3 * (rest := y - X[:, :5].sum(axis=1))
        X[0, -1] -= X[:, -1] @ rest / rest[0]
    else:
        X[:, -1] += 3 * X[:, 0]
        X[0, 0], X[0, -1] = 14, 0
    with forcing("anchors") as ran:
        model = LassoLOO(parameter=parameter, early_exit=0.2).fit(X, y)
    assert ran["anchors"] and not ran["own paths"]
    case = Case(X, y)
    check_fold(model, oracle_of(case), 0, positions(model, rng, 40), Tally())
