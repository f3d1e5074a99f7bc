"""The swept Gram matrix, forced on small data, and its way back to the QR homotopy."""

from collections import Counter

import numpy as np
import pytest

from lolars import LassoLOO, lasso_path
from lolars._engine.design import design as designs
from lolars._engine.path import solver, swept, working_set
from tests import generators
from tests.engine.audit import audit, both_modes
from tests.generators import add_options, make_case


@pytest.fixture
def ran(monkeypatch):
    """Sweep from the empty model on; count confirmed steps, doubts, and tableaus built."""
    counts = Counter()
    advance, start = swept.SweptPath.advance, swept.SweptPath.start

    def counted_advance(self, *arguments):
        leg = advance(self, *arguments)
        counts.update({"doubts": 1} if leg is None else {"steps": len(leg.knots)})
        return leg

    def counted_start(self, *arguments):
        counts["starts"] += 1
        return start(self, *arguments)

    monkeypatch.setattr(
        solver,
        "sweeps_from",
        lambda design: None if design.has_ridge and design.p > 1.5 * design.rows else 0,
    )
    monkeypatch.setattr(designs, "_SCREENED_FROM", 0)
    monkeypatch.setattr(working_set, "_WANTED", 6)
    monkeypatch.setattr(working_set, "_SPARE", 9)
    monkeypatch.setattr(swept.SweptPath, "advance", counted_advance)
    monkeypatch.setattr(swept.SweptPath, "start", counted_start)
    return counts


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
    assert ran["steps"] > 6 * min(shape)
    assert not ran["doubts"]


@both_modes
@pytest.mark.parametrize("seed", range(6))
def test_options_and_stages(ran, parameter, seed):
    case = draw("correlated", (36, 20 + 5 * seed))[1]
    add_options(np.random.default_rng(seed), case, 0.5, grouped=False)
    audit(case, parameter, folds=3, points=3, knots=6, early_exit=1e3 if seed % 2 else None)
    assert ran["steps"]


@both_modes
@pytest.mark.parametrize(("columns", "options"), [(44, {"ridge": 3.0}), (90, {"positive": True})])
def test_ridge_and_positivity_on_wide_data(ran, parameter, columns, options):
    rng, case = draw("gaussian", (30, columns))
    case.y, case.options = generators.response(rng, case.X, smooth=True), options
    audit(case, parameter, folds=3, points=4, knots=10)
    assert ran["steps"] > 100
    assert not ran["doubts"]


@both_modes
@pytest.mark.parametrize("design", ["factorial", "equal_but_for_one_row", "low_rank", "powers"])
def test_ties_and_tiny_pivots_go_to_the_qr_homotopy(ran, parameter, design):
    audit(draw(design, (32, 24), groups=16)[1], parameter, folds=4, points=4, knots=10)
    assert ran["doubts"]
    assert ran["steps"]


def test_a_tie_is_broken_as_the_qr_homotopy_breaks_it(ran, monkeypatch):
    case = draw("equal_but_for_one_row", (32, 24), groups=16)[1]
    fits = [LassoLOO().fit(case.X, case.y, groups=case.groups)]
    lambdas = fits[0].path_.lambdas
    errors = fits[0].residuals(lambdas)
    monkeypatch.undo()
    expected = LassoLOO().fit(case.X, case.y, groups=case.groups).residuals(lambdas)
    np.testing.assert_allclose(errors, expected, atol=1e-9 * case.y.std())


def test_a_wrong_gram_matrix_is_caught_by_the_data(ran, monkeypatch):
    X, y = np.split(np.random.default_rng(0).normal(size=(60, 41)), [40], axis=1)
    expected, put = lasso_path(X, y[:, 0]), working_set.WorkingSet._put
    monkeypatch.setattr(
        working_set.WorkingSet, "_put", lambda self, slots, rows: put(self, slots, rows + 1e-4)
    )
    ran.clear()
    path = lasso_path(X, y[:, 0])
    assert ran["doubts"] > 0
    np.testing.assert_allclose(path.lambdas, expected.lambdas, rtol=1e-8)
    np.testing.assert_allclose(path.coefs, expected.coefs, atol=1e-9)


def test_large_data_changes_to_the_tableau_by_itself(monkeypatch):
    rng = np.random.default_rng(1)
    X, y, groups = rng.normal(size=(320, 320)), rng.normal(size=320), np.arange(320) % 4
    sizes, start = [], swept.SweptPath.start
    monkeypatch.setattr(
        swept.SweptPath,
        "start",
        lambda self, point, check: sizes.append(len(point) // 3) or start(self, point, check),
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
