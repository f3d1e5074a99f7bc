"""Pickles name only public classes, give the same answers, and the release's still open."""

import copy
import io
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone, is_classifier

import lolars
from lolars import LassoALO, LassoLOO
from tests.support import by_t, regression

X, Y = regression(30, 5)
FRAME = pd.DataFrame(X, columns=list("abcde"))
WEIGHTS = np.arange(30.0) % 3
GROUPS = np.array(list("uvwxyz") * 5)
PUBLIC = [getattr(lolars, name) for name in lolars.__all__]
ESTIMATORS = [kind for kind in PUBLIC if isinstance(kind, type) and issubclass(kind, BaseEstimator)]


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("lolars."), (module, name)
        assert not (module == "lolars" and name.startswith("_")), name
        return super().find_class(module, name)


def again(value, protocol=None):
    return PublicOnly(io.BytesIO(pickle.dumps(value, protocol))).load()


@pytest.fixture
def fits(monkeypatch):
    """The estimators on which `LassoLOO.fit` has been called."""
    calls, fit = [], LassoLOO.fit

    def counted(self, *arguments, **options):
        calls.append(self)
        return fit(self, *arguments, **options)

    monkeypatch.setattr(LassoLOO, "fit", counted)
    return calls


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_every_estimator_comes_back_the_same(kind):
    model = kind(standardize=True, penalty_factor={"e": 0})
    assert again(model).get_params() == model.get_params()
    y = np.where(np.median(Y) < Y, "high", "low") if is_classifier(model) else Y
    model.fit(FRAME, pd.Series(y, name="yield"), sample_weight=WEIGHTS)
    if hasattr(model, "nested"):
        assert_array_equal(again(model.nested()).predictions, model.nested().predictions)
    summary, twin = model.summary(), again(again(model))
    assert_array_equal(twin.predict(FRAME), model.predict(FRAME))
    assert twin.summary() == summary == again(twin).summary()
    assert twin.verify() == again(model.verify())
    assert vars(twin).keys() == vars(model).keys()


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_results_come_back_the_same(protocol):
    for model in LassoLOO().fit(FRAME, Y), by_t(early_exit=0.01).fit(X, Y), LassoALO().fit(X, Y):
        curve, path = model.curve_, model.path_
        xs = np.linspace(*curve.domain, 50)
        twin = again(curve, protocol)
        assert_array_equal(twin(xs), curve(xs))
        assert_array_equal(twin.minima(), curve.minima())
        assert repr(twin) == repr(curve)
        assert again(path.events, protocol) == again(path, protocol).events == path.events
        assert_array_equal(again(path, protocol).coefs, path.coefs)
        assert_array_equal(again(path.at(t=0.5), protocol).coef, path.at(t=0.5).coef)
    for kind in PUBLIC:
        if isinstance(kind, type) and issubclass(kind, Warning):
            assert type(again(kind("text"), protocol)) is kind


def test_only_what_needs_the_engine_fits_again_and_only_once(fits):
    model = LassoLOO().fit(FRAME, Y, groups=GROUPS)
    twin = again(again(model))
    assert twin.score(FRAME, Y) == model.score(FRAME, Y)
    assert not hasattr(twin, "nothing")
    assert (repr(twin), clone(twin).get_params()) == (repr(model), model.get_params())
    assert copy.deepcopy(model).summary() == model.summary()
    assert fits == [model]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: twin.summary(), range(4))) == {model.summary()}
    assert len(fits) == 2


def test_skipped_stretches_stay_skipped_and_come_out_the_same(fits, monkeypatch):
    monkeypatch.setattr("lolars._engine.curve.planner.WORTH_A_ROUND", 0)
    model = LassoLOO().fit(*regression(60, 60))
    twin, curve = again(model), again(again(model.curve_))
    assert len(fits) == 1
    assert twin.summary() == model.summary()
    assert twin._model.source.rest_seconds() == model._model.source.rest_seconds() > 0
    for each in curve, twin.curve_:
        assert_array_equal(each.breakpoints, model.curve_.breakpoints)


def test_a_copy_at_another_point_stays_there():
    for model in LassoLOO().fit(X, Y).at(7.0), again(by_t().fit(X, Y)).at(0.3).at(0.7):
        assert_array_equal(again(model).predict_interval(X), model.predict_interval(X))
        assert again(model).summary() == model.summary()


def test_relaxed_fits_and_several_targets_come_back_the_same():
    relaxed = LassoLOO(relax="auto").fit(X, Y)
    for model in relaxed, relaxed.at(3.0):
        assert_array_equal(again(model).predict_interval(X), model.predict_interval(X))
        assert again(model.curve_)(2.0) == model.curve_(2.0)
    several = LassoLOO().fit(FRAME, pd.DataFrame({"u": Y, "v": X[:, 4] - Y}), groups=GROUPS)
    twin = again(several)
    assert_array_equal(twin.predict(FRAME), several.predict(FRAME))
    assert twin.estimators_[1].summary() == several.estimators_[1].summary()


def test_settings_changed_since_the_fit_do_not_change_the_model():
    model = LassoLOO().fit(X, Y).set_params(select="1se", ridge=9.0)
    twin = again(model)
    assert twin.summary() == model.summary()
    assert twin.get_params() == model.get_params()


def test_a_new_fit_forgets_the_pickled_one():
    twin = again(LassoLOO().fit(X, Y)).set_params(store_curve=False).fit(X[:, :2], Y)
    assert twin.curve_ is None
    assert again(twin).summary() == LassoLOO().fit(X[:, :2], Y).summary()


class OnLogs(LassoLOO):
    def fit(self, X, y):
        return super().fit(X, np.log(y))


def test_a_subclass_does_not_prepare_its_data_twice():
    model = OnLogs().fit(X, np.exp(Y))
    twin = pickle.loads(pickle.dumps(model))
    assert type(twin) is OnLogs
    assert twin.summary() == model.summary()


CHANGES = [
    lambda table: table.__imul__(2),
    lambda table: table.fill(np.nan),
    np.random.default_rng(0).shuffle,
    lambda table: table.__setitem__((4, 1), 3.0),
]


@pytest.mark.parametrize("change", CHANGES, ids=["scaled", "erased", "shuffled", "one cell"])
@pytest.mark.parametrize(
    ("model", "weights"),
    [
        (LassoLOO(), None),
        (LassoLOO(standardize=True, penalty_factor=[1, 2, 0, 1, np.inf, 1, 1]), WEIGHTS),
        (LassoLOO(fit_intercept=False, ridge=0.5), None),
        (LassoLOO(penalty_matrix=np.eye(6, 7) + np.eye(6, 7, 1) / 2), WEIGHTS),
        (LassoALO(), None),
        (lolars.ElasticNetLOO(), WEIGHTS),
        (lolars.LogisticLOO(), None),
    ],
    ids=range(7),
)
def test_data_changed_before_the_pickling_gives_the_fitted_model(model, weights, change):
    given = np.c_[X + 10, X[:, 0] + 10, np.full(len(X), 0.3)]
    table, y = given.copy(), np.median(Y) < Y if is_classifier(model) else Y
    model = clone(model).fit(table, y, sample_weight=weights)
    assert_array_equal(again(model)._recipe["sample"]["X"], given)
    change(table)
    twin = again(model)
    assert twin.summary() == model.summary()
    assert twin.verify().ok


@pytest.mark.parametrize(
    "model", [lolars.LassoGCV(), LassoLOO(penalty_matrix=np.diff(np.eye(6), axis=0))]
)
def test_changed_data_that_cannot_be_had_back_never_gives_another_model(model):
    table = np.c_[X[:, :2], np.ones(len(X)), X[:, 2:]]
    model = clone(model).fit(table, Y)
    table *= 2
    twin = again(model)
    assert_array_equal(twin.predict(table), model.predict(table))
    with pytest.raises(ValueError, match="X was changed in place"):
        twin.summary()


def test_the_pickles_of_release_0_1_0_open():
    """The file holds these same expressions, as that release computed them."""
    old = pickle.loads((Path(__file__).parent / "release-0.1.0.pickle").read_bytes())
    grouped = LassoLOO(penalty_factor={"e": 0}).fit(FRAME, Y, sample_weight=WEIGHTS, groups=GROUPS)
    models = [grouped, by_t().fit(X, Y).at(0.7), LassoALO(select="average").fit(X, Y)]
    for then, now, rows in zip(old["models"], models, [FRAME, X, X], strict=True):
        assert then.get_params() == now.get_params()
        for twin in again(then), then:
            assert_allclose(twin.predict_interval(rows), now.predict_interval(rows), rtol=1e-8)
            assert twin.summary() == now.summary()
    now = LassoLOO().fit(X, Y)
    xs = np.linspace(*now.curve_.domain, 50)
    assert_allclose(again(old["curve"])(xs), now.curve_(xs), rtol=1e-9)
    assert_allclose(again(old["path"]).coefs, now.path_.coefs, atol=1e-10)
    assert old["path"].events == now.path_.events
    assert_allclose(old["path"].at(t=0.5).coef, old["solution"].coef)
    assert old["verification"].ok
