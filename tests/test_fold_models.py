"""What follows from the folds' own models: intervals, stability, influence, summary, verify."""

import math
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from lolars import LassoALO, LassoLOO, PrecisionWarning
from lolars._engine.folds.retrace import retrace
from lolars._results import fold_models
from lolars._select import source
from tests.support import all_kinds, by_t, exact_kinds, refit_folds, regression

N = 29
WEIGHTS = np.random.default_rng(0).integers(0, 4, N).astype(float)
GROUPS = np.random.default_rng(1).choice(list("gfedcba"), N)
samplings = pytest.mark.parametrize(
    ("weights", "groups"),
    [(None, None), (WEIGHTS, None), (None, GROUPS), (WEIGHTS, GROUPS)],
    ids=["rows", "weights", "groups", "both"],
)
OPTIONS = [
    {},
    {"fit_intercept": False},
    {"standardize": True},
    {"standardize": True, "fit_intercept": False},
    {"positive": True},
    {"ridge": 2.0},
    {"penalty_factor": [0, 1, 2, np.inf, 0.5, 1, 1, 0]},
    {"penalty_matrix": np.diff(np.eye(8), axis=0)},
    {"penalty_matrix": np.diff(np.eye(8), 2, axis=0), "standardize": True},
    {"positive": True, "ridge": 0.3, "standardize": True, "penalty_factor": {1: 0, 2: 3}},
    {"select": "1se"},
    {"select": "average"},
    {"select": "average", "store_curve": False, "early_exit": 0.3},
]
each_option = pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))


def fold_of_row(groups):
    return np.arange(N) if groups is None else np.unique(groups, return_inverse=True)[1]


@samplings
def test_fold_models_and_what_they_give_match_refits(weights, groups):
    X, y = regression(N)
    model = LassoLOO().fit(X, y, weights, groups)
    coefs, intercepts = refit_folds(X, y, model.lambda_, weights, groups)
    # A minimum often lies on a fold's knot, where coordinate descent leaves rounding for a 0.
    coefs[np.abs(coefs) < 1e-11] = 0
    found, found_intercepts = model.fold_coefficients()
    assert isinstance(found, sparse.csr_array)
    assert found.nnz == np.count_nonzero(coefs) < coefs.size
    assert_allclose(found.toarray(), coefs, atol=1e-9)
    assert_allclose(found_intercepts, intercepts, atol=1e-9)

    folds, weights = fold_of_row(groups), np.ones(N) if weights is None else weights
    real = np.bincount(folds, weights) > 0
    assert_allclose(model.selection_frequency(), (coefs[real] != 0).mean(axis=0))
    changes = X @ coefs.T + intercepts - model.predict(X)[:, None]
    influence = np.sqrt(np.average(changes**2, axis=0, weights=weights))
    assert_allclose(model.influence(), influence[folds], atol=1e-9)


@samplings
@pytest.mark.parametrize("level", ["0.5", "0.8", "0.9"])
def test_intervals_are_the_jackknife_plus(weights, groups, level):
    X, y = regression(N + 5)
    X, y, new = X[:N], y[:N], X[N:]
    model = LassoLOO().fit(X, y, weights, groups)
    coefs, intercepts = refit_folds(X, y, model.lambda_, weights, groups)
    rows = np.arange(N) if weights is None else np.flatnonzero(weights)
    folds = fold_of_row(groups)[rows]
    margins = np.abs(y[rows] - (X[rows] * coefs[folds]).sum(axis=1) - intercepts[folds])
    low = math.floor((1 - Fraction(level)) * (len(rows) + 1))
    high = math.ceil(Fraction(level) * (len(rows) + 1))
    expected = [
        (sorted(guesses - margins)[low - 1], sorted(guesses + margins)[high - 1])
        for guesses in new @ coefs[folds].T + intercepts[folds]
    ]
    assert_allclose(model.predict_interval(new, float(level)), expected, atol=1e-8)


def test_intervals_are_infinite_when_rows_are_too_few_for_the_level():
    X, y = regression(9, 3)
    assert np.isfinite(LassoLOO().fit(X, y).predict_interval(X)).all()
    assert_array_equal(LassoLOO().fit(X[:8], y[:8]).predict_interval(X[:1]), [[-np.inf, np.inf]])


def test_intervals_of_many_rows_are_those_of_each_row():
    X, y = regression(1500, 4)
    model = LassoLOO().fit(X, y)
    some = [0, 700, 1499]
    assert_allclose(model.predict_interval(X)[some], model.predict_interval(X[some]))


@pytest.mark.parametrize("level", [0, 1, 90, -0.1, np.nan, "0.9", None, True])
def test_a_bad_level_is_named(level):
    X, y = regression()
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        LassoLOO().fit(X, y).predict_interval(X, level)


@all_kinds
@each_option
def test_fold_models_give_the_held_out_predictions_and_pass_verify(kind, options):
    X, y = regression(N)
    cases = [(None, None), (WEIGHTS, None)]
    if isinstance(kind(), LassoLOO):
        cases.append((WEIGHTS, GROUPS))
    for weights, groups in cases:
        model = kind(**options).fit(X, y, weights, groups)
        coefs, intercepts = model.fold_coefficients()
        folds = fold_of_row(groups)
        predictions = (coefs.toarray()[folds] * X).sum(axis=1) + intercepts[folds]
        assert_allclose(model.loo_predictions_, predictions, atol=1e-9)
        check = model.verify()
        assert check.ok
        assert check.worst < 1e-10


def test_folds_share_t():
    model = by_t().fit(*regression())
    assert_allclose(abs(model.fold_coefficients()[0]).sum(axis=1), model.t_)


def test_returned_fold_models_are_the_callers_own():
    X, y = regression()
    model = LassoLOO().fit(X, y)
    before = model.predict_interval(X)
    coefs, intercepts = model.fold_coefficients()
    coefs.data[:], intercepts[:], model.influence()[:] = 0, 0, 0
    assert_array_equal(model.predict_interval(X), before)
    assert model.influence().all()


@all_kinds
def test_summary_names_columns_and_the_outlying_row(kind):
    X, y = regression(60, 5, noise=0.5)
    y[17] += 12
    model = kind().fit(pd.DataFrame(X, columns=["age", "dose", "mass", "u", "v"]), y)
    text = model.summary()
    assert "60 rows, 5 columns" in text
    assert ("approximate" in text) == isinstance(model, LassoALO)
    for number in model.lambda_, model.alpha_, model.t_, model.loo_mse_, model.intercept_:
        assert f"{number:.6g}" in text
    assert re.search(rf"R² +{model.loo_r2_:.4f}", text)
    share = model.selection_frequency()[1]
    assert re.search(rf"dose +{model.coef_[1]:.6g} +{share:.0%}", text)
    assert model.influence().argmax() == 17
    assert text.partition("Most influential rows")[2].splitlines()[2].split()[0] == "17"


def test_summary_names_groups():
    X, y = regression(N)
    model = LassoLOO().fit(X, y, groups=GROUPS)
    text = model.summary()
    assert "7 groups" in text
    first = text.partition("Most influential groups")[2].splitlines()[2].split()[0]
    assert first == GROUPS[model.influence().argmax()]


def test_summary_stays_short_and_printable():
    X, y = regression(100, 60)
    names = ["line\nbreak \x1b[31m", "x" * 500, *(f"c{j}" for j in range(58))]
    text = LassoLOO().fit(pd.DataFrame(X, columns=names), y).at(0).summary()
    assert "35 more" in text
    assert all(line.isprintable() and len(line) <= 100 for line in text.split("\n"))
    assert "line\\nbreak" in text


@exact_kinds
def test_verify_checks_as_many_folds_as_asked(kind):
    model = kind().fit(*regression(250, 4))
    counts = [model.verify(folds).n_folds for folds in (None, 0, 7, 1000, "all")]
    assert counts == [200, 0, 7, 250, 250]
    assert str(model.verify(1)).startswith("Passed")
    for bad in -1, 2.5, "some":
        with pytest.raises(ValueError, match="folds must be"):
            model.verify(bad)


def nudge_coefficient(model):
    model.coef_[0] *= 1 + 1e-4


def drop_coefficient(model):
    model.coef_[0] = 0


def spoil_coefficient(model):
    model.coef_[0] = np.nan


def nudge_intercept(model):
    model.intercept_ += 1e-4


def nudge_residual(model):
    model.loo_residuals_[5] += 1e-4


@exact_kinds
@pytest.mark.parametrize("select", ["min", "average"])
@pytest.mark.parametrize(
    "tamper",
    [nudge_coefficient, drop_coefficient, spoil_coefficient, nudge_intercept, nudge_residual],
)
def test_verify_fails_on_a_tampered_fit(kind, select, tamper):
    X, y = regression()
    model = kind(select=select).fit(X, y)
    tamper(model)
    check = model.verify()
    assert not check.ok
    assert str(check).startswith("FAILED")


def test_verify_fails_on_a_tampered_approximate_fit():
    model = LassoALO().fit(*regression())
    model.coef_ *= 1.001
    assert not model.verify().ok


@pytest.mark.parametrize("groups", [None, np.arange(200) // 4])
def test_folds_stay_accurate_beside_an_outlier_in_an_unpenalised_column(groups):
    X, y = regression(200, 6)
    X[5, 2] = 999_999
    model = LassoLOO(penalty_factor={2: 0}).fit(X, y, groups=groups)
    assert model.verify("all").worst < 1e-9


@exact_kinds
@pytest.mark.parametrize("n", [N, 120])
@pytest.mark.parametrize(
    "options", [{}, {"ridge": 2.0, "standardize": True, "penalty_factor": {1: 0}}], ids="+".join
)
def test_rows_without_weight_have_their_groups_errors_at_every_point(kind, n, options):
    X, y = regression(n)
    groups = np.arange(n) % 7
    model = kind(**options).fit(X, y, (np.arange(n) % 3) * (groups != 4), groups)
    points = np.linspace(0, 1.2 * model.curve_.domain[1], 9)
    expected = [model.at(x).loo_residuals_ for x in points]
    assert_allclose(model.residuals(points).T, expected, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"parameter": "t"}, {"select": "average"}])
def test_a_fold_on_its_own_path_is_found_again_by_repeating_its_walks(monkeypatch, options):
    X, y = regression(N)
    model, twin = (LassoLOO(**options).fit(X, y, groups=GROUPS) for _ in range(2))
    expected, solve = twin.fold_coefficients()[0].toarray(), source.fold_coefficients
    monkeypatch.setattr(source, "fold_coefficients", lambda *given: solve(*given) + 0.01)
    assert_allclose(model.fold_coefficients()[0].toarray(), expected, atol=1e-9)


@pytest.mark.parametrize(("faults", "groups"), [(2, None), (3, None), (3, GROUPS)])
def test_folds_that_go_astray_are_solved_again_and_checked_again(monkeypatch, faults, groups):
    X, y = regression(N)
    model, twin = (LassoLOO().fit(X, y, groups=groups) for _ in range(2))
    expected, solve, calls = twin.fold_coefficients()[0], source.fold_coefficients, []

    def faulty(*arguments):
        plain = solve(*arguments)
        calls.append(set(arguments[-2]))
        plain[3] += 0.01 * (len(calls) <= faults)
        return plain

    monkeypatch.setattr(source, "fold_coefficients", faulty)
    monkeypatch.setattr(
        fold_models, "retrace", lambda *given: [each + 0.01 for each in retrace(*given)]
    )
    if faults == 2:
        assert_allclose(model.fold_coefficients()[0].toarray(), expected.toarray(), atol=1e-9)
        assert calls == [set(), set(), {3}]
    else:
        with pytest.warns(PrecisionWarning, match=r"1 of the folds .* (row 3|group 'd') is off"):
            model.fold_coefficients()
        assert not model.verify().ok
