"""Folds on their own paths go in layers, and the floor's sums along a long path."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lolars import LassoLOO
from lolars._engine.curve import floor
from lolars._engine.folds import walker
from lolars._engine.path.trace import NORM
from lolars._runtime.workers import Workers
from tests.engine.audit import both_modes
from tests.engine.solvers import after, forcing
from tests.support import regression


def walks_of(monkeypatch, X, y, **options):
    """Fit, and list the folds and the last cut of each batch that walked its own paths."""
    walks = []

    def note(_, self, cuts, batch, folds, *rest):
        walks.append((folds.tolist(), batch.last / cuts.n_cells))

    after(monkeypatch, walker.FoldWalker, "_alone", note)
    with forcing("own paths", "skipping") as ran:
        model = LassoLOO(**options).fit(X, y)
    assert ran["layers"]
    return model, list(walks)


@both_modes
def test_on_wide_data_most_folds_walk_once_and_stop_short(monkeypatch, parameter):
    X, y = regression(60, 6000)
    model, walks = walks_of(monkeypatch, X, y, parameter=parameter)
    counts = Counter(fold for folds, _ in walks for fold in folds)
    assert len(counts) == 60 and counts.total() < 90
    assert sum(len(folds) for folds, share in walks if share == 1) < 40
    with forcing("no skipping"):
        whole = LassoLOO(parameter=parameter).fit(X, y)
    assert_allclose(model.loo_residuals_, whole.loo_residuals_, atol=1e-9)


def test_on_square_data_the_folds_that_go_furthest_have_the_largest_errors_there(monkeypatch):
    X, y = regression(200, 200)
    model, walks = walks_of(monkeypatch, X, y)
    furthest = [fold for folds, share in walks if share == 1 for fold in folds]
    errors = np.abs(model.residuals(0.0))
    assert 0 < len(furthest) < 15
    assert np.median(errors[furthest]) > np.quantile(errors, 0.8)


@pytest.mark.parametrize("spoilt", [False, True])
def test_sums_of_squares_follow_from_the_norm_only_if_that_is_right(monkeypatch, spoilt):
    X, y = regression(120, 150)
    with forcing("skipping"):
        source = LassoLOO().fit(X, y)._model.source
    given = source.problem.data, source._cuts, Workers()
    direct = floor.Residuals(*given).totals
    source.trace.knots[40:, NORM] *= 1 + 1e-5 * spoilt
    products = []
    after(monkeypatch, floor, "segment_sums", lambda *_: products.append(1))
    monkeypatch.setattr(floor, "_WORTH_DERIVING", 0)
    assert_allclose(floor.Residuals(*given).totals, direct, atol=1e-9 * direct[0, 0])
    assert bool(products) == spoilt
