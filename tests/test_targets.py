"""Several targets in one fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from lolars import ExtrapolationWarning, LassoLOO
from tests.support import assert_identical, regression


def targets(n=30, p=8):
    X, y = regression(n, p)
    noise = np.random.default_rng(1).normal(size=(n, 2))
    return X, np.column_stack([y, 100 * X[:, 4] + 50 * noise[:, 0], noise[:, 1], np.ones(n)])


@pytest.mark.parametrize(
    ("shape", "options", "arguments"),
    [
        ((60, 8), {}, {}),
        ((20, 40), {"standardize": True, "select": "1se"}, {"sample_weight": np.arange(20) % 3}),
        ((30, 8), {"parameter": "t", "penalty_factor": {0: 0}}, {"groups": np.arange(30) % 7}),
    ],
)
def test_each_target_is_its_own_fit(shape, options, arguments):
    X, Y = targets(*shape)
    model = LassoLOO(n_jobs=2, **options).fit(X, Y, **arguments)
    assert len(model.estimators_) == 4
    for k, estimator in enumerate(model.estimators_):
        alone = LassoLOO(n_jobs=2, **options).fit(X, Y[:, k], **arguments)
        assert_identical(estimator, alone)
        assert estimator.get_params() == alone.get_params()
        assert estimator.summary() == alone.summary()
        for name in "coef_", "intercept_", "lambda_", "alpha_", "loo_mse_", "loo_r2_":
            assert_array_equal(getattr(model, name)[k], getattr(alone, name))
        assert_array_equal(model.loo_predictions_[:, k], alone.loo_predictions_)
        assert_allclose(model.predict(sparse.csr_array(X))[:, k], alone.predict(X))
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_frames_keep_their_names():
    X, Y = targets()
    X, Y = pd.DataFrame(X).add_prefix("x"), pd.DataFrame(Y, columns=list("abcd"))
    model = LassoLOO().fit(X, Y)
    assert model.estimators_[1].summary() == LassoLOO().fit(X, Y["b"]).summary()
    assert_array_equal(model.estimators_[1].feature_names_in_, X.columns)
    assert any(note.startswith("Target 'd': The choice lies at the empty") for note in model.notes_)
    with pytest.warns(ExtrapolationWarning, match="column 'x4'"):
        model.predict(X.assign(x4=1e9))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, "Target 'c': y contains NaN in row 5"),
        (1e200, "Target 'c': y is too large"),
        ("five", "Column 'c' of y is not numeric"),
    ],
)
def test_a_bad_target_is_named_and_the_last_fit_is_kept(value, message):
    X, Y = targets()
    model, frame = LassoLOO().fit(X, Y[:, 0]), pd.DataFrame(Y, columns=list("abcd"), dtype=object)
    frame.loc[5, "c"] = value
    with pytest.raises(ValueError, match=message):
        model.fit(X, frame)
    assert model.verify().ok


def test_other_faults_are_not_blamed_on_a_target():
    X, Y = targets()
    with pytest.raises(ValueError, match=r"^select must be"):
        LassoLOO(select="best").fit(X, Y)
    X[3, 1] = np.inf
    with pytest.raises(ValueError, match=r"^X contains infinity"):
        LassoLOO().fit(X, Y)


def test_what_needs_one_target_points_to_the_estimators():
    X, Y = targets()
    model = LassoLOO().fit(X, Y[:, 0]).fit(X, Y.tolist())
    calls = [(name, ()) for name in ("summary", "verify", "nested", "influence")]
    for name, arguments in [*calls, ("at", [1.0]), ("residuals", [1.0]), ("predict_interval", [X])]:
        with pytest.raises(ValueError, match=r"4 targets.*estimators_"):
            getattr(model, name)(*arguments)
    with pytest.warns(DataConversionWarning):
        model.fit(X, Y[:, :1])
    assert model.coef_.shape == (8,) and not hasattr(model, "estimators_")
