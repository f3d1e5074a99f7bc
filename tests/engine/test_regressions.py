"""Problems on which the engine, or the oracle, has been wrong."""

import numpy as np
import pytest

from tests.generators import Case

from . import stored
from .audit import audit, check_fold_models, fit, oracle_of
from .solvers import forcing


@pytest.mark.parametrize("name", stored.names())
def test_stored_problem(name):
    case, settings = stored.load(name)
    with forcing(*settings.pop("forced", ())):
        assert audit(case, **settings)[1].compared


def test_the_choice_on_a_flat_stretch_is_its_most_shrunk_end():
    case, _ = stored.load("the-least-error-holds-along-a-stretch")
    for way in "skipping", "no skipping":
        with forcing(way):
            model, _ = fit(case, "t")
        assert model.curve_(model.curve_.domain[1]) == pytest.approx(model.loo_mse_, rel=1e-12)
        assert model.curve_(0.99 * model.t_) > (1 + 1e-6) * model.loo_mse_


# The rest are too large to store. NumPy promises never to change `RandomState`'s numbers.


def test_steep_breakpoints_of_tall_data_crowd_near_zero():
    normal = np.random.RandomState(0).standard_normal
    X = normal((4463, 3)) @ normal((3, 11)) + 1e-5 * normal((4463, 11))
    case = Case(X, X[:, 0] + normal(4463), ill_conditioned=True)
    assert audit(case, "lambda", folds=3, points=3, knots=3)[1].compared


def test_a_drift_before_the_fold_becomes_delicate():
    normal = np.random.RandomState(0).standard_normal
    X = normal((6000, 12)) + 10 * normal((6000, 1))
    y = X[:, :3].sum(axis=1) / X.std() + 0.3 * normal(6000)
    case = Case(np.exp(4 * X / X.std()), y, options={"standardize": True})
    assert audit(case, "t", folds=2, knots=3)[1].compared


@pytest.mark.parametrize("seed", [0, 8, 24, 97, 103])
def test_an_outlier_ties_hundreds_of_integer_columns(seed):
    random = np.random.RandomState(seed)
    X = random.randint(-1, 2, (27, 1300)).astype(float)
    y = X[:, :3].sum(axis=1) + random.standard_t(2, 27)
    model, _ = fit(case := Case(X, y, options={"fit_intercept": seed % 2 == 1}))
    assert model.curve_.complete
    check_fold_models(model.at(0.1 * model.curve_.domain[1]), oracle_of(case))
