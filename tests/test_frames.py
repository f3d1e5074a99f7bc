"""Frames of every library are read alike, and what is not a number is never read as one."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from lolars import LassoLOO, lasso_path
from tests.support import regression

X, Y = regression(20, 3)
X = X[:, :2]
NUMBERS = {"age": X[:, 0], "dose": X[:, 1]}
DAYS = np.datetime64("2020-01-01") + np.arange(20)
SPANS = np.arange(20).astype("timedelta64[s]")
libraries = pytest.mark.parametrize(
    "frame", [pd.DataFrame, pl.DataFrame, pa.table], ids=["pandas", "polars", "arrow"]
)
TIMES = {
    "days": (DAYS, "dates"),
    "nanoseconds": (DAYS.astype("datetime64[ns]"), "dates"),
    "python dates": (DAYS.tolist(), "dates"),
    "times of day": ([datetime.time(hour) for hour in range(20)], "times"),
    "durations": (SPANS.astype("timedelta64[ns]"), "durations"),
    "python durations": (SPANS.tolist(), "durations"),
}
SERIES = {
    "zoned": pd.Series(pd.date_range("2020", periods=20, tz="UTC")),
    "periods": pd.Series(pd.period_range("2020-01", periods=20, freq="M")),
    "categories": pd.Series(DAYS).astype("category"),
    "arrow-backed": pd.Series(DAYS.tolist(), dtype="date32[pyarrow]"),
    "NaT among numbers": pd.Series([*range(19), pd.NaT], dtype=object),
    "ticks among numbers": pd.Series([*Y[1:], np.timedelta64(1, "ns")], dtype=object),
}


@libraries
def test_names_and_mixed_types_are_kept(frame):
    prices = [decimal.Decimal(k * k % 7) / 4 for k in range(20)]
    columns = NUMBERS | {"n": np.arange(20) % 3, "flag": Y > 0, "price": prices, "last": Y**2}
    plain = np.array(list(columns.values()), dtype=float).T
    model = LassoLOO(penalty_factor={"dose": 0}).fit(frame(columns), Y)
    expected = LassoLOO(penalty_factor={1: 0}).fit(plain, Y)
    assert_allclose(model.loo_residuals_, expected.loo_residuals_, atol=1e-12)
    assert_allclose(model.predict(frame(columns)), expected.predict(plain), atol=1e-12)
    assert model.path_.feature_names == tuple(columns)


@libraries
@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("others", [NUMBERS, {}], ids=["beside numbers", "alone"])
def test_a_column_of_times_is_named(frame, kind, others):
    values, word = TIMES[kind]
    model = LassoLOO().fit(frame(others | {"when": Y**2}), Y)
    for call in model.predict, model.predict_interval, lambda X: model.fit(X, Y):
        with pytest.raises(ValueError, match=f"'when' of X holds .*{word}.*convert"):
            call(frame(others | {"when": values}))


@pytest.mark.parametrize("kind", SERIES)
def test_the_times_of_pandas_are_named(kind):
    with pytest.raises(ValueError, match=r"'when' of X holds d.*convert"):
        LassoLOO().fit(pd.DataFrame(NUMBERS | {"when": SERIES[kind]}), Y)
    with pytest.raises(ValueError, match=r"^y holds d.*convert"):
        LassoLOO().fit(X, SERIES[kind])


@pytest.mark.parametrize("series", [lambda v: v, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("name", ["y", "sample_weight"])
def test_a_vector_of_times_is_named(series, kind, name):
    values, word = TIMES[kind]
    with pytest.raises(ValueError, match=f"^{name} holds .*{word}"):
        lasso_path(X, **{"y": Y, name: series(values)})


@pytest.mark.parametrize("ticks", [DAYS, SPANS])
def test_times_in_arrays_and_lists_are_named(ticks):
    rows = [[age, tick] for age, tick in zip(X[:, 0].tolist(), ticks, strict=True)]
    for given, column in (rows, 1), (np.array(rows, dtype=object), 1), (ticks[:, None], 0):
        with pytest.raises(ValueError, match=f"Column {column} of X holds d"):
            LassoLOO().fit(given, Y)


@libraries
@pytest.mark.parametrize("values", [[1.5, 2.5], [1, 2], [True, False]])
def test_a_null_is_named(frame, values):
    with pytest.raises(ValueError, match="NaN in row 19, column 'gap'"):
        LassoLOO().fit(frame(NUMBERS | {"gap": [*(values * 10)[1:], None]}), Y)


@pytest.mark.parametrize(
    "values", [[10, 20, None, 30], [0.5, 1.5, None, 2.5], ["1", "2", None, "3"]]
)
def test_a_null_among_arrow_categories_is_named(values):
    gap = pa.chunked_array([pa.array(values * 5).dictionary_encode()])
    with pytest.raises(ValueError, match="NaN in row 2, column 'gap'"):
        LassoLOO().fit(pa.table(NUMBERS | {"gap": gap}), Y)
    with pytest.raises(ValueError, match="y contains NaN in row 2"):
        LassoLOO().fit(X, gap)
    for groups in gap, pa.table({"site": gap}):
        with pytest.raises(ValueError, match=r"groups has .*missing label"):
            LassoLOO().fit(X, Y, groups=groups)


def test_a_record_batch_is_a_frame():
    model = LassoLOO().fit(pa.record_batch(NUMBERS), Y)
    assert list(model.feature_names_in_) == ["age", "dose"]
    with pytest.raises(ValueError, match="same order"):
        model.predict(pa.record_batch(NUMBERS).select([1, 0]))
    with pytest.raises(ValueError, match="'when' of X holds dates"):
        LassoLOO().fit(pa.record_batch(NUMBERS | {"when": DAYS}), Y)


def test_repeated_names_are_named():
    names = ["dose", "dose"]
    for given in pd.DataFrame(X, columns=names), pa.table(list(X.T), names=names):
        with pytest.raises(ValueError, match="2 columns have the same name, 'dose'"):
            LassoLOO().fit(given, Y)


def test_a_lazy_frame_is_to_be_collected():
    with pytest.raises(ValueError, match="collect"):
        LassoLOO().fit(pl.LazyFrame(NUMBERS), Y)


@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
@pytest.mark.parametrize("columns", [["dose"], ["age", "dose"]])
def test_a_sparse_column_means_what_it_shows(fill, columns):
    dense = pd.DataFrame(NUMBERS).round()
    types = dict.fromkeys(columns, pd.SparseDtype(float, fill))
    model, expected = LassoLOO().fit(dense.astype(types), Y), LassoLOO().fit(dense, Y)
    assert_allclose(model.predict(dense.astype(types)), expected.predict(dense))
    dense.loc[4, "dose"] = np.nan
    with pytest.raises(ValueError, match="NaN in row 4, column 'dose'"):
        LassoLOO().fit(dense.astype(types), Y)


def test_a_sparse_frame_too_large_to_make_dense_is_refused(monkeypatch):
    monkeypatch.setattr("lolars._runtime.memory.available_memory", lambda: 1e6)
    frame = pd.DataFrame.sparse.from_spmatrix(sparse.eye_array(100_000, 50, dtype=int))
    with pytest.raises(MemoryError, match="made dense"):
        LassoLOO().fit(frame, np.arange(100_000.0))


@libraries
@pytest.mark.parametrize("labels", [np.arange(20) % 4, list("abcd") * 5, DAYS[np.arange(20) % 4]])
def test_groups_and_weights_may_be_frames_of_one_column(frame, labels):
    weights = 1.0 + np.arange(20) % 3
    model = LassoLOO().fit(X, Y, frame({"w": weights}), frame({"site": labels}))
    expected = LassoLOO().fit(X, Y, weights, np.arange(20) % 4)
    assert_array_equal(model.loo_residuals_, expected.loo_residuals_)


def test_groups_of_dates_are_named_as_dates():
    groups = DAYS[np.arange(20) % 4].astype("datetime64[ns]")
    assert "2020-01-03" in LassoLOO().fit(X, Y, groups=groups).summary()
