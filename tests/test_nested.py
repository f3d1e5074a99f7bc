"""nested(): the error of the whole tuned fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.utils.class_weight import compute_sample_weight

from lolars import ElasticNetLOO, LassoLOO, LogisticLOO, SlowFitWarning
from lolars._engine.curve.precedent import Precedent
from lolars._engine.folds.walker import FoldWalker
from lolars._estimators.nesting import _fit_without
from lolars._runtime import progress
from tests.engine.solvers import after, forcing
from tests.support import regression


@pytest.mark.parametrize("shape", [(25, 6), (15, 30)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": True, "select": "1se"},
        {"parameter": "t", "early_exit": 0.05, "store_curve": False},
        {"select": "average", "penalty_factor": {"x1": 0}},
    ],
    ids="+".join,
)
def test_it_is_cross_val_predict(shape, options):
    X, y = regression(*shape)
    X = pd.DataFrame(X).add_prefix("x")
    nested = LassoLOO(**options).fit(X, y).nested()
    expected = cross_val_predict(LassoLOO(**options), X, y, cv=LeaveOneOut())
    assert_allclose(nested.predictions, expected, rtol=1e-9)
    assert_allclose(nested.residuals, y - expected, atol=1e-9)
    assert nested.mse == pytest.approx(np.mean((y - expected) ** 2))
    assert nested.r2 == pytest.approx(r2_score(y, expected))


@pytest.mark.parametrize("grouped", [False, True])
def test_weights_and_groups_hold_at_both_levels(grouped):
    X, y = regression(30)
    groups = np.array(list("fcadbe") * 5) if grouped else np.arange(30)
    weights = np.arange(30) % 4 * (np.arange(30) % 6 != 2)
    model = LassoLOO(standardize=True)
    nested = clone(model).fit(X, y, weights, groups if grouped else None).nested()
    for label, penalty in zip(np.unique(groups), nested.lambdas, strict=True):
        kept = groups != label
        model.fit(X[kept], y[kept], weights[kept], groups[kept])
        assert penalty == pytest.approx(model.lambda_)
        assert_allclose(nested.predictions[~kept], model.predict(X[~kept]))
    assert nested.r2 == pytest.approx(r2_score(y, nested.predictions, sample_weight=weights))


@pytest.mark.parametrize("parameter", ["lambda", "t"])
@pytest.mark.parametrize(
    ("kind", "solver"),
    [(kind, "anchors") for kind in ("plain", "1se", "zero weights", "near copies", "misled")]
    + [(kind, "screens") for kind in ("plain", "groups", "misled")],
)
def test_inner_fits_that_are_planned_by_the_outer_one_choose_alike(
    parameter, kind, solver, monkeypatch
):
    X, y = regression(45, 60)
    model = LassoLOO(parameter=parameter, select="1se" if kind == "1se" else "min")
    weights = np.arange(45) % 5 if kind == "zero weights" else None
    groups = np.arange(45) % 15 if kind == "groups" else None
    if kind == "near copies":
        X[:, 30:] = X[:, :30] + 1e-6 * X[:, 30:]
    if kind == "misled":
        monkeypatch.setattr(
            Precedent, "without", lambda self, _: replace(self, excess=9 * self.excess[::-1, 1:])
        )
    with forcing("no skipping"):
        expected = clone(model).fit(X, y, weights, groups).nested()
    plans = []
    after(monkeypatch, Precedent, "near", lambda plan, *_: plans.append(plan))
    with forcing(solver, "skipping"):
        nested = model.fit(X, y, weights, groups).nested()
    assert plans
    assert_allclose(nested.predictions, expected.predictions, atol=1e-7 * y.std())


@pytest.mark.parametrize("shape", [(2000, 100), (400, 200), (60, 2000)])
def test_the_outer_fit_does_not_lengthen_an_inner_one(shape, monkeypatch):
    X, y = regression(*shape)
    outer, steps = LassoLOO().fit(X, y), []

    def note(_, self, cuts, batch, folds, *rest):
        steps[-1] += len(folds) * (batch.last - batch.first)

    precedent = outer._as_precedent()
    after(monkeypatch, FoldWalker, "walk", note)
    for given in precedent, None:
        steps.append(0)
        for row in range(3):
            _fit_without((outer, outer._training_sample(), np.arange(len(y)), given), row, 1)
    assert 0 < steps[0] <= 1.2 * steps[1]


def test_threads_change_nothing_and_there_is_one_bar(capsys):
    X, y = regression(30, 20)
    model = LassoLOO(n_jobs=3).fit(X, y).set_params(verbose=True)
    assert_array_equal(
        model.nested().predictions, LassoLOO(n_jobs=1).fit(X, y).nested().predictions
    )
    shown = capsys.readouterr().err
    assert "100%" in shown and shown.count("\n") == 1


def test_the_summary_names_it_and_then_shows_it():
    model = LassoLOO().fit(*regression())
    assert "nested()" in model.summary() and "nested MSE" not in model.summary()
    assert f"{model.nested().mse:.6g}" in model.summary()
    assert "nested MSE" not in model.at(1.0).summary()
    assert "nested MSE" not in model.fit(*regression(seed=1)).summary()


def test_it_describes_the_fit_that_was_made():
    X, y = regression(20)
    model, expected = LassoLOO().fit(X, y), LassoLOO().fit(X, y).nested()
    model.set_params(select="1se").nested().predictions[:] = 0
    assert_array_equal(model.nested().predictions, expected.predictions)
    model.fit(X, y)
    X[:, 2] *= 2
    with pytest.raises(ValueError, match=r"Column 2 of the X .* has changed"):
        model.nested()
    model.fit(X, y)
    np.random.default_rng(0).shuffle(X)
    with pytest.raises(ValueError, match=r"The X .* has changed"):
        model.nested()


def test_what_cannot_be_nested_is_named():
    X, y = regression(20)
    with pytest.raises(NotFittedError):
        LassoLOO().nested()
    with pytest.raises(ValueError, match="at least 3 groups"):
        LassoLOO().fit(X, y, groups=np.arange(20) % 2).nested()
    with pytest.raises(ValueError, match="tunes nothing"):
        LassoLOO().fit(X, y).at(1.0).nested()
    X[:, 0] = np.isin(np.arange(20), [4, 2])
    with pytest.raises(ValueError, match=r"without row 2 .* determines the unpenalised column 0"):
        LassoLOO(penalty_factor={0: 0}).fit(X, y).nested()


@pytest.mark.parametrize("ratio", [0.5, 1.0])
def test_the_elastic_net_is_nested_too(ratio):
    X, y = regression(12, 4)
    model = ElasticNetLOO(l1_ratio=ratio, lambdas=[0.3, 3, 10])
    expected = cross_val_predict(model, X, y, cv=LeaveOneOut())
    assert_allclose(model.fit(X, y).nested().predictions, expected)
    assert "nested MSE" in model.summary()


def test_a_classifier_balances_its_classes_in_each_fit():
    X, y = regression(16, 3)
    labels = np.where(y > np.quantile(y, 0.65), "yes", "no")
    model = LogisticLOO(class_weight="balanced", lambdas=[0.2, 1, 3])
    expected = cross_val_predict(model, X, labels, cv=LeaveOneOut(), method="predict_proba")
    nested, weights = model.fit(X, labels).nested(), compute_sample_weight("balanced", labels)
    assert_allclose(nested.predictions, expected[:, 1])
    assert nested.log_loss == pytest.approx(log_loss(labels, expected, sample_weight=weights))
    assert "nested log loss" in model.summary()


def test_a_long_wait_is_announced_once(monkeypatch):
    model = LassoLOO().fit(*regression(20))
    for name in "_WARNED_AFTER", "_SLOW":
        monkeypatch.setattr(progress, name, 0)
    with pytest.warns(SlowFitWarning, match="early_exit") as given:
        model.nested()
    assert len(given) == 1
