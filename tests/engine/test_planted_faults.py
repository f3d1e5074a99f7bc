"""The checks can fail: the engine is given a slightly wrong problem, and they must notice."""

from dataclasses import replace

import numpy as np
import pytest

from lolars._estimators import on_curve
from lolars._results.verification import Conditions
from tests.generators import Case, correlated, low_rank, near_copies, powers, response

from .audit import Tally, both_modes, check_fold, fit, oracle_of

ROWS = 20
DESIGNS = {
    "correlated": lambda rng: correlated(rng, ROWS, 6),
    "low rank": lambda rng: low_rank(rng, ROWS, 6, 1e-7),
    "near copies": lambda rng: near_copies(rng, ROWS, 6, 1e-7),
    "powers": lambda rng: powers(rng, ROWS, 9),
}
designs = pytest.mark.parametrize("design", DESIGNS)


def wrong_row(sample):
    """Row 5 goes a thousandth of the way to row 6, which keeps every near dependence."""
    X = sample.X.copy()
    X[5] += 1e-3 * (X[6] - X[5])
    return replace(sample, X=X)


def wrong_last_digits(sample):
    X = sample.X.copy()
    X[5] *= 1 + 1e-9 * np.arange(X.shape[1]) ** 2
    return replace(sample, X=X)


def wrong_penalty(sample):
    """Weights of n / (n − 1) are a penalty of (n − 1) / n."""
    return replace(sample, weights=np.full(ROWS, ROWS / (ROWS - 1)))


def fitted(design, parameter, monkeypatch, fault=None):
    """Return a case, and its model in the middle of the path's last segment."""
    reduce_problem = on_curve.reduce_problem

    def with_fault(sample, *arguments, **settings):
        return replace(reduce_problem(fault(sample), *arguments, **settings), sample=sample)

    if fault is not None:
        monkeypatch.setattr(on_curve, "reduce_problem", with_fault)
    rng = np.random.default_rng(0)
    X = DESIGNS[design](rng)
    case = Case(X, response(rng, X, smooth=True), ill_conditioned=design != "correlated")
    model, _ = fit(case, parameter)
    low, high = model.curve_.domain
    knots = model.path_.ts if parameter == "t" else model.path_.lambdas
    x = np.clip(knots[(low <= knots) & (knots <= high)][-2:].mean(), low, high)
    return case, model.at(x), x


def audit_folds(case, model, x):
    oracle, tally = oracle_of(case), Tally()
    for index in range(ROWS):
        check_fold(model, oracle, index, [x], tally, case.ill_conditioned)
    return tally


def assert_caught(case, model, x):
    with pytest.raises(AssertionError, match="off by"):
        audit_folds(case, model, x)
    assert not model.verify("all").ok


@both_modes
@designs
def test_without_a_fault_both_pass(design, parameter, monkeypatch):
    case, model, x = fitted(design, parameter, monkeypatch)
    assert audit_folds(case, model, x).compared == ROWS
    assert model.verify("all").ok


@both_modes
@designs
def test_a_wrong_row(design, parameter, monkeypatch):
    assert_caught(*fitted(design, parameter, monkeypatch, wrong_row))


@designs
def test_a_penalty_scaled_by_the_number_of_rows(design, monkeypatch):
    assert_caught(*fitted(design, "lambda", monkeypatch, wrong_penalty))


def test_a_fault_that_matters_only_because_the_columns_are_nearly_dependent(monkeypatch):
    assert_caught(*fitted("low rank", "lambda", monkeypatch, wrong_last_digits))


def test_least_squares_under_a_slack_t_passes_however_its_coefficients_are_rounded(monkeypatch):
    _, model, _ = fitted("low rank", "lambda", monkeypatch)
    end, problem, rng = model.at(0.0), model._model.problem, np.random.default_rng(0)
    conditions = Conditions(problem.sample, problem.options)
    for _ in range(20):
        coef = np.nextafter(end.coef_, rng.choice([-np.inf, np.inf], len(end.coef_)))
        given = coef, end.intercept_, conditions.weights, None, 1.2 * end.t_
        assert conditions.violation(*given) < 1e-7


@designs
def test_folds_that_stop_short_of_their_t(design, monkeypatch):
    _, model, x = fitted(design, "t", monkeypatch)
    short = model.at(0.95 * x)
    short._model.norm = x
    assert not short.verify("all").ok
