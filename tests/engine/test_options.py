"""Each option of the problem, groups, and random combinations, against refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lolars import LassoLOO, lasso_path
from tests.generators import (
    CONTINUOUS,
    DEGENERATE,
    Case,
    add_options,
    correlated,
    difference_matrix,
    make_case,
)

from .audit import REFIT, audit, both_modes, fit, oracle_of, point

shapes = pytest.mark.parametrize("shape", [(24, 7), (12, 20)], ids=["tall", "wide"])

OPTIONS = {
    "standardize": lambda p: {"standardize": True},
    "standardize, no intercept": lambda p: {"standardize": True, "fit_intercept": False},
    "positive": lambda p: {"positive": True},
    "ridge": lambda p: {"ridge": 1.5},
    "factors": lambda p: {"penalty_factor": np.linspace(0.3, 3, p)},
    "unpenalised": lambda p: {"penalty_factor": np.append([0, 0, np.inf], np.ones(p - 3))},
    "all that combine": lambda p: {
        "penalty_factor": np.append([0, np.inf], np.linspace(0.3, 3, p - 2)),
        "standardize": True,
        "positive": True,
        "ridge": 0.7,
    },
    "fused": lambda p: {"penalty_matrix": difference_matrix(p)},
    "trend": lambda p: {"penalty_matrix": difference_matrix(p, 2), "standardize": True},
    "square matrix": lambda p: {"penalty_matrix": np.tri(p), "fit_intercept": False},
}


def plain(n, p, **options):
    rng = np.random.default_rng([n, p])
    X = correlated(rng, n, p, 0.5) * rng.uniform(0.3, 3, p) + rng.normal(size=p)
    return Case(X, X[:, :7] @ [1, 0, 1, -1, 0.5, 0, 0.7] + rng.normal(size=n), options=options)


@both_modes
@shapes
@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("folds", ["rows", "weighted rows", "weighted groups"])
def test_each_option(parameter, shape, name, folds):
    case = plain(*shape, **OPTIONS[name](shape[1]))
    if folds != "rows":
        case.sample_weight = (np.arange(shape[0]) + 1) % 7 * 0.4
    if folds == "weighted groups":
        case.groups = np.arange(shape[0]) % 5
    model, tally = audit(case, parameter, folds=10, points=3, knots=10)
    assert tally.counts[REFIT] == tally.counts.total()
    assert len(model.path_.lambdas) > 2
    chosen = point(model, model.t_ if parameter == "t" else model.lambda_)
    refit = oracle_of(case).full.refit(**chosen)
    assert_allclose(model.coef_, refit.coef, atol=1e-9)
    assert model.intercept_ == pytest.approx(refit.intercept, abs=1e-9)
    assert model.path_.at(**chosen).t == pytest.approx(refit.t, abs=1e-9)


@both_modes
@pytest.mark.parametrize("design", CONTINUOUS + DEGENERATE)
def test_random_combinations(parameter, design):
    compared = 0
    for seed in range(8):
        rng = np.random.default_rng([seed, parameter == "t", len(design.__name__)])
        case = add_options(rng, make_case(rng, design, "tiny" if seed % 2 else "small"), 0.5)
        compared += audit(case, parameter, folds=4, points=3, knots=6)[0] is not None
    assert compared >= 4


@both_modes
@shapes
def test_groups_of_one_row_are_rows(parameter, shape):
    case = plain(*shape)
    rows, _ = fit(case, parameter)
    case.groups = np.arange(shape[0])[::-1]
    groups, _ = audit(case, parameter, folds=4)
    assert_allclose(groups.loo_residuals_, rows.loo_residuals_)


@both_modes
@shapes
def test_uneven_groups_with_text_labels(parameter, shape):
    case = plain(*shape)
    case.groups = np.resize(["b", "a", "b", "c", "b"], shape[0]).astype(object)
    case.groups[4] = "alone"
    _, tally = audit(case, parameter, points=8)
    assert tally.counts[REFIT] == 4 * 8


@both_modes
def test_a_group_without_weight_is_predicted_by_the_full_model(parameter):
    case = plain(24, 7)
    case.groups = np.arange(24) % 4
    case.sample_weight = 1.0 * (case.groups != 2)
    model, _ = audit(case, parameter)
    assert_allclose(model.loo_predictions_[2::4], model.predict(case.X[2::4]))


def test_a_column_that_only_one_group_determines_is_refused():
    case = plain(24, 7, penalty_factor=[0, 1, 1, 1, 1, 1, 1])
    case.groups = np.arange(24) % 4
    case.X[:, 0] *= case.groups == 3
    with pytest.raises(ValueError, match=r"group 3 .* column 0"):
        fit(case)


@both_modes
def test_the_identity_as_penalty_matrix_is_the_lasso(parameter):
    lasso, _ = fit(plain(24, 7), parameter)
    general, _ = fit(plain(24, 7, penalty_matrix=np.eye(7)), parameter)
    assert_allclose(general.curve_.breakpoints, lasso.curve_.breakpoints)
    assert_allclose(general.coef_, lasso.coef_, atol=1e-12)


@both_modes
def test_the_fused_lasso_smooths_a_signal(parameter):
    # Without its row a point may lie anywhere between its neighbours, so folds are not unique.
    y = np.repeat([0.0, 3, 1], 6) + 0.3 * np.random.default_rng(0).normal(size=18)
    options = {"penalty_matrix": difference_matrix(18), "fit_intercept": False}
    model, _ = audit(Case(np.eye(18), y, options=options), parameter)
    assert_allclose(model.path_.coefs[0], y.mean())
    assert_allclose(model.path_.coefs[-1], y)
    assert model.path_.lambdas[0] == pytest.approx(np.abs(np.cumsum(y - y.mean())).max())


def test_a_penalty_matrix_with_dependent_rows_is_refused():
    case, cycle = plain(24, 7), np.eye(7) - np.roll(np.eye(7), 1, axis=1)
    with pytest.raises(ValueError, match="full row rank"):
        LassoLOO(penalty_matrix=cycle).fit(case.X, case.y)
    with pytest.raises(ValueError, match="full row rank"):
        lasso_path(case.X, case.y, penalty_matrix=cycle)
