"""Intervals on tall data, where most folds are never multiplied, against the plain definition."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from lolars import LassoLOO
from lolars._results import intervals
from lolars._results.intervals import Jackknife
from tests.support import regression

pytestmark = pytest.mark.filterwarnings("error", "ignore::lolars.ExtrapolationWarning")


def by_definition(jackknife, X, level):
    folds, margins = jackknife.fold_of_row, np.abs(jackknife.residuals)
    predictions = X @ jackknife.coefs.toarray()[folds].T + jackknife.intercepts[folds]
    rank = math.ceil(level * (len(folds) + 1))
    return np.c_[
        np.sort(predictions - margins)[:, -rank], np.sort(predictions + margins)[:, rank - 1]
    ]


def tall(kind):
    X, y = regression(3000, 6)
    options, data = {}, {}
    match kind:
        case "offsets":
            X = X * [1e-4, 1, 1e4, 1, 1, 1] + 1e4
            options["standardize"] = True
        case "outliers":
            X[:3] *= 300
        case "rare columns":
            X, y = np.c_[X, np.eye(3000, 3, -1)], y + 40 * (np.arange(3000) < 4)
        case "ties":
            X, y = np.sign(X), np.sign(y)
        case "groups and weights":
            data = {"groups": np.arange(3000) // 2, "sample_weight": np.arange(3000) % 5}
        case "no intercept":
            options["fit_intercept"] = False
        case "nothing":
            options = {"fit_intercept": False, "penalty_factor": np.full(6, np.inf)}
    return LassoLOO(**options).fit(X, y, **data), X


@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "offsets",
        "outliers",
        "rare columns",
        "ties",
        "groups and weights",
        "no intercept",
        "nothing",
    ],
)
def test_intervals_equal_their_definition(kind):
    model, X = tall(kind)
    new = np.vstack([X[:40], 0 * X[:1], X[:12] * np.logspace(0, 5, 12)[:, None]])
    jackknife = model._jackknife()
    # The two sides add the same terms in different orders.
    terms = (np.abs(new) @ abs(jackknife.coefs).T + np.abs(jackknife.intercepts)).max(axis=1)
    rounding = 8 * np.finfo(float).eps * (terms + np.abs(jackknife.residuals).max())
    for level in 0.0002, 0.5, 0.9, 0.9995:
        gaps = model.predict_interval(new, level) - by_definition(jackknife, new, level)
        assert (np.abs(gaps) <= rounding[:, None]).all()
    assert_allclose(model.predict_interval(sparse.csr_array(new)), model.predict_interval(new))


def test_few_rows_need_their_prediction():
    model, X = tall("offsets")
    jackknife = model._jackknife()
    found = list(jackknife._contenders(X[:200], np.abs(jackknife.residuals), 2700))
    assert sum(len(new) for new, _, _ in found) == 200
    assert max(len(rows) for _, rows, _ in found) < 150


def test_a_fold_that_the_sample_misses_can_set_a_bound(monkeypatch):
    monkeypatch.setattr(intervals, "_ENTRIES_AT_ONCE", 2)
    coefs, residuals = np.zeros((2500, 2)), np.linspace(0, 1, 2500)
    coefs[:, 0], coefs[1, 1] = 1 + 1e-6 * np.sin(np.arange(2500)), 5
    jackknife = Jackknife(sparse.csr_array(coefs), np.zeros(2500), np.arange(2500), residuals)
    new = np.array([[1.0, 1], [1, -1], [1, 0]])
    bounds = jackknife.interval(new, 0.9996)
    assert_allclose(bounds, by_definition(jackknife, new, 0.9996))
    assert bounds[0, 1] > 6
