"""What the elastic net and logistic regression have in common: the solver and the search."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from lolars import ElasticNetLOO, LogisticLOO, PrecisionWarning, SlowFitWarning
from lolars._engine.smooth.solver import Solver
from lolars._runtime import progress, workers
from tests.support import regression
from tests.test_scikit_learn import expected_failures

from . import stress
from .oracle import Case
from .problems import classification

both = pytest.mark.parametrize("kind", [ElasticNetLOO, LogisticLOO])


def data_for(kind, *shape):
    return (classification if kind is LogisticLOO else regression)(*shape)


def case_of(kind, X, y, **changes):
    n, p = X.shape
    plain = {"weights": np.ones(n), "folds": np.arange(n), "factors": np.ones(p)}
    return Case(X, y.astype(float), kind is LogisticLOO, **{**plain, **changes})


@parametrize_with_checks([ElasticNetLOO(), LogisticLOO()], expected_failed_checks=expected_failures)
def test_estimator_checks(estimator, check):
    check(estimator)


@both
def test_a_pipeline_with_a_scaler_is_standardize(kind):
    X, y = data_for(kind)
    pipeline = make_pipeline(StandardScaler(), kind()).fit(X, y)
    model = kind(standardize=True).fit(X, y)
    assert pipeline[-1].lambda_ == pytest.approx(model.lambda_)
    assert pipeline.score(X, y) == pytest.approx(model.score(X, y))


def test_random_problems_agree_with_the_oracle():
    outcomes = [stress.trial(0, index) for index in range(100)]
    assert [outcome.detail for outcome in outcomes if outcome.verdict == stress.FAILED] == []
    assert sum(outcome.verdict == stress.AGREED for outcome in outcomes) > 85


@both
def test_the_oracle_notices_a_penalty_that_is_slightly_off(kind):
    case = case_of(kind, *data_for(kind, 20, 4))
    model = stress.fit(case, lambdas=1.0)
    assert stress.disagreement(case, model) < 1e-7
    model.lambda_ *= 1.001
    assert stress.disagreement(case, model) > 1e-5


def _copies(X, y):
    return {"X": np.column_stack([X, X[:, 0], X[:, 0], -X[:, 1], 2 * X[:, 2]])}


def _dummies(X, y):
    levels = np.append(np.arange(len(y) - 1) % 3, 3)
    return {"X": np.column_stack([X[:, :2], levels[:, None] == np.arange(4)])}


HARD = {
    "copies": _copies,
    "dummies, one of a single row": _dummies,
    "a rare class": lambda X, y: {"y": X[:, 0] >= np.sort(X[:, 0])[-2]},
    "mixed scales": lambda X, y: {"X": X * [1e-6, 1, 1e6, 1]},
    "huge columns": lambda X, y: {"X": X * 1e12},
    "minute columns": lambda X, y: {"X": X * 1e-12},
    "a far mean": lambda X, y: {"X": X + 1e6, "standardize": True},
    "extreme weights": lambda X, y: {"weights": np.append(0, np.geomspace(1e-4, 1e4, len(y) - 1))},
    "groups": lambda X, y: {"folds": np.arange(len(y)) % 5},
    "constant columns": lambda X, y: {"X": np.ones_like(X)},
}


@both
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", HARD)
def test_hard_inputs_agree_with_the_oracle(kind, name):
    X, y = data_for(kind, 24, 4)
    case = case_of(kind, **{"X": X, "y": y, **HARD[name](X, y)})
    model = stress.fit(case)
    assert stress.disagreement(case, model) < stress.TOLERANCE


@both
def test_copies_share_their_weight_under_a_ridge_term(kind):
    X, y = data_for(kind)
    coef = kind(l1_ratio=0.5).fit(_copies(X, y)["X"], y).coef_.ravel()
    assert coef[0] > 0
    assert_allclose(coef[-4:-1], [coef[0], coef[0], -coef[1]], rtol=1e-6)


@both
@pytest.mark.parametrize(("shape", "ratio"), [((20, 400), 0.01), ((400, 5), 0.5)])
def test_large_groups_and_far_more_columns_than_rows(kind, shape, ratio):
    X, y = data_for(kind, *shape)
    case = case_of(kind, X, y, folds=np.arange(len(y)) % 4)
    model = stress.fit(case, l1_ratio=ratio, lambdas=5.0)
    assert np.count_nonzero(model.coef_) > 0.5 * X.shape[1]
    assert model.verify("all")


@both
def test_the_floor_rules_out_only_worse_penalties(kind):
    X, y = data_for(kind, 60, 12)
    lambdas = np.geomspace(1e-3, 100, 12)
    model = kind(lambdas=lambdas).fit(X, y)
    losses = np.array([stress.loss_of(kind(lambdas=one).fit(X, y)) for one in lambdas[::-1]])
    grid = model._view().path
    assert not grid.exact.all()
    assert (grid.errors <= losses * (1 + 1e-7)).all()
    assert stress.loss_of(model) == pytest.approx(losses.min())
    assert_allclose(grid.completed().errors, losses, rtol=1e-7)


@both
@pytest.mark.parametrize("count", [150, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", [(30, 8), (15, 30)])
def test_the_search_is_within_a_thousandth_of_a_dense_grid(kind, shape, count):
    case = case_of(kind, *data_for(kind, *shape))
    assert stress.shortfall(case, 0.5, count) <= stress.SEARCH_TOLERANCE


@pytest.fixture
def failing(monkeypatch):
    """Make the fold of row 0 fail at each penalty that is put in the list."""
    penalties, solve = [], Solver._solve

    def fail(self, hessian, penalty, coef, folds):
        solved = solve(self, hessian, penalty, coef, folds)
        solved.fits[(folds.rows == 0) & (penalty in penalties)] = np.nan
        return solved

    monkeypatch.setattr(Solver, "_solve", fail)
    return penalties


@both
def test_a_penalty_at_which_a_fold_fails_is_not_chosen(kind, failing):
    X, y = data_for(kind)
    model = kind(lambdas=[0.01, 1.0, 1000.0])
    failing.append(model.fit(X, y).lambda_)
    with pytest.warns(PrecisionWarning, match="did not converge at 1 of the penalties"):
        model.fit(X, y)
    grid = model._view().path
    assert model.lambda_ not in failing
    assert not grid.completed().exact[grid.lambdas == failing[0]].any()
    with pytest.raises(ValueError, match="At no penalty did the fit and all its folds converge"):
        kind(lambdas=failing).fit(X, y)


def test_a_failure_is_told_even_if_the_lasso_wins(failing):
    failing.append(1.0)
    with pytest.warns(PrecisionWarning, match="did not converge"):
        model = ElasticNetLOO(l1_ratio=[0.99, 1], lambdas=1.0).fit(*regression(10, 20))
    assert model.l1_ratio_ == 1


@pytest.mark.parametrize("ratio", [0, 0.5])
def test_a_penalty_lost_in_rounding_does_not_pass_the_full_fit_off_as_its_folds(ratio):
    X, y = regression(10, 40)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PrecisionWarning)
        model = ElasticNetLOO(l1_ratio=ratio, lambdas=[1.0, 1e-16]).fit(X, y)
    assert model.loo_mse_ > 0.5 * ElasticNetLOO(l1_ratio=ratio, lambdas=1e-4).fit(X, y).loo_mse_


@both
def test_verify_notices_a_changed_model(kind):
    model = kind().fit(*data_for(kind))
    assert model.verify()
    model.coef_ *= 1.001
    assert not model.verify()


@both
@pytest.mark.parametrize("shape", [(150, 10), (30, 200)])
def test_threads_change_no_bit(kind, shape, monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_A_THREAD", 1e-12)
    X, y = data_for(kind, *shape)
    one, many = (kind(n_jobs=n).fit(X, y) for n in (1, 4))
    assert (many.lambda_, stress.loss_of(many)) == (one.lambda_, stress.loss_of(one))
    assert_array_equal(many.fold_coefficients()[1], one.fold_coefficients()[1])


@both
def test_progress_is_shown_if_asked_for_and_a_long_wait_is_announced(kind, capsys, monkeypatch):
    X, y = data_for(kind)
    kind().fit(X, y)
    assert capsys.readouterr().err == ""
    kind(verbose=True).fit(X, y)
    assert "100%" in capsys.readouterr().err
    for name in "_WARNED_AFTER", "_SLOW":
        monkeypatch.setattr(progress, name, 0)
    with pytest.warns(SlowFitWarning, match="A few lambdas") as caught:
        kind().fit(X, y)
    assert len(caught) == 1
