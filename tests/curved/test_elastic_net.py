"""ElasticNetLOO, against refits by scikit-learn and the formulas of ridge regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNet, RidgeCV

from lolars import ElasticNetLOO, LassoLOO
from lolars._engine.smooth import solver
from tests.support import regression

SHAPES = pytest.mark.parametrize("shape", [(30, 6), (15, 40), (120, 4)])


def refit(X, y, penalty, ratio):
    return ElasticNet(penalty / len(y), l1_ratio=ratio, tol=1e-14, max_iter=100_000).fit(X, y)


@SHAPES
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ratio", [0, 0.5])
def test_a_constant_target_gives_the_empty_model_with_no_warning(shape, ratio):
    model = ElasticNetLOO(l1_ratio=ratio).fit(regression(*shape)[0], np.full(shape[0], 3.3))
    assert not model.coef_.any()
    assert_allclose(model.loo_predictions_, 3.3)


@SHAPES
@pytest.mark.parametrize("ratio", [0.1, 0.5])
def test_held_out_predictions_are_those_of_refits(shape, ratio):
    X, y = regression(*shape)
    model = ElasticNetLOO(l1_ratio=ratio).fit(X, y)
    fits = [refit(X[kept], y[kept], model.lambda_, ratio) for kept in ~np.eye(len(y), dtype=bool)]
    expected = np.array([fit.predict(row[None])[0] for fit, row in zip(fits, X, strict=True)])
    assert model.coef_.any()
    assert_allclose(model.loo_predictions_, expected, atol=1e-8)
    assert model.loo_mse_ == pytest.approx(np.mean((y - expected) ** 2))
    assert_allclose(model.fold_coefficients()[0].toarray(), [f.coef_ for f in fits], atol=1e-7)
    assert_array_equal(model.selection_frequency(), np.mean([f.coef_ != 0 for f in fits], axis=0))
    assert model.verify("all")


def test_scikit_learn_fits_the_same_model_with_alpha():
    X, y = regression()
    weights = np.random.default_rng(0).uniform(0.5, 3, len(y))
    model = ElasticNetLOO().fit(X, y, weights)
    twin = ElasticNet(model.alpha_, l1_ratio=model.l1_ratio_, tol=1e-14).fit(X, y, weights)
    assert_allclose(model.predict(X), twin.predict(X), atol=1e-8)


@pytest.mark.parametrize("select", ["min", "1se"])
def test_a_ratio_of_1_is_the_exact_curve(select):
    X, y = regression()
    model = ElasticNetLOO(l1_ratio=1, select=select).fit(X, y)
    lasso = LassoLOO(select=select).fit(X, y)
    assert model.lambda_ == pytest.approx(lasso.lambda_, rel=1e-12)
    assert_allclose(model.loo_residuals_, lasso.loo_residuals_, rtol=1e-10)
    assert model.verify()
    assert model.summary().startswith("Lasso")


def test_a_ratio_of_1_chooses_among_given_penalties():
    X, y = regression()
    lambdas = np.array([0.1, 3.0, 20.0, 1e4])
    model, curve = ElasticNetLOO(l1_ratio=1, lambdas=lambdas).fit(X, y), LassoLOO().fit(X, y).curve_
    assert model.lambda_ == lambdas[curve(lambdas).argmin()]
    assert model.loo_mse_ == pytest.approx(curve(lambdas).min())
    most = np.count_nonzero(refit(X, y, 20.0, 1).coef_)
    assert most < np.count_nonzero(model.coef_)
    assert ElasticNetLOO(l1_ratio=1, lambdas=lambdas, max_features=most).fit(X, y).lambda_ == 20


@SHAPES
def test_a_ratio_of_0_is_the_closed_form(shape, monkeypatch):
    monkeypatch.delattr(solver, "Block")
    X, y = regression(*shape)
    model = ElasticNetLOO(l1_ratio=0).fit(X, y)
    ridge = RidgeCV([model.lambda_], store_cv_results=True).fit(X, y)
    assert_allclose(model.loo_residuals_**2, ridge.cv_results_[:, 0], rtol=1e-7)
    assert_allclose(model.coef_, ridge.coef_, atol=1e-9)
    assert model.verify("all")


@pytest.mark.parametrize("seed", range(3))
def test_of_several_ratios_the_best_is_kept(seed):
    X, y = regression(25, 10, seed)
    alone = {ratio: ElasticNetLOO(l1_ratio=ratio).fit(X, y).loo_mse_ for ratio in (0, 0.4, 1)}
    model = ElasticNetLOO(l1_ratio=list(alone)).fit(X, y)
    assert model.loo_mse_ == pytest.approx(min(alone.values()), rel=1e-3)
    assert model.loo_mse_ == pytest.approx(alone[model.l1_ratio_], rel=1e-3)


def test_one_standard_error_is_the_largest_penalty_under_the_level():
    X, y = regression(60)
    best, model = ElasticNetLOO().fit(X, y), ElasticNetLOO(select="1se").fit(X, y)
    level = best.loo_mse_ + np.std(best.loo_residuals_**2, ddof=1) / np.sqrt(len(y))
    assert model.loo_mse_ <= level < ElasticNetLOO(lambdas=1.01 * model.lambda_).fit(X, y).loo_mse_


@pytest.mark.parametrize("most", [0, 1, 2])
def test_max_features_takes_the_best_model_that_is_small_enough(most):
    X, y = regression()
    model = ElasticNetLOO(max_features=most).fit(X, y)
    others = [ElasticNetLOO(lambdas=penalty).fit(X, y) for penalty in np.geomspace(10, 1e3, 25)]
    least = min(other.loo_mse_ for other in others if np.count_nonzero(other.coef_) <= most)
    assert np.count_nonzero(model.coef_) <= most
    assert model.loo_mse_ <= least * 1.001


def test_intervals_are_the_jackknife_plus():
    X, y = regression(39)
    model = ElasticNetLOO().fit(X, y)
    coefs, intercepts = model.fold_coefficients()
    centres, errors = coefs @ X[0] + intercepts, np.abs(model.loo_residuals_)
    expected = np.sort(centres - errors)[3], np.sort(centres + errors)[-4]
    assert_allclose(model.predict_interval(X[:1], 0.9)[0], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"l1_ratio": 1.5}, "between 0 and 1"),
        ({"l1_ratio": "half"}, "l1_ratio must be a number"),
        ({"l1_ratio": []}, "l1_ratio must be a number"),
        ({"lambdas": [1, 0]}, "above 0, not 0"),
        ({"lambdas": [np.nan]}, "finite"),
        ({"select": "average"}, "select must be one of 'min', '1se'"),
        ({"l1_ratio": 0, "max_features": 2}, "at most max_features = 2"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        ElasticNetLOO(**settings).fit(*regression())
