"""Folds that join their own paths by descent from the full fit, and the cells that they put off."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lolars import LassoLOO
from lolars._engine.curve.layers import Layers
from lolars._engine.folds.qr_folds import find_guide, walk_folds
from lolars._engine.folds.records import RecordedErrors, errors_at
from lolars._engine.path.trace import SIZE
from lolars._runtime.workers import Workers
from tests import generators
from tests.engine.audit import both_modes, fit, oracle_of
from tests.engine.solvers import forcing
from tests.generators import Case, make_case
from tests.support import regression

ROWS, COLUMNS = 40, 200
FACTORS = np.append([0, 0, 3], np.ones(COLUMNS - 3))


def draw(columns=COLUMNS):
    rng = np.random.default_rng(0)
    case = make_case(rng, generators.gaussian, (ROWS, columns))
    case.y = generators.response(rng, case.X, smooth=True)
    return case


def walk_all(case, parameter, size, may_join=True):
    """Take every fold a few knots on from where the full fit has this many columns.

    Returns the two positions, the errors at each, and which folds have skipped their start.
    """
    with forcing("screens"):
        source = fit(case, parameter)[0]._model.source
        data, trace, by_norm = source.problem.data, source.trace, source.by_norm
        knot = (trace.knots[:, SIZE] >= size).argmax()
        ends = 0.999 * trace.positions(by_norm)[[knot, knot + 4]]
        guide = find_guide(data, trace, ends[0], by_norm, may_join)
        points, stops = dict.fromkeys(range(ROWS)), [(ends[1], 0.0)]
        records = walk_folds(data, points, stops, by_norm, {}, lambda: None, guide).batch
    errors = [errors_at(RecordedErrors([records]), end, ROWS, Workers()) for end in ends]
    return ends, errors, records.data[records.starts[:-1]] > trace.positions(by_norm)[0]


def check_by_refits(case, parameter, ends, errors, folds):
    for position, found in zip(ends, errors, strict=True):
        for fold in map(oracle_of(case).fold, folds):
            refit = fold.refit(**{"t" if parameter == "t" else "lambda_": abs(position)})
            assert_allclose(found[fold.held], refit.errors, rtol=1e-9, atol=1e-9 * case.y.std())


@both_modes
@pytest.mark.parametrize("size", [6, 15, 30])
@pytest.mark.parametrize(
    "options",
    [{}, {"positive": True}, {"fit_intercept": False}, {"penalty_factor": FACTORS}],
    ids=lambda options: "".join(options),
)
def test_every_fold_of_plain_data_joins_and_matches_a_refit(parameter, size, options):
    case = draw()
    case.options = dict(options)
    ends, errors, joined = walk_all(case, parameter, size)
    assert joined.all()
    check_by_refits(case, parameter, ends, errors, range(0, ROWS, 5))


@both_modes
def test_a_row_that_holds_most_of_the_full_fit_joins_too(parameter):
    case = draw()
    case.X[0] *= 100
    ends, errors, joined = walk_all(case, parameter, 20)
    assert joined[0]
    check_by_refits(case, parameter, ends, errors, [0, 1])


@both_modes
@pytest.mark.parametrize("size", [10, 20, 30])
def test_a_join_finds_the_columns_that_were_far_from_their_bounds(parameter, size):
    case = draw(6000)
    case.y[:4] += 5 * case.y.std()
    ends, errors, joined = walk_all(case, parameter, size)
    assert joined.all()
    check_by_refits(case, parameter, ends, errors, range(ROWS))


@both_modes
@pytest.mark.parametrize("rest", [0, 1e-7, 1e-5])
def test_a_fold_may_lack_nearly_all_of_an_active_column(parameter, rest):
    case = draw()
    case.X[:, :8] = 20 * np.eye(ROWS, 8) + rest * case.X[:, :8]
    case.y[:8] += 3 * case.y.std()
    ends, errors, _ = walk_all(case, parameter, 15)
    check_by_refits(case, parameter, ends, errors, range(10))


@both_modes
def test_sparse_columns_that_depend_on_each_other_in_a_fold_do_not_spoil_its_errors(parameter):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = (rng.random((ROWS, 400)) < 0.05).astype(float)
        case = Case(X, X[:, :8] @ rng.normal(size=8) + 0.2 * rng.normal(size=ROWS))
        case.options = {"standardize": True}
        joining, walking = (walk_all(case, parameter, 22, may)[1] for may in (True, False))
        assert_allclose(joining, walking, rtol=0, atol=1e-9 * case.y.std())


@both_modes
def test_a_fold_with_a_tie_walks_from_the_empty_model(parameter):
    case = draw()
    best = np.abs(fit(case, parameter)[0].coef_).argmax()
    case.X[1:, best - 1] = case.X[1:, best]
    _, errors, joined = walk_all(case, parameter, 15)
    assert not joined[0] and joined[1:].all()
    assert_array_equal(errors[1][0], walk_all(case, parameter, 15, may_join=False)[1][1][0])


@both_modes
@pytest.mark.filterwarnings("error")
def test_cells_that_a_search_puts_off_are_proved_afterwards(monkeypatch, parameter):
    X, y = regression(ROWS, 400)
    with forcing("no skipping"):
        whole = LassoLOO(parameter=parameter).fit(X, y)
    plan, begins = Layers.next, []

    def rash(self, first, last, bar, wanted, walked):
        folds, begin, end = plan(self, first, last, bar, wanted, walked)
        if not begins:
            folds, begin, end = np.arange(ROWS), last - 1, last
            begins.append(self._cuts.positions[begin])
        return folds, begin, end

    monkeypatch.setattr(Layers, "next", rash)
    with forcing("screens", "skipping"):
        model = LassoLOO(parameter=parameter).fit(X, y)
    assert begins[0] > whole._model.stops[0][0]
    assert_allclose(model.coef_, whole.coef_, atol=1e-9)
    assert_allclose(model.loo_residuals_, whole.loo_residuals_, atol=1e-9)
