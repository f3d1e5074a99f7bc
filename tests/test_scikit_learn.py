"""The estimators as members of scikit-learn."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone, config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from lolars import LassoALO, LassoGCV, LassoLOO
from tests.support import all_kinds, assert_identical, regression


def expected_failures(estimator):
    reason = "Integer weights are not repeated rows, since a fold leaves out a whole row."
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }


@pytest.mark.filterwarnings("ignore::lolars.LeverageWarning")
@parametrize_with_checks(
    [LassoLOO(), LassoLOO(parameter="t"), LassoALO(), LassoGCV()],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@all_kinds
def test_clone_keeps_options_and_drops_the_fit(kind):
    X, y = regression()
    model = kind(penalty_factor={0: 0}, select="1se", ridge=0.1).fit(X, y)
    twin = clone(model)
    assert twin.get_params() == model.get_params()
    assert not hasattr(twin, "coef_")
    assert_identical(twin.fit(X, y), model)


@all_kinds
@pytest.mark.parametrize("shape", [(300, 5), (40, 60)])
@pytest.mark.parametrize("duplicate", [lambda m: pickle.loads(pickle.dumps(m)), copy.deepcopy])
def test_a_pickle_can_do_all_that_the_fit_can(kind, shape, duplicate):
    X, y = regression(*shape)
    model = kind(select="1se", early_exit=0.5).fit(X, y)
    twin, x = duplicate(model), np.mean(model.curve_.domain)
    assert_identical(twin, model)
    assert_array_equal(twin.path_.coefs, model.path_.coefs)
    assert_array_equal(twin.residuals(x), model.residuals(x))
    assert_allclose(twin.at(x).predict_interval(X), model.at(x).predict_interval(X), rtol=1e-12)
    assert twin.summary() == model.summary() == duplicate(model).summary()


@all_kinds
def test_a_pipeline_with_a_scaler_is_standardize(kind):
    X, y = regression()
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    scaler = StandardScaler().set_output(transform="pandas")
    pipeline = make_pipeline(scaler, kind(penalty_factor={"h": 0})).fit(frame, y)
    model = kind(standardize=True, penalty_factor={"h": 0}).fit(frame, y)
    assert_allclose(pipeline.predict(frame), model.predict(frame))
    assert pipeline[-1].lambda_ == pytest.approx(model.lambda_)


@all_kinds
def test_grid_search(kind):
    X, y = regression(60)
    search = GridSearchCV(kind(), {"ridge": [0, 1e4]}, cv=3, error_score="raise").fit(X, y)
    scores = [kind().fit(X[a], y[a]).score(X[b], y[b]) for a, b in KFold(3).split(X)]
    assert search.best_params_ == {"ridge": 0}
    assert search.best_score_ == pytest.approx(np.mean(scores))
    assert_identical(search.best_estimator_, kind().fit(X, y))


def test_groups_are_routed_through_a_pipeline_and_an_outer_cross_validation():
    X, y = regression(60)
    groups = np.arange(60) // 5
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), LassoLOO().set_fit_request(groups=True))
        results = cross_validate(
            pipeline,
            X,
            y,
            cv=GroupKFold(3),
            params={"groups": groups},
            return_estimator=True,
            return_indices=True,
        )
    for fitted, rows in zip(results["estimator"], results["indices"]["train"], strict=True):
        expected = LassoLOO(standardize=True).fit(X[rows], y[rows], groups=groups[rows])
        assert fitted[-1].fold_coefficients()[0].shape == (8, 8)
        assert fitted[-1].loo_mse_ == pytest.approx(expected.loo_mse_)


def test_alo_can_sit_inside_a_grouped_outer_cross_validation():
    X, y = regression(60)
    with config_context(enable_metadata_routing=True):
        params = {"groups": np.arange(60) // 5}
        results = cross_validate(LassoALO(), X, y, cv=GroupKFold(3), params=params)
    assert (results["test_score"] > 0).all()
