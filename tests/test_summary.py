"""What the summary and the coefficient table tell a reader."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from lolars import ElasticNetLOO, LassoALO, LassoGCV, LassoLOO, LogisticLOO
from tests.support import regression

X, Y = regression(40, 4)
FRAME = pd.DataFrame(X * [1e3, 1e-2, 1, 10], columns=["age", "dose", "mass", "rate"])


def words(model):
    return " ".join(model.summary().split())


@pytest.mark.parametrize("kind", [LassoLOO, LassoALO, LassoGCV, ElasticNetLOO, LogisticLOO])
def test_the_table_shows_the_effect_that_it_is_sorted_by(kind):
    weights = 1.0 + np.arange(40) % 3
    model = kind(standardize=True).fit(FRAME, 1.0 * (np.median(Y) < Y), weights)
    coef = pd.Series(model.coef_.ravel(), FRAME.columns)
    effects = coef * np.sqrt(np.cov(FRAME.T, aweights=weights, ddof=0).diagonal())
    order = effects[effects != 0].abs().sort_values(ascending=False).index.tolist()
    assert order != coef[order].abs().sort_values(ascending=False).index.tolist()

    table = model.coefficient_table()
    assert table.index.tolist() == ["(intercept)", *order]
    assert_allclose(table.coefficient, np.append(model.intercept_, coef[order]))
    assert_allclose(table.effect[order], effects[order])
    printed = [row.split() for row in model.summary().splitlines()]
    printed = {row[0]: float(row[-1]) for row in printed if row and row[0] in order}
    assert list(printed) == order
    assert_allclose(list(printed.values()), effects[order], rtol=1e-3)


def test_the_frame_lists_what_the_text_cuts_short():
    table = np.random.default_rng(0).normal(size=(80, 30))
    model = LassoLOO(fit_intercept=False).fit(table, table.sum(axis=1))
    assert "and 5 more with smaller effects: coefficient_table()" in words(model)
    assert model.coefficient_table().selection_frequency.tolist() == [1] * 30


def test_alpha_is_offered_only_where_it_fits_the_same_model():
    model = LassoLOO(select="1se").fit(X, Y)
    alpha = float(re.search(r"alpha: (\S+)\)", words(model))[1])
    assert_allclose(Lasso(alpha=alpha, tol=1e-12).fit(X, Y).coef_, model.coef_, atol=1e-5)
    for options in (
        {"standardize": True},
        {"penalty_factor": {0: 2}},
        {"penalty_matrix": np.eye(3, 4)},
        {"ridge": 1.0},
        {"select": "average"},
    ):
        assert "alpha" not in words(LassoLOO(**options).fit(X, Y))


def test_the_terms_are_explained():
    text = words(LassoLOO().fit(X, Y))
    assert re.search(r" t \S+ the sum of the coefficients' sizes", text)
    assert "folds share lambda each refit has the same penalty" in text
    assert "Change in the fit: how far all the fitted values move" in text


@pytest.mark.parametrize("kind", [LassoLOO, ElasticNetLOO, LogisticLOO])
def test_the_optimistic_error_names_nested(kind):
    text = words(kind().fit(X, 1.0 * (np.median(Y) < Y)))
    assert "optimistic, since the choice was made on it: nested()" in text


def test_the_most_influential_rows_are_listed_in_order():
    model = LassoLOO().fit(X, Y)
    rows = model.summary().partition("Most influential rows")[2].splitlines()[2:7]
    assert [int(row.split()[0]) for row in rows] == np.argsort(-model.influence())[:5].tolist()
