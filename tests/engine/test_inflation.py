"""Inflated residuals lie under the held-out errors of refits, and prove the same minimum."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lolars import LassoLOO
from lolars._engine.curve import bonus
from lolars._engine.curve.floor import Residuals
from lolars._engine.curve.inflation import Inflation
from lolars._runtime.workers import Workers
from tests import generators
from tests.support import regression

from . import stored
from .audit import both_modes, estimator, oracle_of, point
from .skipping import RULES, check_skipping
from .solvers import forcing
from .test_solvers import draw

OPTIONS = {
    "plain": {},
    "positive": {"positive": True},
    "ridge": {"ridge": 3.0},
    "no intercept": {"fit_intercept": False},
}


def bounds_and_errors(case, parameter, length):
    """Yield w |r|, |r| and |e| in the middle of some windows of this many cells."""
    with forcing("skipping"):
        model = estimator(case, parameter).fit(case.X, case.y)
    source, oracle = model._model.source, oracle_of(case)
    data, cuts = source.problem.data, source._cuts
    residuals = Residuals(data, cuts, Workers())
    inflation = Inflation(data, residuals, parameter == "t", cuts.n_cells, Workers(), lambda: None)
    for first in range(1, cuts.n_cells - length, 2):
        window = first, first + length
        wanted = np.zeros(data.n_folds, bool), np.full(length, math.inf)
        found = inflation.inflate(window, *wanted)
        where = point(model, abs(cuts.positions[first + length // 2]))
        plain = np.abs(residuals.at(first + length // 2))
        yield np.sqrt(1 + found.gains) * plain, plain, np.abs(oracle.residuals(**where))


@both_modes
@pytest.mark.parametrize("length", [1, 4])
@pytest.mark.parametrize("options", OPTIONS)
def test_every_row_is_bounded_and_much_of_the_excess_is_found(parameter, length, options):
    case = draw((30, 24), "gaussian")
    case.options.update(OPTIONS[options])
    bounds, plain, errors = np.hstack(list(bounds_and_errors(case, parameter, length)))
    assert (bounds <= errors + 1e-9 * case.y.std()).all()
    assert (bounds**2 - plain**2).sum() > 0.3 / length * (errors**2 - plain**2).sum()


@both_modes
@pytest.mark.parametrize("options", OPTIONS)
def test_every_row_of_wide_data_is_bounded(parameter, options):
    case = draw((20, 60), "gaussian")
    case.options.update(OPTIONS[options], penalty_factor=np.geomspace(5, 0.2, 60))
    bounds, plain, errors = np.hstack(list(bounds_and_errors(case, parameter, 2)))
    assert (bounds <= errors + 1e-9 * case.y.std()).all()
    assert (bounds**2).sum() > 1.1 * (plain**2).sum()


def check_layers_beside_inflation(parameter, **options):
    X, y = regression(120, 900)
    with forcing("no skipping"):
        whole = LassoLOO(parameter=parameter, **options).fit(X, y)
        curve = LassoLOO(parameter=parameter).fit(X, y).curve_
    with forcing("own paths", "skipping") as ran:
        model = LassoLOO(parameter=parameter, **options).fit(X, y)
    assert ran["inflation beside layers"] and ran["folds on inflation"]
    xs = np.linspace(*curve.domain, 5000)
    floor = model._model.source.floor(xs if parameter == "t" else -xs)
    assert (floor <= curve(xs) * (1 + 1e-12)).all(), "the floor is over the curve"
    assert_allclose(model.loo_residuals_, whole.loo_residuals_, atol=1e-9)


@both_modes
@pytest.mark.parametrize("options", [{}, {"store_curve": False, "select": "1se"}])
def test_folds_and_inflated_residuals_prove_wide_data_together(parameter, options):
    check_layers_beside_inflation(parameter, **options)


def test_folds_that_are_forgotten_leave_no_floor_for_a_bonus_to_add_to():
    with forcing("own paths", "skipping"):
        curve = LassoLOO(store_curve=False).fit(*regression(60, 300))._model.source._lazy
    plain = curve._residuals.floor
    forgotten = [each for each in curve._intervals if not each.walked.any()]
    assert (curve._floor > plain).mean() > 0.5
    assert sum(each.last - each.first for each in forgotten) > len(plain) / 2
    for each in forgotten:
        assert np.array_equal(each.floor, plain[each.first : each.last])


def test_a_row_that_counts_both_as_walked_and_as_inflated_is_noticed(monkeypatch):
    def twice(self, interval, last, workers):
        renew(self, replace(interval, walked=np.zeros_like(interval.walked)), last, workers)

    renew = bonus.Bonus.renew
    monkeypatch.setattr(bonus.Bonus, "renew", twice)
    with pytest.raises(AssertionError, match="floor is over"):
        check_layers_beside_inflation("lambda")


@both_modes
@pytest.mark.parametrize("rule", RULES)
def test_no_choice_changes(parameter, rule):
    with forcing("inflation") as ran:
        assert check_skipping(draw((40, 30)), parameter, rule).counts["choices compared"]
    assert ran["inflation"]


@both_modes
@pytest.mark.parametrize("design", generators.ILL_CONDITIONED)
def test_the_floor_holds_on_nearly_dependent_columns(parameter, design):
    case = draw((40, 14), design.__name__)
    case.ill_conditioned = True
    with forcing("inflation") as ran:
        check_skipping(case, parameter, "min")
    assert ran["inflation"]


def test_a_coefficient_of_mere_rounding_has_no_sign():
    case, _ = stored.load("a-tied-column-stays-active-at-zero")
    with forcing("inflation") as ran:
        assert check_skipping(case, "lambda", "min").counts["choices compared"]
    assert ran["inflation"]


def test_a_floor_that_is_too_high_is_noticed(monkeypatch):
    def spoiled(*given):
        found = inflate(*given)
        return replace(found, bonus=2 * found.bonus)

    inflate = Inflation.inflate
    monkeypatch.setattr(Inflation, "inflate", spoiled)
    with forcing("inflation"), pytest.raises(AssertionError, match="floor"):
        check_skipping(draw((40, 30)), "lambda", "min")


@both_modes
def test_a_default_fit_inflates_by_itself_whatever_the_threads(parameter):
    X, y = regression(600, 300)
    with forcing("no skipping"):
        whole = LassoLOO(parameter=parameter).fit(X, y)
    with forcing() as ran:
        one, three = (LassoLOO(parameter=parameter, n_jobs=n).fit(X, y) for n in (1, 3))
    assert ran["inflation"]
    assert np.array_equal(one.loo_residuals_, three.loo_residuals_)
    assert one.loo_mse_ == pytest.approx(whole.loo_mse_, rel=1e-10)
    xs = np.linspace(*whole.curve_.domain, 2000)
    assert (one._model.source.floor(xs if parameter == "t" else -xs) <= whole.curve_(xs)).all()


@pytest.mark.parametrize("options", OPTIONS)
def test_a_tableau_that_is_swept_on_gives_the_residuals_of_the_path(options):
    X, y = regression(90, 80)
    source = LassoLOO(**OPTIONS[options]).fit(X, y)._model.source
    data, cells, rows = source.problem.data, source._cuts.n_cells, np.arange(1, 90, 2)
    residuals = Residuals(data, source._cuts, Workers())
    inflation, tableaus = Inflation(data, residuals, False, cells, Workers(), lambda: None), set()
    for first in range(2, cells - 12, 3):
        window = inflation._window((first, first + 3))
        tableaus.add(window.tableau)
        direct = residuals.at_knots(first, first + 3, rows)
        assert_allclose(window.at_knots(rows), direct, rtol=0, atol=1e-11 * y.std())
    assert len(tableaus) <= 3 and all(tableau.has_rows for tableau in tableaus)
