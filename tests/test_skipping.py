"""A fit skips what is proved to lie above the minimum, and computes it when it is needed."""

import itertools
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lolars import LassoLOO, PrecisionWarning, SlowFitWarning
from lolars._engine.curve import proof
from lolars._engine.folds import walker
from lolars._runtime import progress

from .engine.solvers import after, forcing
from .support import chosen, exact_kinds, refit, regression

SHAPES = {"square": (90, 90), "wide": (30, 700), "tall": (1500, 12), "grouped": (130, 110)}


def both(kind, X, y, groups=None, **options):
    """Fit with no skipping, and with as much as can be."""
    with forcing("no skipping"):
        whole = kind(**options).fit(X, y, groups=groups)
    with forcing("skipping"):
        return whole, kind(**options).fit(X, y, groups=groups)


def skipped(model):
    return model._model.source.rest_seconds()


@exact_kinds
@pytest.mark.parametrize("shape", SHAPES)
def test_the_choice_and_the_whole_curve_are_the_same(kind, shape):
    X, y = regression(*SHAPES[shape])
    whole, quick = both(kind, X, y, np.arange(len(y)) % 16 if shape == "grouped" else None)
    assert skipped(quick) > 0 == skipped(whole)
    assert_allclose(quick.coef_, whole.coef_, atol=1e-9)
    assert_allclose(quick.loo_residuals_, whole.loo_residuals_, atol=1e-9)
    xs = np.linspace(*whole.curve_.domain, 300)
    floor = quick._model.source.floor(xs if whole.parameter_ == "t" else -xs)
    assert (floor <= whole.curve_(xs) * (1 + 1e-12)).all()
    for x in xs[[200, 3, 297, 100]]:
        assert_allclose(quick.residuals(x), whole.residuals(x), atol=1e-7)
    assert_allclose(quick.curve_.domain, whole.curve_.domain, rtol=1e-9)
    assert_allclose(quick.curve_.breakpoints, whole.curve_.breakpoints, rtol=1e-7)
    slopes = whole.curve_.derivative(xs[1:-1])
    assert_allclose(quick.curve_.derivative(xs[1:-1]), slopes, rtol=1e-6, atol=1e-9)
    assert skipped(quick) == 0


def test_folds_that_join_in_a_skipped_stretch_match_refits():
    X, y = regression(60, 50)
    with forcing("anchors", "skipping") as ran:
        model = LassoLOO().fit(X, y)
        ran.clear()
        penalty = 0.002 * model.lambda_
        residuals = model.residuals(penalty)
    assert ran["joins on anchors"] and not ran["own paths"]
    for row in range(0, 60, 12):
        others = np.arange(60) != row
        prediction = refit(X[others], y[others], penalty).predict(X[[row]])[0]
        assert residuals[row] == pytest.approx(y[row] - prediction, abs=1e-7)


def test_a_row_of_leverage_one_joins_on_the_anchors():
    X, y = regression(60, 20)
    X[:, 5], y[7] = 9 * (np.arange(60) == 7), y[7] + 8
    whole, quick = both(LassoLOO, X, y)
    assert quick.coef_[5]
    with forcing("anchors") as ran:
        coefs = quick.fold_coefficients()[0].toarray()
    assert ran["joins on anchors"] and not ran["own paths"]
    assert coefs[7, 5] == 0
    assert_allclose(quick.loo_residuals_, whole.loo_residuals_, atol=1e-9)


@exact_kinds
def test_a_minimum_beyond_a_rise_of_the_curve_is_found(kind):
    # Only the small difference of two columns explains y, and it enters after all the noise.
    rng = np.random.default_rng(0)
    X, faint = rng.normal(size=(120, 50)), rng.normal(size=120)
    X[:, 1] = X[:, 0] + 0.01 * faint
    y = 2 * X[:, 2] + faint + 0.05 * rng.normal(size=120)
    whole, quick = both(kind, X, y)
    assert kind(early_exit=0.1).fit(X, y).loo_mse_ > 50 * quick.loo_mse_
    assert skipped(quick)
    assert chosen(quick) == pytest.approx(chosen(whole), rel=1e-9)


ROUTINE = {
    "summary": lambda model, X: model.summary(),
    "intervals": lambda model, X: model.predict_interval(X[:3]),
    "verify": lambda model, X: model.verify(),
    "pickle": lambda model, X: pickle.loads(pickle.dumps(model)).predict(X),
    "the curve at the choice": lambda model, X: model.curve_(chosen(model)),
}


@exact_kinds
@pytest.mark.parametrize("options", [{}, {"select": "1se"}, {"within": 0.02}])
def test_nothing_routine_walks_the_rest(kind, options):
    X, y = regression(150, 150)
    model = kind(**options).fit(X, y)
    rest = skipped(model)
    assert sum(chunk.n_pieces for chunk in model._model.source.known) < 150 * 100
    for name, use in ROUTINE.items():
        use(model, X)
        assert skipped(model) == rest > 0, name


def test_threads_share_the_work_on_demand():
    whole, quick = both(LassoLOO, *regression(90, 90))
    xs = np.random.default_rng(0).permutation(np.geomspace(1e-3, 1, 24) * whole.curve_.domain[1])
    jobs = [*(lambda x=x: quick.curve_(x) for x in xs), lambda: quick.curve_.minima()[1].min()]
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda job: job(), jobs))
    assert_allclose(found, [*whole.curve_(xs), whole.loo_mse_], rtol=1e-9)


def test_ctrl_c_on_demand_leaves_the_curve_sound(monkeypatch):
    whole, quick = both(LassoLOO, *regression(90, 90))
    calls = itertools.count()

    def interrupt(*_):
        if next(calls) % 2:
            raise KeyboardInterrupt

    after(monkeypatch, walker.FoldWalker, "walk", interrupt)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            quick.curve_.minima()
    monkeypatch.undo()
    assert_allclose(quick.curve_.minima(), whole.curve_.minima(), rtol=1e-7)


def test_precision_that_ends_in_a_skipped_stretch_is_reported_then(monkeypatch):
    X, y = regression(90, 90)
    with forcing("own paths", "skipping"):
        model = LassoLOO().fit(X, y)
        end = 0.01 * model.lambda_

        def exhaust(walked, data, points, stops, *_):
            if stops[-1][0] > -end:
                walked.limit = -end

        after(monkeypatch, walker, "walk_folds", exhaust)
        with (
            pytest.warns(PrecisionWarning, match=f"lambda = {end:.6g}"),
            pytest.raises(ValueError, match="ends early"),
        ):
            model.curve_(0.5 * end)
        with warnings.catch_warnings(action="error"):
            assert not model.curve_.complete
            assert model.curve_.domain[0] == model.curve_.breakpoints[0] == end


@pytest.fixture
def slow_clock(monkeypatch):
    """Every look at the clock finds it a quarter of an hour later."""
    monkeypatch.setattr(progress, "monotonic", itertools.count(0, 900).__next__)


def test_a_long_fit_warns_once_with_an_estimate_and_the_remedy(slow_clock):
    X, y = regression(200, 200)
    with pytest.warns(SlowFitWarning) as caught:
        model = LassoLOO(n_jobs=1).fit(X, y)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert re.search(r"about \d+ (s|min) more.*early_exit", str(caught[0].message))
    with pytest.warns(SlowFitWarning, match="skipped this part"):
        model.curve_.minima()
    with warnings.catch_warnings(action="error"):
        LassoLOO(n_jobs=1, early_exit=0.01).fit(X, y)


def test_a_forecast_is_made_only_once_it_is_needed_and_allows_for_the_work_done(monkeypatch):
    now, guesses = [0.0], []
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    wait = progress.Progress(advice="Stop early.")
    wait.expect(lambda: guesses.append(now[0]) or 50.0)
    now[0] = 1.0
    wait.advance(1.0)
    assert guesses == []
    now[0] = 10.0
    with pytest.warns(SlowFitWarning, match="about 40 s more. Stop early"):
        wait.advance(9.0)
    assert guesses == [10.0]


def test_a_short_fit_does_not_warn():
    with warnings.catch_warnings(action="error"):
        assert LassoLOO().fit(*regression(100, 100)).coef_.any()


@exact_kinds
def test_outlying_folds_that_mislead_the_search_go_ahead_of_it(kind, monkeypatch):
    X, y = regression(600, 30)
    y += X @ np.full(30, 0.3)
    X[:2, 20:] += 300 * np.random.default_rng(0).normal(size=(2, 10))
    scouts = []
    after(monkeypatch, proof.Guide, "outliers", lambda folds, *_: scouts.extend(folds))
    whole, quick = both(kind, X, y)
    assert {0, 1} & set(scouts) and len(scouts) < 20
    assert_allclose(quick.coef_, whole.coef_, atol=1e-9)
    xs = np.linspace(*whole.curve_.domain, 100)
    assert_allclose(quick.curve_(xs), whole.curve_(xs), rtol=1e-8)


def test_a_level_that_a_second_walk_misses_by_rounding_leaves_the_minimum():
    X = np.random.default_rng(6).normal(size=(200, 1000))
    y = X[:, :12].sum(axis=1)
    model = LassoLOO(select="1se", store_curve=False).fit(X, y)
    assert model.coef_ == pytest.approx(1.0 * (np.arange(1000) < 12), abs=1e-7)
