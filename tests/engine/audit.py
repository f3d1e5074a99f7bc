"""Comparing a fit with the oracle. Every check raises an AssertionError that says what differs."""

import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from lolars import LassoALO, LassoLOO, LeverageWarning, PrecisionWarning, SlowFitWarning
from tests.active_set import Uncertified
from tests.oracle import Oracle

# Held-out errors must be the true ones to this share of y's standard deviation,
TOLERANCE = 1e-8
# or to this share if the case is ill-conditioned. Nothing passes beyond it.
LIMIT = 1e-5
# The optimality conditions must hold to this share of |x_j| |y|.
OPTIMALITY = 1e-9

VERDICTS = REFIT, EXACT, ANOTHER, NEAR = (
    "equal to the refit in double precision",
    "equal to the exact refit",
    "equal to another exact solution",
    "within 1e-5 of an exact solution",
)

both_modes = pytest.mark.parametrize("parameter", ["lambda", "t"])


@dataclass
class Tally:
    """How comparisons were settled, and the worst error of them all."""

    counts: Counter = field(default_factory=Counter)
    worst: float = 0.0

    def add(self, other):
        self.counts.update(other.counts)
        self.worst = max(self.worst, other.worst)

    @property
    def compared(self):
        return sum(self.counts[verdict] for verdict in VERDICTS)


def oracle_of(case):
    return Oracle(case.X, case.y, case.sample_weight, case.groups, **case.options)


def point(model, x):
    """Return a value of the model's parameter as the keyword that paths and refits take."""
    return {"t" if model.parameter_ == "t" else "lambda_": float(x)}


def estimator(case, parameter, **settings):
    """Make the estimator in λ, in t or for "alo"."""
    settings = {"n_jobs": 1, **case.options, **settings}
    return LassoALO(**settings) if parameter == "alo" else LassoLOO(parameter=parameter, **settings)


def fit(case, parameter="lambda", **settings):
    """Fit, and finish the curve. Precision may run out only if the case is ill-conditioned."""
    model = estimator(case, parameter, **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        for harmless in LeverageWarning, SlowFitWarning:
            warnings.simplefilter("ignore", harmless)
        warnings.simplefilter("always", PrecisionWarning)
        model.fit(case.X, case.y, case.sample_weight, case.groups)
        assert len(model.curve_.breakpoints)
    ended = any("Precision ran out" in str(each.message) for each in caught)
    if caught and not case.ill_conditioned:
        oracle = oracle_of(case)
        ends = (oracle.fold(index).refit(lambda_=0) for index in range(oracle.n_folds))
        assert any(end.nearly_singular for end in ends), f"with no cause: {caught[0].message}"
        case.ill_conditioned = True
    if ended or model.early_exit is None:
        assert model.curve_.complete == (not ended), "the warning and `complete` disagree"
    return model, ended


def positions(model, rng, count):
    """Return the curve's far end, and random breakpoints and points between them."""
    knots = model.curve_.breakpoints
    places = rng.integers(max(len(knots) - 1, 1), size=count - 1)
    shares = rng.random(count - 1) * (rng.random(count - 1) < 0.75)
    inner = knots[places] + shares * (knots[np.minimum(places + 1, len(knots) - 1)] - knots[places])
    if model.parameter_ == "lambda":
        return np.append(knots[0], inner)
    return np.append(knots[-1] * (1 + model.curve_.complete * rng.integers(2)), inner)


def check_fold(model, oracle, index, xs, tally, ill_conditioned=False):
    """Check one fold's held-out errors at the values xs.

    A refit in double precision can only confirm an error, and only if the case is well-conditioned:
    otherwise it may share the engine's mistake. Exact refits settle everything else.
    """
    fold, exact = oracle.fold(index), None
    assert fold.determined, f"fold {index} leaves an unpenalised coefficient open, but was fitted"
    for x, errors in zip(xs, model.residuals(xs)[fold.held].T, strict=True):
        at, refit, guess, gap, verdict = point(model, x), None, None, np.inf, REFIT
        assert np.isfinite(errors).all(), f"fold {index} at {at}: errors {errors}"
        with suppress(Uncertified):
            refit = fold.refit(**at)
            guess, gap = refit.signs, np.abs(errors - refit.errors).max() / oracle.y_scale
        if ill_conditioned or not gap <= TOLERANCE:
            exact = exact or oracle.exact.fold(index)
            verdict, gap = EXACT, _gap(exact, errors, exact.errors(guess, **at))
        if gap > TOLERANCE:
            gap = _gap(exact, errors, exact.nearest_errors(errors, guess, **at))
            verdict = ANOTHER if gap <= TOLERANCE else NEAR
        delicate = ill_conditioned or (gap > TOLERANCE and refit and refit.nearly_singular)
        limit = LIMIT if delicate else TOLERANCE
        assert gap <= limit, f"fold {index} at {at}: off by {gap:.3g} sd(y)"
        tally.counts[verdict] += 1
        tally.worst = max(tally.worst, gap)


def _gap(exact, errors, true):
    gaps = np.abs(errors - true)
    return gaps[exact.predictable].max(initial=0) / exact.problem.oracle.y_scale


def check_fold_models(model, oracle, folds=None, ill_conditioned=False):
    """Check that the folds' coefficients are optimal and give the held-out errors."""
    at = point(model, model.t_ if model.parameter_ == "t" else model.lambda_)
    with warnings.catch_warnings(action="error", category=PrecisionWarning):
        coefs, intercepts = model.fold_coefficients()
    assert coefs.shape == (oracle.n_folds, oracle.X.shape[1])
    for index in range(oracle.n_folds) if folds is None else folds:
        coef, held = coefs[[index]].toarray()[0], oracle.owner == index
        breach = oracle.violation(coef, intercepts[index], fold=index, **at)
        assert breach <= OPTIMALITY, f"fold {index} at {at}: conditions breached by {breach:.3g}"
        errors, rounding = oracle.errors_of(coef, intercepts[index])
        gap = (np.abs(errors - model.loo_residuals_) - rounding)[held].max() / oracle.y_scale
        limit = LIMIT if ill_conditioned else TOLERANCE
        assert gap <= limit, f"fold {index} at {at}: its model is off by {gap:.3g}"


def check_path(path, oracle, rng=None, count=None):
    """Check the optimality conditions at knots and midway between them: all, or a sample."""
    assert (np.diff(path.lambdas) < 0).all(), "the path's λ does not descend"
    penalties = np.concatenate([path.lambdas, (path.lambdas[1:] + path.lambdas[:-1]) / 2])
    if count is not None:
        penalties = np.append(path.lambdas[-1], rng.permutation(penalties)[: count - 1])
    for penalty in penalties.tolist():
        solution = path.at(lambda_=penalty)
        breach = oracle.violation(solution.coef, solution.intercept, lambda_=penalty)
        assert breach <= OPTIMALITY, f"path at λ = {penalty}: conditions breached by {breach:.3g}"


def check_curve(model, oracle, xs):
    """Check that the curve is the rows' mean square, and that the choice is no worse anywhere."""
    expected = oracle.mean_square(model.residuals(xs))
    room = TOLERANCE * np.sqrt(expected) * (oracle.y_scale + np.sqrt(expected))
    # The curve is a running sum from the empty model's error, so it has that error's rounding.
    empty = model.curve_(model.curve_.domain[model.parameter_ == "lambda"])
    room += 1e-12 * max(empty, oracle.y_scale**2)
    values = model.curve_(xs)
    assert (np.abs(values - expected) <= room).all(), f"curve {values}, rows {expected} at {xs}"
    assert (model.loo_mse_ <= expected + room).all(), f"chose {model.loo_mse_} over {expected}"
    assert model.loo_mse_ == pytest.approx(oracle.mean_square(model.loo_residuals_), 1e-9, 0)


def audit(case, parameter, *, folds=None, points=4, knots=None, models=True, seed=0, **settings):
    """Fit a case and check its path, its curve and its folds (all, or this many at random).

    Returns the model, which is None if the fit was rightly refused, and a tally.
    """
    rng, oracle, tally = np.random.default_rng(seed), oracle_of(case), Tally()
    try:
        model, exhausted = fit(case, parameter, **settings)
    except ValueError as error:
        if spike := re.search(r"in row (\d+), column (\d+), which swamps", str(error)):
            row, column = map(int, spike.groups())
            rest = case.X[(oracle.owner != oracle.owner[row]) & (oracle.weights > 0), column]
            assert rest.any() and np.ptp(rest) < 1e-10 * abs(case.X[row, column]), error
        elif "cannot be predicted when it is left out" in str(error):
            assert not all(oracle.fold(index).determined for index in range(oracle.n_folds)), error
        elif "sample_weight is almost all on" in str(error):
            heaviest = np.bincount(oracle.owner, oracle.weights).max()
            assert heaviest > (1 - 2e-11) * oracle.weights.sum(), error
        else:
            raise
        tally.counts["rightly refused"] += 1
        return None, tally
    tally.counts["ended for precision"] += exhausted
    if any("Some columns are left out" in note for note in model.notes_):
        assert case.ill_conditioned, "columns were left out of a well-conditioned problem"
        factors = model._model.source.problem.options.factors
        oracle = oracle_of(replace(case, options=case.options | {"penalty_factor": factors}))
        tally.counts["faint columns left out"] += 1
    check_path(model.path_, oracle, rng, knots)
    chosen = rng.permutation(oracle.n_folds)[:folds]
    xs = positions(model, rng, 1 + len(chosen) * (points - 1))
    check_curve(model, oracle, xs)
    if len(chosen) < oracle.n_folds:
        # The fold with the largest error at the far end is the likeliest to be awkward.
        chosen[0] = oracle.owner[np.abs(model.residuals(xs[0])).argmax()]
    for index, own in zip(chosen, xs[1:].reshape(len(chosen), -1), strict=True):
        check_fold(model, oracle, index, np.append(xs[0], own), tally, case.ill_conditioned)
    if models:
        there = model.at(rng.choice(xs[:4]))
        check_fold_models(there, oracle, chosen, case.ill_conditioned)
    return model, tally


def approximate_errors(oracle, penalty, signs, rows):
    """Return ALO's errors by definition: each row's refit keeps these signs of the terms."""
    active = np.flatnonzero(signs)
    X, y = np.column_stack([oracle.table[:, active], oracle.free]), oracle.table[:, -1]
    ridge, pull = np.zeros((2, X.shape[1]))
    ridge[: len(active)], pull[: len(active)] = oracle.ridge[active], penalty * signs[active]
    errors = []
    for row in rows:
        root = np.sqrt(oracle.weights * (np.arange(len(y)) != row))
        q, r = np.linalg.qr(np.vstack([root[:, None] * X, np.diag(np.sqrt(ridge))]))
        coef = np.linalg.solve(r, (root * y) @ q[: len(y)] - np.linalg.solve(r.T, pull))
        errors.append(y[row] - X[row] @ coef)
    return np.array(errors)


def signs_at(oracle, penalty):
    """Return the signs of the terms in a refit to all rows."""
    return oracle.full.refit(lambda_=penalty).signs
