"""Summaries, intervals and plots of a fit that skipped part of its curve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lolars import LassoLOO, plot
from lolars._engine.curve import planner
from lolars.plot import _known
from tests.drawing import axes, legend, line, render, sample

pytestmark = pytest.mark.filterwarnings("error")
X, Y = sample(70, 70)
Y = Y + 3 * X[:, 2]


@pytest.fixture(params=["lambda", "t"])
def fits(request, monkeypatch):
    """Return a fit whose rest counts as slow, and one that skipped nothing."""
    monkeypatch.setattr(planner, "WORTH_A_ROUND", np.inf)
    walked = LassoLOO(parameter=request.param).fit(X, Y)
    monkeypatch.setattr(planner, "WORTH_A_ROUND", 0)
    model = LassoLOO(parameter=request.param).fit(X, Y)
    monkeypatch.setattr(_known, "_QUICK_SECONDS", rest(model) / 10)
    return model, walked


def rest(model):
    return model._model.source.rest_seconds()


def test_nothing_routine_walks_the_rest(fits):
    model, walked = fits
    before = rest(model)
    assert model.summary() == walked.summary()
    assert_allclose(model.predict_interval(X), walked.predict_interval(X), atol=1e-9)
    assert model.verify().ok and model.fold_coefficients()[0].nnz
    plot.coefficients(model, axes())
    plot.predictions(model, axes())
    assert rest(model) == before > 0
    plot.curve(model, axes(), derivative=True, events=True)
    assert "not computed" in legend(plot.residuals(model, axes()))
    assert before > rest(model) > before / 2


@pytest.mark.parametrize("against", ["lambda", "t"])
def test_the_curve_is_exact_around_the_minimum_and_bounded_beyond(fits, against):
    model, walked = fits

    def true_errors(x):
        if against == model.parameter_:
            return walked.curve_(x)
        if against == "t":
            return walked.curve_([walked.path_.at(t=each).lambda_ for each in x])
        return walked.curve_([walked.path_.at(lambda_=each).t for each in x])

    ax = plot.curve(model, axes(), against=against)
    x, y = line(ax, "exact")[:, 1::10]
    exact, chosen = ~np.isnan(y), model.t_ if against == "t" else model.lambda_
    assert x[exact].min() < chosen < x[exact].max() and not exact.all()
    assert_allclose(y[exact], true_errors(x[exact]), rtol=1e-8)
    x, floor = line(ax, "proved floor")
    x, floor = x[~np.isnan(floor)], floor[~np.isnan(floor)]
    assert (model.loo_mse_ < floor).all() and (floor <= true_errors(x)).all()
    marked = true_errors(line(ax, "local minimum")[0])
    assert np.isclose(marked[:, None], walked.curve_.minima()[1], rtol=1e-8).any(axis=1).all()
    assert "proved floor" in render(ax)


@pytest.mark.parametrize("reason", ["asked", "quick"])
def test_all_of_it_is_drawn_if_asked_for_or_quick(fits, reason, monkeypatch):
    model, walked = fits
    if reason == "quick":
        monkeypatch.setattr(_known, "_QUICK_SECONDS", rest(model))
    ax = plot.curve(model, axes(), whole=reason == "asked")
    x, y = line(ax, "exact")
    assert_allclose(y, walked.curve_(x), rtol=1e-8)
    assert_allclose(ax.get_xlim(), plot.curve(walked, axes()).get_xlim(), rtol=1e-8)
    assert not any("floor" in label for label in legend(ax))
