"""The swept Gram matrix, forced on small data, and its way back to the QR homotopy."""

import numpy as np
import pytest

from lolars import LassoLOO, lasso_path
from lolars._engine.design.design import Design
from lolars._engine.folds.qr_folds import find_guide, walk_folds
from lolars._engine.folds.records import RecordedErrors, errors_at
from lolars._engine.path import solver, swept, working_set
from lolars._engine.path.trace import SIZE
from lolars._engine.path.tracer import Tracer
from lolars._problem.options import check_options
from lolars._problem.reduction import reduce_problem
from lolars._problem.validation import check_sample
from lolars._runtime.workers import Workers
from tests import generators
from tests.engine.audit import audit, both_modes, oracle_of
from tests.engine.solvers import forcing
from tests.generators import add_options, make_case


@pytest.fixture
def ran():
    with forcing("swept") as counts:
        yield counts


def draw(design, shape, groups=5):
    rng = np.random.default_rng(list(f"{design} {shape}".encode()))
    case = make_case(rng, getattr(generators, design), shape)
    case.groups = np.arange(shape[0]) % groups
    return rng, case


@both_modes
@pytest.mark.parametrize("shape", [(40, 12), (71, 70), (30, 140)])
def test_plain_data_never_needs_the_qr_homotopy(ran, parameter, shape):
    rng, case = draw("gaussian", shape)
    case.y = generators.response(rng, case.X, smooth=True)
    audit(case, parameter, folds=3, points=4, knots=10)
    assert ran["swept"]
    assert not ran["swept in doubt"]


@both_modes
@pytest.mark.parametrize("seed", range(4))
def test_options_and_stages(ran, parameter, seed):
    case = draw("correlated", (36, 20 + 5 * seed))[1]
    add_options(np.random.default_rng(seed), case, 0.5, grouped=False)
    audit(case, parameter, folds=3, points=3, knots=6, early_exit=1e3 if seed % 2 else None)
    assert ran["swept"]


@both_modes
@pytest.mark.parametrize(("columns", "options"), [(44, {"ridge": 3.0}), (90, {"positive": True})])
def test_ridge_and_positivity_on_wide_data(ran, parameter, columns, options):
    rng, case = draw("gaussian", (30, columns))
    case.y, case.options = generators.response(rng, case.X, smooth=True), options
    audit(case, parameter, folds=3, points=4, knots=10)
    assert ran["swept"]
    assert not ran["swept in doubt"]


@both_modes
@pytest.mark.parametrize("design", ["factorial", "equal_but_for_one_row", "low_rank", "powers"])
def test_ties_and_tiny_pivots_go_to_the_qr_homotopy(ran, parameter, design):
    audit(draw(design, (32, 24), groups=16)[1], parameter, folds=4, points=4, knots=10)
    assert ran["swept in doubt"]
    assert ran["swept"]


def test_a_tie_is_broken_as_the_qr_homotopy_breaks_it():
    case = draw("equal_but_for_one_row", (32, 24), groups=16)[1]
    with forcing("swept") as ran:
        model = LassoLOO().fit(case.X, case.y, groups=case.groups)
        lambdas = model.path_.lambdas
        errors = model.residuals(lambdas)
    assert ran["swept"]
    expected = LassoLOO().fit(case.X, case.y, groups=case.groups).residuals(lambdas)
    np.testing.assert_allclose(errors, expected, atol=1e-9 * case.y.std())


@pytest.mark.parametrize(("error", "remedy"), [(1e-4, "swept"), (1e-2, "swept in doubt")])
def test_a_wrong_gram_matrix_is_caught_by_the_data(monkeypatch, error, remedy):
    X, y = np.split(np.random.default_rng(0).normal(size=(60, 41)), [40], axis=1)
    expected, gram = lasso_path(X, y[:, 0]), Design.gram
    with forcing("swept") as usual:
        lasso_path(X, y[:, 0])
    monkeypatch.setattr(Design, "gram", lambda *given: gram(*given) + error)
    with forcing("swept") as ran:
        path = lasso_path(X, y[:, 0])
    assert ran[remedy] > usual[remedy]  # more and shorter legs, or QR
    np.testing.assert_allclose(path.lambdas, expected.lambdas, rtol=1e-8)
    np.testing.assert_allclose(path.coefs, expected.coefs, atol=1e-9)


@both_modes
@pytest.mark.parametrize(
    ("columns", "groups", "options"),
    [(45, 50, {}), (150, 50, {}), (150, 10, {"positive": True}), (60, 10, {"ridge": 2.0})],
)
def test_a_fold_joins_the_path_from_the_full_fit(ran, parameter, columns, groups, options):
    rng, case = draw("gaussian", (50, columns), groups)
    case.y, case.options = generators.response(rng, case.X, smooth=True), options
    sample, by_norm = check_sample(case.X, case.y, None, case.groups), parameter == "t"
    plain = {"penalty_factor": None, "penalty_matrix": None, "positive": False, "ridge": 0.0}
    checked = check_options(sample, fit_intercept=True, standardize=False, **(plain | options))
    data, oracle = reduce_problem(sample, checked, Workers()).data, oracle_of(case)
    tracer = Tracer(data.reduced)
    tracer.extend()
    start, stop = 0.999 * tracer.trace.positions(by_norm)[[30, 38]]
    guide = find_guide(data, tracer.trace, start, by_norm, may_join=True)
    points = dict.fromkeys(range(groups))
    for position in start, stop:
        walked = walk_folds(data, points, [(position, 0.0)], by_norm, {}, lambda: None, guide)
        points, errors = (
            walked.points,
            errors_at(RecordedErrors([walked.batch]), position, 50, Workers()),
        )
        for fold in map(oracle.fold, range(0, groups, groups // 5)):
            refit = fold.refit(**{"t" if by_norm else "lambda_": abs(position)})
            np.testing.assert_allclose(errors[fold.held], refit.errors, atol=1e-9 * case.y.std())
    assert ran["joins on the swept matrix"] > groups / 2
    assert not ran["swept in doubt"]


@both_modes
def test_late_folds_share_a_tableau_that_the_full_path_left(ran, monkeypatch, parameter):
    monkeypatch.setattr(swept, "_LONGEST_LEG", 8)
    rng, case = draw("gaussian", (80, 76), 80)
    case.y, by_norm = generators.response(rng, case.X, smooth=True), parameter == "t"
    source, oracle = LassoLOO(**case.options).fit(case.X, case.y)._model.source, oracle_of(case)
    positions, sizes = source.trace.positions(by_norm), source.trace.knots[:, SIZE]
    start, stop = 0.999 * positions[[(sizes > 66).argmax(), -4]]
    guide = find_guide(data := source.problem.data, source.trace, start, by_norm, may_join=True)
    assert guide.late is not None
    monkeypatch.setattr(Design, "gram", None)  # so that no tableau can be built from nothing
    ran.clear()
    points = dict.fromkeys(range(0, 80, 16))
    walked = walk_folds(data, points, [(stop, 0.0)], by_norm, {}, lambda: None, guide)
    errors = errors_at(RecordedErrors([walked.batch]), stop, 80, Workers())
    for fold in map(oracle.fold, points):
        refit = fold.refit(**{"t" if by_norm else "lambda_": abs(stop)})
        np.testing.assert_allclose(errors[fold.held], refit.errors, atol=1e-8 * case.y.std())
    assert ran["joins on the swept matrix"] >= 4


def test_large_data_changes_to_the_tableau_by_itself(monkeypatch):
    rng = np.random.default_rng(1)
    X, y, groups = rng.normal(size=(320, 320)), rng.normal(size=320), np.arange(320) % 4
    sizes, start = [], swept.SweptPath.start
    monkeypatch.setattr(
        swept.SweptPath,
        "start",
        lambda self, point, *rest: sizes.append(len(point) // 3) or start(self, point, *rest),
    )
    one, two = (LassoLOO(n_jobs=jobs).fit(X, y, groups=groups) for jobs in (1, 2))
    lambdas = one.path_.lambdas
    errors = one.residuals(lambdas)
    assert min(sizes) > 0
    np.testing.assert_array_equal(errors, two.residuals(lambdas))
    monkeypatch.setattr(solver, "sweeps_from", lambda _: None)
    plain = LassoLOO().fit(X, y, groups=groups)
    assert one.path_.events == plain.path_.events
    np.testing.assert_allclose(errors, plain.residuals(lambdas), atol=1e-8)


def test_a_leg_that_drifts_is_walked_again_in_shorter_ones(monkeypatch):
    X, y = np.split(np.random.default_rng(0).normal(size=(60, 41)), [40], axis=1)
    expected, start = lasso_path(X, y[:, 0]), swept.SweptPath.start

    def spoilt(self, *arguments):
        sound = start(self, *arguments)
        self._gram.state[1] *= 1 + 1e-5 * np.cos(np.arange(40))
        return sound

    monkeypatch.setattr(swept.SweptPath, "start", spoilt)
    with forcing("swept") as ran:
        path = lasso_path(X, y[:, 0])
    assert ran["swept"] > 2
    assert not ran["swept in doubt"]
    np.testing.assert_allclose(path.lambdas, expected.lambdas, rtol=1e-9)
    np.testing.assert_allclose(path.coefs, expected.coefs, atol=1e-11)


def design_of(X, y):
    return LassoLOO(fit_intercept=False)._reduce(check_sample(X, y), Workers()).data.design


def test_pivots_that_wait_or_cancel_give_the_swept_matrix():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(160, 150))
    design, gram, signs = design_of(X, rng.normal(size=160)), X.T @ X, np.zeros(150)
    own = working_set.WorkingSet(design, np.empty(0, np.intp), design.columns[:0])
    own.load(np.array([1.0, 0.0]), None, lambda: None)
    for changes in 5, 5, 70, 3, 20, 20, 110, 2, 2:
        # Columns come from a short range if they are few, so that many change back.
        changed = rng.permutation(min(2 * changes, 150))[:changes]
        signs[changed] = 1 - signs[changed]
        assert own.set_signs(signs, lambda: None)
        a, b = signs != 0, signs == 0
        inverse, expected = np.linalg.inv(gram[np.ix_(a, a)]), np.zeros((150, 150))
        shares = inverse @ gram[np.ix_(a, b)]
        expected[np.ix_(a, a)], expected[np.ix_(a, b)] = inverse, shares
        expected[np.ix_(b, a)] = shares.T
        expected[np.ix_(b, b)] = gram[np.ix_(b, a)] @ shares - gram[np.ix_(b, b)]
        vectors = rng.normal(size=(9 if changes == 20 else 2, own.gram.width))
        found = own.gram.times(vectors)[:, :150]
        np.testing.assert_allclose(found, vectors[:, :150] @ expected, atol=1e-8)


@pytest.mark.parametrize(("slack", "clear"), [(1e-9, 1), (-1e-9, 0)])
def test_a_column_within_the_screens_rounding_is_judged_in_full(slack, clear):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(50, 400)), rng.normal(size=50)
    design = design_of(X, y)
    own = working_set.WorkingSet(design, np.empty(0, np.intp), design.columns[:0])
    penalty = np.abs(y @ X).max(keepdims=True) * (1 + slack)
    assert own.screen(np.zeros((1, 8)), penalty, np.zeros(1))[0] == clear


@pytest.mark.parametrize("rows", [3, 50, 700])
def test_a_screen_is_within_its_rounding(rows):
    rng = np.random.default_rng(rows)
    X = rng.standard_t(2, size=(rows, 300))
    X[:, 0], X[:, 1] = np.arange(rows) == 0, -1
    design = design_of(X, rng.normal(size=rows))
    units = design.columns[:-1] / design.scales[0, :-1, None]
    products, rounding = design.screen.products(units[:20])
    assert 0.01 * rounding < np.abs(products - units[:20] @ units.T).max() <= rounding < 1e-3
