"""The rules that choose a model, each against its definition on a dense grid."""

import gc
import warnings
from types import FunctionType, ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from lolars import LassoALO, LassoLOO, LeverageWarning
from tests.support import (
    all_kinds,
    by_t,
    chosen,
    diabetes,
    exact_kinds,
    from_empty,
    regression,
)

TEMPERATURE = 4
"""The documented constant c of the average."""


def points_on(model, grid):
    return [model.path_.at(**{"t" if model.parameter_ == "t" else "lambda_": x}) for x in grid]


def assert_first_under(model, level):
    """Assert that the choice is at or under the level, and that no more shrunk point is."""
    grid = from_empty(model.curve_)
    first = np.flatnonzero(model.curve_(grid) <= level)[0]
    low, high = sorted(grid[[max(first - 1, 0), first]])
    assert low <= chosen(model) <= high
    assert model.loo_mse_ <= level * (1 + 1e-12)
    assert model.loo_mse_ == pytest.approx(model.curve_(chosen(model)))
    if first and model.curve_.continuous:
        assert model.loo_mse_ == pytest.approx(level, rel=1e-10)


@all_kinds
@pytest.mark.parametrize("seed", range(4))
def test_min_is_the_global_minimum(kind, seed):
    X, y = regression(50, 15, seed)
    model = kind().fit(X, y)
    assert model.coef_.any()
    assert model.loo_mse_ <= model.curve_(from_empty(model.curve_)).min() * (1 + 1e-12)
    assert model.loo_mse_ == pytest.approx(model.curve_(chosen(model)), rel=1e-12)
    assert model.loo_mse_ == pytest.approx(np.mean(model.loo_residuals_**2), rel=1e-12)
    assert_allclose(model.loo_predictions_ + model.loo_residuals_, y)
    assert model.loo_r2_ == pytest.approx(1 - model.loo_mse_ / y.var())


@all_kinds
@pytest.mark.parametrize("weighted", [False, True])
def test_alpha_gives_the_same_model_in_scikit_learn(kind, weighted):
    X, y = regression()
    weights = np.linspace(0.2, 5, 40) if weighted else None
    model = kind().fit(X, y, weights)
    peer = Lasso(alpha=model.alpha_, tol=1e-14, max_iter=100_000).fit(X, y, weights)
    assert_allclose(model.coef_, peer.coef_, atol=1e-9)
    assert model.intercept_ == pytest.approx(peer.intercept_)
    assert model.score(X, y) == pytest.approx(peer.score(X, y))


@all_kinds
@pytest.mark.filterwarnings("ignore::lolars.LeverageWarning")
def test_of_tied_models_the_most_shrunk_is_chosen(kind):
    # Each column belongs to one row, so no fold can predict its row: the curve is flat.
    y = np.array([5.0, -4, 3, 2, 1, 1])
    model = kind(fit_intercept=False).fit(np.eye(6)[:, :4], y)
    assert model.loo_mse_ == pytest.approx(np.mean(y**2))
    assert not model.coef_.any()
    assert len(model.curve_.minima()[0]) == 1


def test_a_minimum_that_is_flat_to_the_end_is_taken_where_it_begins():
    # Here every fold's path ends at a smaller t than the path of all rows does.
    model = by_t().fit(*regression(10, 12, seed=40, noise=0.1))
    start, stop = model.curve_.breakpoints[-2:]
    assert_allclose(model.curve_([start, stop]), model.loo_mse_, rtol=1e-12)
    assert model.t_ == pytest.approx(start)


@all_kinds
@pytest.mark.parametrize("within", [1e-4, 0.01, 0.3, 100])
def test_within_takes_the_first_point_that_is_near_enough(kind, within):
    X, y = diabetes()
    least = kind().fit(X, y).loo_mse_
    assert_first_under(kind(within=within).fit(X, y), least * (1 + within))


@all_kinds
@pytest.mark.parametrize("seed", range(3))
def test_one_standard_error_rule(kind, seed):
    X, y = regression(50, 15, seed)
    best = kind().fit(X, y)
    error = np.std(best.loo_residuals_**2, ddof=1) / np.sqrt(50)
    assert best.standard_error(chosen(best)) == pytest.approx(error)
    assert_first_under(kind(select="1se").fit(X, y), best.loo_mse_ + error)


@exact_kinds
def test_one_standard_error_takes_weighted_groups_as_its_units(kind):
    X, y = regression(60, 10)
    rng = np.random.default_rng(0)
    groups, weights = rng.integers(0, 7, 60), rng.uniform(0.2, 2, 60)
    best = kind().fit(X, y, weights, groups)
    totals = np.bincount(groups, weights)
    means = np.bincount(groups, weights * best.loo_residuals_**2) / totals
    error = np.sqrt(np.average((means - best.loo_mse_) ** 2, weights=totals) / 6)
    assert best.standard_error(chosen(best)) == pytest.approx(error)
    assert_first_under(kind(select="1se").fit(X, y, weights, groups), best.loo_mse_ + error)


@exact_kinds
def test_one_standard_error_crosses_the_gap_between_two_dips(kind):
    X, y = regression(14, 12, seed=41)
    best, model = kind().fit(X, y), kind(select="1se").fit(X, y)
    level = best.loo_mse_ + np.std(best.loo_residuals_**2, ddof=1) / np.sqrt(14)
    assert_first_under(model, level)
    assert model.coef_.any()
    assert best.curve_(np.linspace(chosen(best), chosen(model), 500)).max() > 2 * level


@all_kinds
@pytest.mark.parametrize("most", [0, 1, 3, 6, 9, 50])
def test_max_features_is_the_minimum_over_small_models(kind, most):
    X, y = diabetes()
    model = kind(max_features=most).fit(X, y)
    knots = model.path_.ts if model.parameter_ == "t" else model.path_.lambdas
    grid = np.union1d(np.linspace(*model.curve_.domain, 300), [*knots, *model.curve_.minima()[0]])
    allowed = np.array([point.size <= most for point in points_on(model, grid)])
    assert np.count_nonzero(model.coef_) <= most
    assert model.loo_mse_ == pytest.approx(model.curve_(grid[allowed]).min(), rel=1e-10)


@exact_kinds
def test_max_features_finds_small_models_beyond_larger_ones(kind):
    beyond = 0
    for seed in range(30):
        X, y = regression(14, 12, seed, noise=0.3)
        most = np.count_nonzero(kind().fit(X, y).coef_)
        model = kind(max_features=most).fit(X, y)
        assert model.loo_mse_ == pytest.approx(model.curve_.minima()[1].min())
        beyond += (model.path_.sizes[model.path_.lambdas > model.lambda_] > most).any()
    assert beyond


@all_kinds
@pytest.mark.parametrize("rule", [{}, {"select": "1se"}, {"select": "average"}, {"within": 0.1}])
def test_max_features_binds_every_rule_and_ignores_unpenalised_columns(kind, rule):
    X, y = regression(60, 10, noise=0.3)
    model = kind(max_features=2, penalty_factor={8: 0, 9: 0}, **rule).fit(X, y)
    assert 1 <= np.count_nonzero(model.coef_[:8]) <= 2
    assert model.coef_[8:].all()


@all_kinds
@pytest.mark.parametrize("early_exit", [None, 0.2])
@pytest.mark.parametrize("seed", range(2))
def test_average_is_the_integral_over_lambda(kind, early_exit, seed):
    X, y = regression(40, 12, seed, noise=2.5)
    best = kind(early_exit=early_exit).fit(X, y)
    model = kind(early_exit=early_exit, select="average").fit(X, y)
    path, by_norm = best.path_, best.parameter_ == "t"
    end = best.curve_.domain[by_norm]
    end = np.interp(end, path.ts, path.lambdas) if by_norm else end
    edges = np.union1d(np.linspace(end, path.lambdas[0], 40_001), path.lambdas[path.lambdas > end])
    penalties = (edges[1:] + edges[:-1]) / 2

    def along(values):
        return np.interp(-penalties, -path.lambdas, values)

    errors = best.curve_(along(path.ts) if by_norm else penalties)
    weights = np.diff(edges) * np.exp(-40 * (errors / best.loo_mse_ - 1) / TEMPERATURE)
    weights /= weights.sum()
    assert_allclose(model.coef_, [weights @ along(column) for column in path.coefs.T], atol=1e-6)
    assert model.intercept_ == pytest.approx(weights @ along(path.intercepts), abs=1e-6)
    assert model.lambda_ == pytest.approx(weights @ penalties, rel=1e-6)
    assert np.abs(model.coef_ - best.coef_).max() > 0.01
    assert model.loo_mse_ == pytest.approx(np.mean(model.loo_residuals_**2))


@all_kinds
def test_average_does_not_depend_on_units(kind):
    X, y = regression()
    model, scaled = kind(select="average").fit(X, y), kind(select="average").fit(X * 1e3, y * 1e-6)
    assert_allclose(scaled.coef_ * 1e9, model.coef_, atol=1e-9)


@all_kinds
@pytest.mark.parametrize("select", ["min", "1se", "average"])
def test_rules_on_data_with_no_noise_or_no_variation(kind, select):
    X, _ = regression()
    exact = kind(select=select).fit(X, 2 * X[:, 1])
    assert_allclose(exact.coef_, 2 * np.eye(8)[1], atol=1e-7)
    flat = kind(select=select).fit(X, np.full(40, 0.1))
    assert not flat.coef_.any()
    assert_allclose(flat.predict_interval(X), 0.1)
    assert "empty end" in flat.summary()


@all_kinds
def test_notes_say_when_the_choice_lies_at_an_end(kind):
    X, y = regression()
    assert kind().fit(X, y).notes_ == ()
    for model, words in [
        (kind(within=100).fit(X, y), "empty end"),
        (kind(max_features=0).fit(X, y), "empty end"),
        (kind().fit(X, 2 * X[:, 1]), "unpenalised end"),
    ]:
        (note,) = model.notes_
        assert words in note
        assert words in model.summary()
        assert np.isfinite(model.lambda_)


@all_kinds
@pytest.mark.parametrize("early_exit", [None, 0.05])
@pytest.mark.parametrize(
    "rule",
    [{}, {"within": 0.05}, {"select": "1se"}, {"select": "average"}, {"max_features": 2}],
    ids=str,
)
def test_without_the_curve_the_choice_is_the_same(kind, rule, early_exit):
    X, y = regression(120, 50)
    kept = kind(early_exit=early_exit, **rule).fit(X, y)
    lean = kind(early_exit=early_exit, store_curve=False, **rule).fit(X, y)
    assert lean.curve_ is None
    assert lean.notes_ == kept.notes_
    for name in "coef_", "intercept_", "lambda_", "t_", "loo_mse_", "loo_residuals_":
        assert_allclose(getattr(lean, name), getattr(kept, name), rtol=1e-9, atol=1e-11)
    assert_allclose(lean.predict_interval(X), kept.predict_interval(X), atol=1e-9)
    assert lean.verify(5).ok


def bytes_held(root):
    """Add up the arrays that can be reached from an object."""
    seen, queue = {}, [root]
    while queue:
        each = queue.pop()
        if id(each) not in seen and not isinstance(each, (type, ModuleType, FunctionType)):
            seen[id(each)] = each
            queue += gc.get_referents(each)
    return sum(each.nbytes for each in seen.values() if isinstance(each, np.ndarray))


def test_without_the_curve_little_is_kept_and_what_needs_it_says_so():
    X, y = regression(200, 60)
    lean = by_t(store_curve=False).fit(X, y)
    whole = by_t().fit(X, y)
    # Each breakpoint needs at least a position and an error.
    needed = 16 * len(whole.curve_.breakpoints)
    assert bytes_held(whole) - bytes_held(lean) >= needed
    for method in lean.at, lean.residuals, lean.standard_error:
        with pytest.raises(ValueError, match="store_curve=False"):
            method(1.0)


def test_alo_warns_when_it_chooses_a_model_that_nearly_interpolates():
    doubted = 0
    for seed in range(12):
        X, y = regression(30, 400, seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = LassoALO().fit(X, y)
        if np.count_nonzero(model.coef_) >= 24:
            (warning,) = caught
            assert warning.category is LeverageWarning
            assert warning.filename == __file__
            assert "LassoLOO" in str(warning.message)
            assert str(warning.message) in model.notes_
            assert "LassoLOO" in model.summary()
            doubted += 1
    assert doubted


def test_alo_warns_when_a_leverage_of_one_hides_better_models():
    X, y = regression()
    X[:, 7], y[0] = 10 * np.eye(40)[0], 50
    with pytest.warns(LeverageWarning, match="LassoLOO"):
        LassoALO().fit(X, y)


@pytest.mark.filterwarnings("error")
def test_alo_is_quiet_and_close_to_the_exact_answer_when_leverages_are_small():
    X, y = diabetes()
    assert LassoALO().fit(X, y).loo_mse_ == pytest.approx(LassoLOO().fit(X, y).loo_mse_, rel=2e-3)
