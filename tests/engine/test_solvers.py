"""Each solver and each fallback is forced, is seen to run, and gives the right answer."""

import numpy as np
import pytest

from lolars._engine.design.gram_rows import GramRows
from lolars._runtime.workers import Workers
from tests import generators
from tests.generators import Case, make_case

from . import solvers
from .audit import TOLERANCE, audit, both_modes, fit
from .skipping import RULES, check_skipping
from .solvers import SOLVERS, forcing
from .trials import draw_trial


def draw(shape, design="correlated"):
    rng = np.random.default_rng(shape)
    case = make_case(rng, getattr(generators, design), shape)
    case.y = generators.response(rng, case.X, smooth=True)
    return case


@both_modes
@pytest.mark.parametrize("design", ["correlated", "equal_but_for_one_row"])
@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver(parameter, design, name):
    case = draw((10, 30) if name == "ridge form" else (30, 12), design)
    case.options["ridge"] = float(name == "ridge form")
    with forcing(name, "threads") as ran:
        audit(case, parameter, folds=4, points=3, knots=4, n_jobs=2)
    assert ran[name]
    assert ran["threads"]


@both_modes
def test_plain_data_needs_no_fallback(parameter):
    with forcing("anchors", "skipping") as ran:
        audit(draw((40, 15)), parameter, folds=4, points=3, knots=4)
    assert ran["joins on anchors"]
    assert not ran["fallback"] and not ran["restart"]


@both_modes
@pytest.mark.parametrize(("noise", "ridge"), [(1, 0), (1, 2.0), (1e-3, 0)])
def test_only_columns_far_from_the_active_span_let_anchors_use_the_gram_matrix(
    parameter, noise, ridge
):
    case = draw((150, 110), "gaussian")
    case.X[:, 1:8] = case.X[:, :1] + noise * case.X[:, 1:8]
    case.y, case.options["ridge"] = case.y + case.X[:, 0], ridge
    with forcing("anchors") as ran:
        audit(case, parameter, folds=3, points=3, knots=3)
    assert ran["anchors from the Gram matrix" if noise == 1 else "anchors from the data"] > 2
    assert noise == 1 or ran["anchors from the Gram matrix"] <= 1


@both_modes
def test_anchors_of_wide_data_share_rows_of_the_gram_matrix(parameter):
    case = draw((60, 500))
    with forcing("anchors", "gram rows", "short batches", "threads") as ran:
        model, _ = audit(case, parameter, folds=3, points=4, knots=4, n_jobs=2)
        alone, _ = fit(case, parameter, n_jobs=1)
    assert ran["gram rows"] > 10 and ran["anchors from the Gram matrix"] > 5
    assert np.array_equal(model.loo_residuals_, alone.loo_residuals_)


def test_rows_of_the_gram_matrix_stay_sound_when_room_runs_out():
    design = fit(draw((20, 90)), "lambda")[0]._model.source.problem.data.design
    random, gram = np.random.default_rng(0), design.columns[:-1] @ design.columns[:-1].T
    states = [GramRows.of_none(design)]
    for count in 3, 4, 2, 9, 30, 1, 1:
        columns = random.choice(40, count, replace=False)
        states.append(states[-1].including(design, columns, Workers()))
        assert (states[-1].places[columns] >= 0).all()
    for rows, places in states:
        np.testing.assert_allclose(rows[places[places >= 0]], gram[places >= 0], atol=1e-10)


@both_modes
def test_nearly_dependent_columns_fall_back_by_themselves(parameter):
    case = draw((20, 8), "near_copies")
    case.ill_conditioned = True
    with forcing("anchors") as ran:
        audit(case, parameter, folds=4, points=3, knots=4)
    assert ran["fallback"]


@both_modes
@pytest.mark.parametrize("switch", ["skipping", "no skipping"])
def test_a_restart_throws_away_what_was_wrong(parameter, switch, monkeypatch):
    def spoil(blocks, batch, *_):
        if blocks[0].folds[0] == 0:
            for records in blocks[0].records:
                records.data[1 : records.starts[1] : 2] += 1

    case = draw((30, 12))
    right, _ = fit(case, parameter)
    solvers.after(monkeypatch, solvers.walker, "advance_blocks", spoil)
    with forcing("restart", switch) as ran:
        model, _ = fit(case, parameter)
    knots = right.curve_.breakpoints
    assert ran["restart"]
    assert np.abs(model.residuals(knots) - right.residuals(knots)).max() < TOLERANCE * case.y.std()
    assert model.loo_mse_ == pytest.approx(right.loo_mse_, TOLERANCE)


@both_modes
@pytest.mark.parametrize("design", ["correlated", "binary", "repeated_columns"])
def test_folds_on_anchors_with_enough_columns_to_be_tracked(parameter, design):
    with forcing("anchors") as ran:
        audit(draw((50, 100), design), parameter, folds=4, points=3, knots=4)
    assert ran["anchors"]


def test_a_fold_that_arrives_just_as_the_ridge_form_is_due():
    case = draw((9, 28))
    case.options["ridge"] = 0.1
    with forcing("ridge form", "short batches") as ran:
        audit(case, "lambda", folds=2, points=2, knots=2)
    assert ran["ridge form"]


@both_modes
@pytest.mark.parametrize("rule", RULES)
def test_skipping_changes_no_choice(parameter, rule):
    counts = check_skipping(draw((30, 40)), parameter, rule).counts
    assert counts["choices compared"]
    assert counts["skipped"] or rule == "average"  # which here gives weight to all of the curve


@both_modes
def test_skipping_finds_a_minimum_deep_in_the_tail(parameter):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 26))
    counts = check_skipping(Case(X, generators.dense_response(rng, X)), parameter, "min").counts
    assert counts["minima deep in the tail"]


def test_a_floor_that_is_too_high_is_noticed(monkeypatch):
    floor = solvers.lazy.LazyCurve.floor
    monkeypatch.setattr(solvers.lazy.LazyCurve, "floor", lambda *given: 1.01 * floor(*given))
    with pytest.raises(AssertionError, match="floor"):
        check_skipping(draw((30, 40)), "lambda", "min")


def test_a_sample_of_the_stress_run():
    assert sum(draw_trial(3, number, "tiny").run().compared for number in range(50)) > 300
