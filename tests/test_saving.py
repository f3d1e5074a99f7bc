"""`save` and `load`: the file predicts as the estimator does, and holds no training data."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import lolars
from lolars import ElasticNetLOO, LassoALO, LassoGCV, LassoLOO, LogisticLOO
from tests.support import regression

X, Y = regression(30, 5)
FRAME = pd.DataFrame(X, columns=list("abcde"))
NEW = regression(6, 5, seed=1)[0]
HIGH = np.median(Y) < Y
# yield = 1 + 2 rain + 0 wind + 10 [soil is clay] − 5 [soil is sand] + 3 [watered is true]
FIXTURE = Path(__file__).parent / "cli" / "model-v1.json"
PLOTS = {"watered": [False, True], "soil": ["clay", "sand"], "wind": [0, 9], "rain": [1.0, 2.0]}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "model.json"


def reopened(model, file, **options):
    lolars.save(model, file, **options)
    return lolars.load(file)


@pytest.mark.parametrize(
    ("fit", "methods"),
    [
        (lambda: LassoLOO().fit(X, Y, np.arange(30) % 3, np.arange(30) % 10), "interval"),
        (lambda: LassoLOO(parameter="t", standardize=True).fit(X, Y).at(0.5), "interval"),
        (lambda: LassoLOO(select="average", store_curve=False).fit(X, Y), "interval"),
        (lambda: LassoLOO(max_features=0).fit(X, np.ones(30)), "interval"),
        (lambda: LassoALO(fit_intercept=False).fit(X, Y), "interval"),
        (lambda: LassoLOO(relax="auto", select="average").fit(X, Y), "interval"),
        (lambda: LassoGCV().fit(X, Y), ""),
        (lambda: ElasticNetLOO().fit(X, Y), "interval"),
        (lambda: ElasticNetLOO(l1_ratio=1).fit(X, Y), "interval"),
        (lambda: LogisticLOO().fit(X, HIGH), "proba"),
        (lambda: LogisticLOO().fit(X, np.where(HIGH, "ill", "well")), "proba"),
        (lambda: pickle.loads(pickle.dumps(LassoLOO().fit(X, Y))), "interval"),
    ],
)
def test_a_file_predicts_as_its_estimator_does(fit, methods, file):
    model = fit()
    loaded = reopened(model, file)
    document = json.loads(file.read_bytes())
    assert document["format_version"] == (2 if methods == "proba" else 1)
    assert document["fit"]["lambda"] == model.lambda_
    for twin in loaded, pickle.loads(pickle.dumps(loaded)), reopened(loaded, file):
        assert_array_equal(twin.coef_, model.coef_, strict=True)
        assert_array_equal(twin.intercept_, model.intercept_, strict=True)
        assert_array_equal(twin.predict(NEW), model.predict(NEW))
        assert_array_equal(
            twin.predict(sparse.csr_array(NEW)), model.predict(sparse.csr_array(NEW))
        )
        for name in "interval", "proba":
            assert hasattr(twin, f"predict_{name}") == (name == methods)
        if methods:
            method = f"predict_{methods}"
            assert_allclose(getattr(twin, method)(NEW), getattr(model, method)(NEW), rtol=1e-12)
    assert b"lolars._" not in pickle.dumps(loaded)
    assert json.loads(file.read_bytes()) == document


def test_several_targets(file):
    targets = pd.DataFrame({"u": Y, "v": Y - 3 * X[:, 4], "w": -Y})
    model = LassoLOO().fit(FRAME, targets)
    loaded = reopened(model, file)
    assert_array_equal(loaded.coef_, model.coef_, strict=True)
    assert_allclose(loaded.predict(FRAME), model.predict(FRAME), rtol=1e-12)
    bounds = loaded.predict_interval(FRAME, 0.8)
    for index, each in enumerate(model.estimators_):
        assert_allclose(bounds[:, index], each.predict_interval(FRAME, 0.8), rtol=1e-12)
    assert repr(loaded) == "<SavedModel: 'u', 'v', 'w' from 5 features>"
    # A reader of version 1 would predict the first target alone.
    assert json.loads(file.read_bytes())["format_version"] == 2


def test_a_file_holds_no_training_data(file):
    lolars.save(LassoLOO().fit(X, Y), file)
    numbers = []
    json.loads(file.read_bytes(), parse_float=lambda text: numbers.append(float(text)))
    assert len(numbers) > len(Y)
    assert not np.isin(numbers, np.append(X, Y)).any()
    small = reopened(LassoLOO().fit(*regression(2000, 5)), file, intervals=False)
    assert file.stat().st_size < 1500
    with pytest.raises(AttributeError, match="no folds"):
        small.predict_interval(NEW)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_frames_are_matched_by_name_and_coded(library, file):
    model = LassoLOO().fit(FRAME, Y)
    shuffled = library({"id": list("x" * 30), **{name: FRAME[name].tolist() for name in "edcba"}})
    assert_allclose(reopened(model, file).predict(shuffled), model.predict(FRAME), rtol=1e-12)
    assert lolars.load(FIXTURE).predict(library(PLOTS)).tolist() == [13, 3]


def test_categories_may_come_coded():
    model = lolars.load(FIXTURE)
    coded = pd.DataFrame([dict.fromkeys(model.feature_names_in_, 0) | {"soil=clay": 1}])
    assert model.predict(coded) == model.predict(coded.to_numpy()) == 11


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame(PLOTS).drop(columns="soil"), "lacks .* 'soil'"),
        (pd.DataFrame(PLOTS | {"soil": ["clay", "peat"]}), "'peat' in row 1, column 'soil'"),
        (pd.DataFrame(PLOTS | {"soil": ["clay", None]}), "missing .* row 1, column 'soil'"),
        (pd.DataFrame(PLOTS | {"rain": [-999, 1]}), "missing .* row 0, column 'rain'"),
        (pd.DataFrame(PLOTS | {"rain": [1, np.inf]}), "infinity .* row 1, column 'rain'"),
        (pd.DataFrame(PLOTS | {"rain": ["wet", "dry"]}), "'rain' of X is not numeric"),
        (np.ones((2, 4)), "4 columns, but the model has 6"),
    ],
)
def test_tables_that_do_not_suit_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        lolars.load(FIXTURE).predict(table)


@pytest.mark.parametrize("kind", [LassoLOO, LassoGCV])
def test_an_absurd_prediction_is_still_warned_of(kind, file):
    with pytest.warns(lolars.ExtrapolationWarning, match="row 0 .* column 'a'"):
        reopened(kind().fit(FRAME, Y), file).predict(FRAME[:1].assign(a=1e9))


def test_what_cannot_be_saved_or_loaded_is_named(file):
    file.write_text("old")
    with pytest.raises(NotFittedError):
        lolars.save(LassoLOO(), file)
    with pytest.raises(TypeError, match="pipeline's other steps"):
        lolars.save(make_pipeline(LassoLOO()).fit(X, Y), file)
    with pytest.raises(TypeError, match="model comes first"):
        lolars.save(file, LassoLOO())
    with pytest.raises(FileNotFoundError, match=r"absent.model\.json"):
        lolars.save(LassoLOO().fit(X, Y), file.parent / "absent" / "model.json")
    with pytest.raises(ValueError, match="is not a model"):
        lolars.load(file)
    assert file.read_text() == "old"
