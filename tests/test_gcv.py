"""LassoGCV: leave-one-out on rotated rows."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dct
from scipy.linalg import null_space
from scipy.stats import ortho_group

from lolars import LassoGCV, LassoLOO, lasso_path
from tests.support import refit, regression

OPTIONS = [
    {},
    {"fit_intercept": False},
    {"parameter": "t", "standardize": True},
    {"positive": True, "ridge": 0.3, "penalty_factor": {1: 0, 2: 3, 4: np.inf}},
    {"penalty_matrix": np.diff(np.eye(8), axis=0)},
    {"select": "1se", "early_exit": 0.5},
    {"select": "average", "store_curve": False},
]


def rotated(X, y):
    """The rotation as its formula has it, with n x n matrices."""
    m, rank = len(X), np.linalg.matrix_rank(X)
    U = np.linalg.svd(X)[0][:, :rank]
    U = np.column_stack([U * np.sign(y @ U), *([y - U @ (y @ U)] if rank < m else [])])
    U /= np.linalg.norm(U, axis=0)
    generator, P = np.random.RandomState(0), np.zeros((m, U.shape[1]))
    places = generator.permutation(m)[: U.shape[1]]
    P[places, np.arange(len(places))] = generator.choice([-1, 1], len(places))
    rotation = dct(P, 4, axis=0, norm="ortho") @ U.T
    return rotation @ X, rotation @ y


def spikes(n=100, seed=0):
    rng = np.random.default_rng(seed)
    signal = 5.0 * (np.arange(n) % 10 == 0)
    return signal, signal + rng.normal(size=n)


@pytest.mark.parametrize("shape", [(30, 4), (14, 9), (12, 20)])
@pytest.mark.parametrize("intercept", [False, True])
def test_the_curve_is_that_of_refits_on_the_rotated_rows(shape, intercept):
    X, y = regression(*shape)
    model = LassoGCV(fit_intercept=intercept).fit(X, y)
    free = null_space(np.ones((1, len(y)))).T if intercept else np.eye(len(y))
    A, b = rotated(free @ X, free @ y)
    for penalty in np.array([0.5, 0.1, 0.03]) * model.path_.lambdas[0]:
        errors = []
        for i in range(len(b)):
            rest, values = np.delete(A, i, 0), np.delete(b, i)
            # With each row's mirror image the intercept is 0, and the penalty counts half.
            fold = refit(np.vstack([rest, -rest]), np.append(values, -values), 2 * penalty)
            errors.append(b[i] - A[i] @ fold.coef_)
        expected = np.sum(np.square(errors)) * len(y) / len(b) ** 2
        assert model.curve_(penalty) == pytest.approx(expected, rel=1e-8)
    assert model.gcv_mse_ == pytest.approx(model.curve_.minima()[1].min())


def test_blocks_of_the_cosine_transform_fit_together():
    X, y = regression(1500, 60)
    model, twin = LassoGCV(fit_intercept=False), LassoLOO(fit_intercept=False)
    assert model.fit(X, y).gcv_mse_ == pytest.approx(twin.fit(*rotated(X, y)).loo_mse_, rel=1e-10)
    assert_allclose(model.coef_, twin.coef_, atol=1e-8)


@pytest.mark.parametrize("shape", [(60, 5), (20, 15), (15, 40)])
@pytest.mark.parametrize("kind", ["plain", "dependent", "graded", "no part on one direction"])
def test_mixing_the_rows_changes_nothing(shape, kind):
    X, y = regression(*shape)
    if kind == "dependent":
        X[:, -1] = X[:, 0] - 3 * X[:, 1]
    elif kind == "graded":
        X *= np.geomspace(1e2, 1e-2, shape[1])
    elif kind != "plain":
        direction = np.linalg.svd(X)[0][:, 1]
        y -= direction * (direction @ y)
    Q = ortho_group.rvs(len(y), random_state=1)
    one, other = (LassoGCV(fit_intercept=False).fit(*data) for data in [(X, y), (Q @ X, Q @ y)])
    assert one.coef_.any()
    assert one.gcv_mse_ == pytest.approx(other.gcv_mse_, rel=1e-8)
    assert_allclose(one.coef_, other.coef_, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("options", OPTIONS, ids="+".join)
@pytest.mark.parametrize("n", [9, 60])
def test_every_option_gives_a_model_of_the_users_path(options, n):
    X, y = regression(n)
    weights = np.arange(n) % 5 + 0.0
    model = LassoGCV(**options).fit(X, y, weights)
    check = model.verify()
    assert check.ok and check.n_folds >= 5
    assert "GCV MSE" in model.summary()
    assert model.alpha_ == model.lambda_ / weights.sum()
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    if "select" not in options and "parameter" not in options:
        point = lasso_path(X, y, sample_weight=weights, **options).at(lambda_=model.lambda_ + 1)
        assert_allclose(model.at(model.lambda_ + 1).coef_, point.coef, atol=1e-9)
        assert model.at(model.lambda_ + 1).intercept_ == pytest.approx(point.intercept)
    model.coef_[0] += 0.01
    assert not model.verify().ok


def test_the_empty_models_error_is_that_of_leave_one_out():
    X, y = regression()
    assert LassoGCV().fit(X, y).curve_(1e9) == pytest.approx(LassoLOO().fit(X, y).curve_(1e9))


def test_it_denoises_where_leave_one_out_cannot_and_that_says_so():
    signal, y = spikes()
    gcv, loo = (kind(fit_intercept=False).fit(np.eye(100), y) for kind in (LassoGCV, LassoLOO))
    assert np.mean((gcv.coef_ - signal) ** 2) < 0.4 * np.mean((loo.coef_ - signal) ** 2)
    assert "LassoGCV" in loo.notes_[-1] and "LassoGCV" in loo.summary()
    assert not any("LassoGCV" in note for note in gcv.notes_)


def test_the_note_is_for_near_diagonal_data_only():
    rng, places = np.random.default_rng(0), np.arange(40)
    blur = np.exp(-((places - places[:, None]) ** 2) / (2 * 0.6**2))
    designs = [
        (True, blur[rng.permutation(40)]),
        (True, np.eye(40) + 0.02 * rng.normal(size=(40, 40))),
        (False, rng.normal(size=(40, 40))),
        (False, rng.normal(size=(40, 40)) * np.append(1e3, np.ones(39))),
        (False, np.eye(20)[places % 20]),
    ]
    for noted, X in designs:
        assert any("LassoGCV" in note for note in LassoLOO().fit(X, spikes(40)[1]).notes_) == noted


def test_tall_data_takes_no_square_matrix():
    X, y = regression(8000, 3)
    tracemalloc.start()
    try:
        LassoGCV().fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < 8000**2 / 4
    finally:
        tracemalloc.stop()


def test_it_has_nothing_about_single_rows():
    model = LassoGCV().fit(*regression())
    for name in "loo_mse_", "residuals", "predict_interval", "influence", "nested":
        assert not hasattr(model, name)


def test_constant_data_and_too_few_rows():
    X, y = regression()
    assert LassoGCV().fit(X, 0 * y + 2).predict(X[:1]) == pytest.approx(2)
    assert LassoGCV().fit(0 * X + 1, y).predict(X[:1]) == pytest.approx(y.mean())
    with pytest.raises(ValueError, match="at least 2 more rows than unpenalised terms"):
        LassoGCV().fit(X[:2], y[:2])
