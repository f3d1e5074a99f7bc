"""Every solver on several threads. The sanitizers run this file, to find races and overruns."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lolars import LassoALO, LassoLOO
from lolars._runtime import workers
from tests.support import regression

FITS = {
    "in step": (LassoLOO, (3000, 8), {}, None),
    "anchors": (LassoLOO, (130, 60), {}, None),
    "anchors whose columns are fetched late": (LassoLOO, (100, 400), {}, None),
    "anchors in short stages": (LassoLOO, (130, 600), {"early_exit": 0.1, "parameter": "t"}, None),
    "screens": (LassoLOO, (24, 1500), {}, None),
    "ridge": (LassoLOO, (12, 300), {"ridge": 5.0}, None),
    "groups": (LassoLOO, (260, 240), {}, 4),
    "a swept Gram matrix": (LassoLOO, (330, 330), {}, 4),
    "groups of tall data": (LassoLOO, (2000, 30), {}, 8),
    "approximate": (LassoALO, (20000, 20), {}, None),
}


@pytest.mark.parametrize("name", FITS)
def test_threads_change_no_bit(name, monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_A_THREAD", 1e-12)
    kind, shape, options, groups = FITS[name]
    X, y = regression(*shape)
    data = {"groups": np.arange(len(y)) % groups} if groups else {}
    one, many = (kind(n_jobs=n, **options).fit(X, y, **data) for n in (1, 4))
    assert one.coef_.any()
    assert_array_equal(many.loo_residuals_, one.loo_residuals_)
    assert_array_equal(many.curve_.breakpoints, one.curve_.breakpoints)
    assert_array_equal(many.predict_interval(X[:3]), one.predict_interval(X[:3]))
