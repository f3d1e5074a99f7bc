"""Columns that are only rounding stay out, real ones stay in, and absurd predictions are named."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from lolars import (
    ElasticNetLOO,
    ExtrapolationWarning,
    LassoGCV,
    LassoLOO,
    LogisticLOO,
    PrecisionWarning,
    lasso_path,
)
from tests.support import all_kinds, refit, regression

pytestmark = pytest.mark.filterwarnings("error")
X, Y = regression(40, 4)
NOISE = np.random.default_rng(1).normal(size=(40, 12))


def left_out(model):
    return "".join(note for note in model.notes_ if "left out" in note)


@pytest.mark.parametrize(("rank", "columns"), [(7, 8), (3, 12), (1, 6)])
def test_the_rounding_that_pca_leaves_never_enters(rank, columns):
    rng = np.random.default_rng(rank)
    sources = rng.normal(size=(50, rank))
    table, y = sources @ rng.normal(size=(rank, columns)), sources[:, 0] + rng.normal(size=50)
    pipeline = make_pipeline(PCA(svd_solver="full"), LassoLOO()).fit(table, y)
    model = pipeline[-1]
    assert not model.path_.coefs[:, rank:].any()
    assert f"column {rank}" in left_out(model)
    assert np.abs(pipeline.predict(rng.normal(size=(9, columns)))).max() < 10
    assert model.at(0).verify("all").ok


@all_kinds
@pytest.mark.parametrize("size", [1e-15, 1e-40, 1e-70, 1e-200, 1e-310])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"ridge": 2.0}], ids=str)
def test_a_faint_column_is_as_good_as_absent(kind, size, options):
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = kind(**options).fit(frame.assign(tail=size * NOISE[:, 0]), Y)
    expected = kind(**options).fit(frame, Y)
    assert_allclose(model.coef_, [*expected.coef_, 0], atol=1e-12)
    assert_allclose(model.loo_residuals_, expected.loo_residuals_, atol=1e-12)
    assert "column 'tail'" in left_out(model)
    assert model.verify().ok


@pytest.mark.parametrize("options", [{"standardize": True}, {"penalty_factor": {4: 0}}], ids=str)
def test_a_column_too_small_to_square_is_never_scaled_up(options):
    model = LassoLOO(**options).fit(np.c_[X, 1e-170 * NOISE[:, 0]], Y)
    assert not model.path_.coefs[:, 4].any()
    assert "column 4" in left_out(model)


@pytest.mark.parametrize("factor", [1e70, 1e308])
@pytest.mark.parametrize("kept", [1, 3])
def test_a_huge_factor_is_an_infinite_one(factor, kept):
    model, expected = (
        LassoLOO(penalty_factor=[1] * kept + [value] * (4 - kept)).fit(X, Y)
        for value in (factor, np.inf)
    )
    assert_allclose(model.loo_residuals_, expected.loo_residuals_, atol=1e-12)
    assert "column 3" in left_out(model)
    assert not left_out(expected)


@pytest.mark.parametrize("kind", [LassoGCV, ElasticNetLOO, LogisticLOO])
def test_every_estimator_leaves_rounding_out_and_names_absurd_rows(kind):
    table, y = np.c_[X, 1e-18 * NOISE[:, 0]], 1.0 * (np.median(Y) < Y)
    model = kind().fit(table, y)
    assert model.coef_.any() and model.coef_.ravel()[4] == 0
    assert "column 4" in left_out(model)
    with pytest.warns(ExtrapolationWarning, match="row 0"):
        model.predict(1e9 * table[:1])


def test_a_faint_row_of_the_penalty_matrix_stays_out():
    model = LassoLOO(penalty_matrix=np.eye(5)).fit(np.c_[X, 1e-17 * NOISE[:, 0]], Y)
    assert_allclose(model.at(0).coef_, [*LassoLOO().fit(X, Y).at(0).coef_, 0], atol=1e-10)
    assert "D[4]" in left_out(model)


def test_a_path_warns_of_what_it_leaves_out():
    with pytest.warns(PrecisionWarning, match="left out.* column 4"):
        assert not lasso_path(np.c_[X, 1e-17 * NOISE[:, 0]], Y).coefs[:, 4].any()


@pytest.mark.parametrize(
    "scales", [[1e-6, 1e6, 1, 1], [1, 1, 1, 1e16], [1e-20, 1e-20, 1e-20, 1e-4], [1e-30] * 4]
)
@pytest.mark.parametrize("standardize", [False, True])
def test_real_columns_of_very_different_scales_are_all_used(scales, standardize):
    model = LassoLOO(standardize=standardize).fit(X * scales, Y)
    least_squares = np.linalg.lstsq(np.c_[X, np.ones(40)], Y)[0]
    assert_allclose(model.at(0).coef_ * scales, least_squares[:4], rtol=1e-8)
    assert not left_out(model)


def test_a_factor_near_zero_does_not_put_the_other_columns_out():
    model = LassoLOO(penalty_factor=[1, 1, 1, 1e-20]).fit(X, Y).at(3.0)
    expected = LassoLOO(penalty_factor=[1, 1, 1, 0]).fit(X, Y).at(3.0)
    assert_allclose(model.coef_, expected.coef_, rtol=1e-8)


@pytest.mark.parametrize("options", [{"standardize": True}, {"penalty_factor": {0: 0}}], ids=str)
def test_a_faint_column_that_is_scaled_up_is_used_and_named(options):
    with pytest.warns(PrecisionWarning, match="may be used: column 0") as caught:
        model = LassoLOO(**options).fit(X * [1e-18, 1, 1, 1], Y)
    assert [each.filename for each in caught] == [__file__]
    assert str(caught[0].message) in model.notes_
    assert_allclose(model.loo_residuals_, LassoLOO(**options).fit(X, Y).loo_residuals_, atol=1e-9)


@pytest.mark.parametrize("method", ["predict", "predict_interval"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_an_absurd_prediction_names_its_row_and_column(method, form):
    # Column 0 has the largest product with its coefficient, but is at its usual value.
    table = X + np.array([1e9, 0, 0, 0])
    new = table[:6].copy()
    new[[2, 4], 1] = 1e5, -1e6
    model = LassoLOO().fit(table, Y)
    with pytest.warns(ExtrapolationWarning, match=r"row 4 .* column 1 is -1e\+06.* 1 more") as got:
        getattr(model, method)(form(new))
    assert [each.filename for each in got] == [__file__]


def test_the_warning_starts_at_a_thousand_standard_deviations():
    frame = pd.DataFrame(X, columns=["age", "dose", "mass", "rate"])
    model, typical = LassoLOO().fit(frame, Y), frame.mean().to_frame().T
    step = Y.std() / refit(X, Y, model.lambda_).coef_[1]
    model.predict(typical.assign(dose=typical.dose + 999 * step))
    with pytest.warns(ExtrapolationWarning, match="row 0 .* column 'dose'"):
        far = model.predict(typical.assign(dose=typical.dose + 1001 * step))
    assert_allclose(far, Y.mean() + 1001 * Y.std())


@pytest.mark.parametrize("y", [np.full(40, 3.0), np.zeros(40), 1e9 + Y])
@pytest.mark.parametrize("intercept", [True, False])
def test_ordinary_rows_never_warn(y, intercept):
    model = LassoLOO(fit_intercept=intercept).fit(X + 5, y)
    assert np.isfinite(model.predict(X + 5)).all()
