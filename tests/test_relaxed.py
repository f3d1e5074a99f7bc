"""The relaxed lasso, against refits: a lasso, then least squares on its columns."""

import pickle

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from lolars import LassoGCV, LassoLOO, plot
from tests.support import assert_identical, refit, regression

N = 24
WEIGHTS = np.random.default_rng(0).integers(0, 4, N).astype(float)
GROUPS = np.arange(N) % 7


def relaxed_refit(X, y, penalty, share, weights):
    """Return the coefficients, and the intercept last."""
    lasso = refit(X, y, penalty, weights)
    used, roots = np.append(np.abs(lasso.coef_) > 1e-11, True), np.sqrt(weights)
    table, fitted = np.column_stack([X, np.ones(len(y))]), np.zeros(len(used))
    fitted[used] = np.linalg.lstsq(table[:, used] * roots[:, None], y * roots)[0]
    return (1 - share) * np.append(lasso.coef_, lasso.intercept_) + share * fitted


def sparse_problem(n=60, p=30, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, :3].sum(axis=1) + 0.3 * rng.normal(size=n)


@pytest.mark.parametrize(
    ("p", "share", "weights", "groups"),
    [
        (6, 1.0, None, None),
        (40, 0.4, None, None),
        (8, 0.7, WEIGHTS, None),
        (8, 1, WEIGHTS, GROUPS),
        (30, "auto", None, GROUPS),
    ],
)
def test_everything_matches_refits(p, share, weights, groups):
    X, y = regression(N, p, noise=0.5)
    model = LassoLOO(relax=share).fit(X, y, weights, groups)
    assert model.relax_ > 0 and share in ("auto", model.relax_)
    weights = np.ones(N) if weights is None else weights
    owners = np.arange(N) if groups is None else groups
    penalties = [model.lambda_, *np.array([3, 0.97, 0.41, 0.052]) * model.path_.lambdas[0]]
    for penalty, residuals in zip(penalties, model.residuals(penalties).T, strict=True):
        point = model if penalty == model.lambda_ else model.at(penalty)
        full = relaxed_refit(X, y, penalty, model.relax_, weights)
        assert_allclose(np.append(point.coef_, point.intercept_), full, atol=1e-8)
        folds = np.array(
            [
                relaxed_refit(X, y, penalty, model.relax_, weights * (owners != fold))
                for fold in np.unique(owners)
            ]
        )
        coefs, intercepts = point.fold_coefficients()
        assert_allclose(np.column_stack([coefs.toarray(), intercepts]), folds, atol=1e-8)
        assert coefs.nnz == np.count_nonzero(np.abs(folds[:, :-1]) > 1e-10)
        errors = y - (folds[owners, :-1] * X).sum(axis=1) - folds[owners, -1]
        assert_allclose([residuals, point.loo_residuals_], [errors, errors], atol=1e-8)
        mse = np.average(errors**2, weights=weights)
        assert_allclose([model.curve_(penalty), point.loo_mse_], mse, rtol=1e-8)
        assert point.verify().ok


@pytest.mark.parametrize("shape", [(3000, 12), (150, 200)])
def test_the_curve_is_the_mean_of_the_squared_residuals_at_its_jumps_too(shape):
    X, y = regression(*shape)
    model, lasso = LassoLOO(relax=0.8).fit(X, y), LassoLOO().fit(X, y)
    curve, rng = model.curve_, np.random.default_rng(0)
    assert not curve.continuous and curve.domain == lasso.curve_.domain
    assert len(curve.breakpoints) == pytest.approx(len(lasso.curve_.breakpoints), rel=1e-3)
    points = np.append(rng.uniform(*curve.domain, 50), rng.choice(curve.breakpoints, 50))
    assert_allclose(curve(points), np.mean(model.residuals(points) ** 2, axis=0), rtol=1e-5)
    assert model.verify().ok
    assert model.loo_mse_ == pytest.approx(curve(model.lambda_), rel=1e-9)


def test_at_a_knot_it_is_least_squares_on_the_columns_in_use():
    X, y = regression(20, 30)
    model = LassoLOO(relax=1).fit(X, y)
    assert any(event.left for event in model.path_.events[:-1])
    for penalty in model.path_.lambdas[:-1]:
        used, point = model.path_.at(lambda_=penalty).coef != 0, model.at(penalty)
        assert_array_equal(point.coef_ != 0, used)
        assert_allclose((y - point.predict(X)) @ X[:, used], 0, atol=1e-8)


@pytest.mark.parametrize("select", ["min", "1se", "average"])
@pytest.mark.parametrize("relax", [0.5, "auto"])
@pytest.mark.parametrize(
    "options",
    [
        {"standardize": True, "fit_intercept": False},
        {"ridge": 2.0, "penalty_factor": {1: 0, 2: 3, 4: np.inf}},
        {"penalty_matrix": np.diff(np.eye(8), axis=0)},
        {"early_exit": 0.05, "max_features": 2},
    ],
    ids="+".join,
)
def test_every_rule_with_every_option(select, relax, options):
    X, y = regression(N, noise=0.3)
    model = LassoLOO(relax=relax, select=select, **options).fit(X, y, WEIGHTS)
    coefs, intercepts = model.fold_coefficients()
    assert_allclose(model.loo_predictions_, (coefs * X).sum(axis=1) + intercepts, atol=1e-8)
    assert model.verify().ok and 0 < np.count_nonzero(model.coef_) <= options.get("max_features", 8)
    lean = LassoLOO(relax=relax, select=select, store_curve=False, **options).fit(X, y, WEIGHTS)
    assert_array_equal(lean.loo_residuals_, model.loo_residuals_)
    model.coef_[np.abs(model.coef_).argmax()] *= 1.001
    assert not model.verify().ok


def test_verify_tells_one_share_from_another():
    X, y = sparse_problem()
    model = LassoLOO(relax=0.5).fit(X, y)
    other = LassoLOO(relax=0.51).fit(X, y).at(model.lambda_)
    model.coef_, model.intercept_ = other.coef_, other.intercept_
    assert not model.verify().ok


def test_auto_finds_a_sparse_signal_that_the_lasso_blurs():
    losses, sizes = np.zeros((2, 3))
    for seed in range(10):
        X, y = sparse_problem(seed=seed)
        for k, options in enumerate(
            [{}, {"relax": "auto"}, {"relax": "auto", "select": "average"}]
        ):
            coef = LassoLOO(**options).fit(X, y).coef_
            losses[k] += np.sum((coef - (np.arange(30) < 3)) ** 2)
            sizes[k] += np.count_nonzero(coef) / 10
    assert max(losses[1:]) < 0.6 * losses[0] and sizes[1] < 4 < sizes[0]


def test_more_shrunk_rules_keep_the_share():
    X, y = regression(60, 20)
    best, near, sure = (
        LassoLOO(relax="auto", **options).fit(X, y)
        for options in ({}, {"within": 0.02}, {"select": "1se"})
    )
    assert best.lambda_ < near.lambda_ < sure.lambda_
    assert best.relax_ == near.relax_ == sure.relax_


def test_the_choice_follows_the_units_of_the_data():
    X, y = regression(40, 20)
    for select in "min", "average":
        model = LassoLOO(relax="auto", select=select)
        expected = model.fit(X, y).coef_
        assert_allclose(model.fit(X / 1e3, y * 1e5).coef_ / 1e8, expected, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("select", ["min", "1se", "average"])
def test_data_with_no_noise_or_no_signal(select):
    X, _ = sparse_problem()
    model = LassoLOO(relax="auto", select=select)
    assert_allclose(model.fit(X, X[:, 0] - X[:, 1]).coef_, np.append([1, -1], [0] * 28), atol=1e-5)
    assert not model.fit(X, np.ones(len(X))).coef_.any() and model.verify().ok
    assert model.set_params(relax=1).fit(X, np.ones(len(X))).curve_(1.0) == 0


def test_repeated_rows_and_integer_ties_leave_no_spikes():
    rng = np.random.default_rng(3)
    X = np.tile(rng.integers(0, 3, (12, 4)).astype(float), (3, 1))
    y = X @ [2, -1, 0, 0] + np.tile(rng.integers(-1, 2, 12), 3)
    curve = LassoLOO(relax=1).fit(X, y).curve_
    for penalty in (curve.breakpoints[1:] + curve.breakpoints[:-1]) / 2:
        folds = np.array(
            [relaxed_refit(X, y, penalty, 1, 1.0 * (np.arange(36) != i)) for i in range(12)]
        )
        errors = y[:12] - (folds[:, :-1] * X[:12]).sum(axis=1) - folds[:, -1]
        assert curve(penalty) == pytest.approx(np.mean(errors**2), rel=1e-7)


def test_near_copies_that_enter_at_a_tie_are_relaxed_on_their_own_segment():
    rng = np.random.default_rng(0)
    for _ in range(10):
        X, y = rng.normal(size=(13, 3)), rng.normal(size=13)
        X = np.column_stack([X, X + 1e-12 * rng.normal(size=X.shape)])
        model = LassoLOO(relax=1, ridge=0.5).fit(X, y)
        knots = model.path_.lambdas
        for penalty in ((knots[1:] + knots[:-1]) / 2)[-np.diff(knots) > 1e-6]:
            point = model.at(penalty)
            pull = (y - point.predict(X)) @ X - 0.5 * point.coef_
            assert_allclose(pull[point.coef_ != 0], 0, atol=1e-8)


def test_the_rest_of_the_interface_follows_the_share():
    X, y = sparse_problem(20, 6)
    model = LassoLOO(relax=0.75).fit(X, y)
    assert model.summary().startswith("Relaxed lasso") and "0.75" in model.summary()
    assert_identical(pickle.loads(pickle.dumps(model)), model)
    assert_identical(LassoLOO(relax=0).fit(X, y), LassoLOO().fit(X, y))
    expected = cross_val_predict(model, X, y, cv=LeaveOneOut())
    assert_allclose(model.nested().predictions, expected)
    assert_array_equal(LassoLOO(relax=0.75).fit(X, np.column_stack([y, -y])).relax_, [0.75] * 2)
    gcv = LassoGCV(relax=1).fit(X, y)
    assert gcv.verify().ok and gcv.gcv_mse_ == pytest.approx(gcv.curve_(gcv.lambda_))
    matplotlib.use("agg")
    for fitted in model, gcv:
        assert plot.curve(fitted).lines and plot.coefficients(fitted).has_data()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"relax": bad}, "relax must be") for bad in (-0.1, 1.5, np.nan, True, "yes", None, [1])],
        ({"relax": 0.5, "parameter": "t"}, "relax and parameter='t'"),
        ({"relax": "auto", "positive": True}, "relax and positive"),
    ],
)
def test_a_share_with_no_meaning_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        LassoLOO(**options).fit(*regression())
