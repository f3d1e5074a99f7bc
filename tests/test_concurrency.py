"""Threads, forks and worker processes: the same answer, and no harm to the process around it."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_val_score
from threadpoolctl import threadpool_info, threadpool_limits

from lolars import LassoLOO, lasso_path
from lolars._engine.design import design
from tests.support import all_kinds, assert_identical, exact_kinds, python_command, regression, run

# Each is large enough for a fit to share its work.
SHAPES = {"tall": (5000, 12), "square": (150, 80), "wide": (40, 1000)}


def threads_started(function):
    """Return the result, and how many Python threads the call started."""
    started = set()
    threading.setprofile(lambda *_: started.add(threading.get_ident()))
    try:
        return function(), len(started)
    finally:
        threading.setprofile(None)


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@all_kinds
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.filterwarnings("ignore::lolars.LeverageWarning")
def test_results_are_identical_for_any_number_of_threads(kind, shape):
    X, y = regression(*SHAPES[shape])
    alone = kind(n_jobs=1).fit(X, y)
    for n_jobs in 5, -1:
        model = kind(n_jobs=n_jobs).fit(X, y)
        assert_identical(model, alone)
        assert_array_equal(model.predict_interval(X[:3]), alone.predict_interval(X[:3]))


@exact_kinds
def test_grouped_and_averaged_results_are_identical_for_any_number_of_threads(kind):
    X, y = regression(200, 40)
    for options, groups in ({}, np.arange(200) % 10), ({"select": "average"}, None):
        one, many = (kind(n_jobs=n, **options).fit(X, y, groups=groups) for n in (1, 4))
        assert_identical(one, many)


@pytest.mark.parametrize(("n_jobs", "least", "most"), [(1, 0, 0), (None, 0, 0), (3, 1, 2)])
def test_n_jobs_bounds_the_threads_and_none_outlives_the_fit(n_jobs, least, most):
    X, y = regression(*SHAPES["square"])
    before = set(threading.enumerate())
    _, helpers = threads_started(lambda: LassoLOO(n_jobs=n_jobs).fit(X, y))
    assert least <= helpers <= most
    assert set(threading.enumerate()) <= before


def test_fits_from_several_threads_at_once():
    problems = [regression(100 + seed, 40, seed) for seed in range(8)]
    expected = [LassoLOO(n_jobs=1).fit(*problem) for problem in problems]
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with ThreadPoolExecutor(4) as pool:
            models = list(pool.map(lambda problem: LassoLOO(n_jobs=2).fit(*problem), problems))
        assert blas_threads() == before
    for model, alone in zip(models, expected, strict=True):
        assert_identical(model, alone)


def test_a_fit_leaves_other_threads_free_to_limit_blas():
    def limited():
        with threadpool_limits(1, "blas"):
            return blas_threads()

    LassoLOO().fit(*regression(100, 40))
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == limited()


def test_one_model_serves_several_threads_at_once():
    X, y = regression(100, 40)
    model, penalties = LassoLOO().fit(X, y), np.geomspace(1, 50, 8)

    def read(penalty):
        return np.append(model.at(penalty).predict_interval(X), model.predict_interval(X))

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(read, penalties)), list(map(read, penalties)))


@all_kinds
def test_the_process_is_left_as_it_was_found(kind):
    X, y = regression()
    with threadpool_limits(2, "blas"):
        before = blas_threads(), dict(os.environ), np.geterr()
        kind().fit(X, y).summary()
        lasso_path(X, y)
        with pytest.raises(ValueError, match="Only row 0"):
            kind(penalty_factor={0: 0}).fit(np.column_stack([np.eye(40)[0], X]), y)
        assert (blas_threads(), dict(os.environ), np.geterr()) == before


def test_a_spare_thread_that_fails_to_prefetch_changes_nothing(monkeypatch):
    X, y = regression(400, 400)
    expected, gram_of, failed = LassoLOO(n_jobs=1).fit(X, y), design._gram_of, []
    assert_array_equal(LassoLOO(n_jobs=2).fit(X, y).loo_residuals_, expected.loo_residuals_)

    def only_here(*given):
        if threading.current_thread() is not threading.main_thread():
            failed.append(True)
            raise MemoryError
        return gram_of(*given)

    monkeypatch.setattr(design, "_gram_of", only_here)
    assert_array_equal(LassoLOO(n_jobs=2).fit(X, y).loo_residuals_, expected.loo_residuals_)
    assert failed


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_fit_after_a_fork():
    # In a fresh process: OpenBLAS can hang in a fork if other tests have left threads that use it.
    code = """
        import multiprocessing
        from lolars import LassoLOO
        from tests.support import regression

        def fit():
            return LassoLOO(n_jobs=2).fit(*regression(150, 80)).loo_mse_

        print(fit())
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(fit).get(timeout=120), fit())
    """
    before, in_child, after = run(python_command(code)).split()
    assert before == in_child == after


class CountingLasso(LassoLOO):
    def fit(self, X, y):
        _, helpers = threads_started(lambda: LassoLOO.fit(self, X, y))
        self.threads_ = helpers + 1
        return self


def test_fits_inside_cross_val_score_share_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    X, y = regression(200, 80)
    threads = cross_val_score(
        CountingLasso(), X, y, cv=2, n_jobs=2, scoring=lambda model, X, y: model.threads_
    )
    assert threads.max() <= max(joblib.cpu_count() // 2, 1)
    scores = [cross_val_score(LassoLOO(), X, y, cv=2, n_jobs=n) for n in (1, 2)]
    assert scores[0] == pytest.approx(scores[1], rel=1e-12)
