"""LogisticLOO, against refits by scikit-learn, and on classes that are hard to fit."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, brier_score_loss, log_loss

from lolars import LogisticLOO

from .problems import classification


def refit(X, y, C, **options):
    return LogisticRegression(C=C, solver="newton-cholesky", tol=1e-12, **options).fit(X, y)


@pytest.mark.parametrize("shape", [(40, 5), (16, 30)])
def test_held_out_probabilities_are_those_of_refits(shape):
    X, y = classification(*shape)
    model = LogisticLOO(l1_ratio=0, lambdas=[0.3, 3]).fit(X, y)
    fits = [refit(X[kept], y[kept], model.C_) for kept in ~np.eye(len(y), dtype=bool)]
    expected = [fit.predict_proba(row[None])[0, 1] for fit, row in zip(fits, X, strict=True)]
    assert_allclose(model.loo_probabilities_, expected, atol=1e-7)
    assert model.loo_log_loss_ == pytest.approx(log_loss(y, expected))
    assert model.verify("all")


@pytest.mark.parametrize("class_weight", [None, "balanced", {"no": 0.5, "yes": 4}])
def test_it_predicts_as_scikit_learn_does(class_weight):
    X, y = classification(share=0.3)
    labels = np.array(["no", "yes"])[y]
    model = LogisticLOO(l1_ratio=0, class_weight=class_weight).fit(X, labels)
    twin = refit(X, labels, model.C_, class_weight=class_weight)
    assert_array_equal(model.classes_, twin.classes_)
    assert_array_equal(model.predict(X), twin.predict(X))
    for name in "coef_", "intercept_":
        assert_allclose(getattr(model, name), getattr(twin, name), atol=1e-6, strict=True)
    for name in "decision_function", "predict_proba", "predict_log_proba":
        assert_allclose(getattr(model, name)(X), getattr(twin, name)(X), atol=1e-6, strict=True)


def test_the_summary_sets_each_score_beside_the_empty_model():
    X, y = classification(share=0.3)
    model = LogisticLOO().fit(X, y)
    text, held_out = " ".join(model.summary().split()), model.loo_probabilities_
    empty = (y.sum() - y) / (len(y) - 1)
    for name, score in {
        "log loss": log_loss,
        "accuracy": lambda y, probabilities: accuracy_score(y, probabilities > 0.5),
        "Brier score": brier_score_loss,
    }.items():
        shown = re.search(rf"leave-one-out {name} ([\d.]+) the empty model's: ([\d.]*\d)", text)
        expected = score(y, held_out), score(y, empty)
        assert_allclose([float(value) for value in shown.groups()], expected, rtol=1e-3)
    assert "AUC" not in text


@pytest.mark.parametrize("ratio", [0, 0.5, 1])
def test_separable_classes_give_a_finite_model_and_a_note(ratio):
    X, y = classification(30, 3)
    X[:, 0] += 20 * y
    model = LogisticLOO(l1_ratio=ratio).fit(X, y)
    assert np.isfinite(model.coef_).all()
    assert_array_equal(model.predict(X), y)
    assert "smallest penalty tried. The classes are separable" in model.notes_[0]
    assert model.verify("all")


def test_classes_that_only_one_fold_can_separate():
    x, y = np.arange(20.0), np.arange(20) >= 10
    y[3] = True
    model = LogisticLOO(lambdas=1e-6).fit(x[:, None], y)
    slopes = model.fold_coefficients()[0].toarray()[:, 0]
    assert 10 * np.delete(slopes, 3).max() < slopes[3] < 100
    assert np.isfinite(model.loo_log_loss_)
    assert model.verify("all")
    assert LogisticLOO().fit(x[:, None], y).lambda_ > 0.1


@pytest.mark.parametrize(
    ("stray", "when"), [(False, ", wholly"), (True, " once row 3 is left out")]
)
def test_an_unpenalised_column_that_separates_is_named(stray, when):
    frame = pd.DataFrame({"noise": np.sin(np.arange(20)), "dose": np.arange(20.0)})
    y = np.arange(20) >= 10
    y[3] = stray
    with pytest.raises(ValueError, match=f"unpenalised column 'dose' separates the classes{when}"):
        LogisticLOO(penalty_factor={"dose": 0}).fit(frame, y)


@pytest.mark.parametrize(
    ("y", "data", "message"),
    [
        (list("aaaaab"), {}, r"Class 'b' has only one row \(row 5\)"),
        (list("aabbcc"), {}, "y has 3 classes: 'a', 'b', 'c'"),
        (list("aaaaaa"), {}, "only one class, 'a'"),
        (list("aaabbb"), {"sample_weight": [1, 1, 1, 1, 0, 0]}, "Class 'b' has only one row"),
        (list("aaaabb"), {"groups": list("xxyyzz")}, "Class 'b' occurs only in group 'z'"),
        ([0, 1, 0, 1, np.nan, 1], {}, "NaN in row 4"),
        (["a", "b", None, "a", "b", "a"], {}, "missing labels"),
    ],
)
def test_classes_without_an_answer_are_refused(y, data, message):
    with pytest.raises(ValueError, match=message):
        LogisticLOO().fit(np.arange(12.0).reshape(6, 2), y, **data)


def test_a_tie_in_a_fold_goes_to_the_first_column_whatever_the_held_out_row_says():
    X, y = classification(30, 3)
    X = np.column_stack([X, X[:, 0]])
    X[7, -1] += 3 * (2 * y[7] - 1)
    model = LogisticLOO(lambdas=1.0).fit(X, y)
    assert model.coef_[0, 0] == 0 < model.coef_[0, -1]
    without = LogisticLOO(lambdas=1.0).fit(X[:, :-1], y)
    assert model.loo_probabilities_[7] == pytest.approx(without.loo_probabilities_[7])
