"""Fits on a real Dask cluster of two worker processes, on loopback."""

import logging
import os
import pickle
import time
from contextlib import contextmanager
from unittest import mock

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

from lolars import ElasticNetLOO, LassoLOO, LogisticLOO
from lolars._runtime.cluster import active_cluster
from lolars._runtime.workers import thread_count
from tests.support import approximate, by_lambda, by_t, regression

distributed = pytest.importorskip("distributed", reason="needs the dask extra")

TASK = "lolars_folds"


class Witness(distributed.WorkerPlugin):
    """Counts a worker's tasks, and can end its process when it starts one."""

    name = "witness"

    def __init__(self, victim=None, fatal_task=None):
        self.victim, self.fatal_task, self.tasks = victim, fatal_task, 0

    def setup(self, worker):
        self.doomed = worker.address == self.victim

    def transition(self, key, start, finish, **_):
        if finish == "executing" and TASK in str(key):
            self.tasks += 1
            if self.doomed and self.tasks == self.fatal_task:
                os._exit(1)


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.plugins["witness"].tasks)


@contextmanager
def local_cluster(n_workers, **options):
    with (
        distributed.LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with mock.patch.dict(os.environ):
        os.environ.pop("OMP_NUM_THREADS", None)
        assert thread_count(-1) == joblib.cpu_count()
        with local_cluster(2, processes=True) as client:
            yield client


def assert_same(model, local):
    """Equal to rounding: a worker factorises afresh where a local fit updates its factors."""
    for name in "coef_", "lambda_", "t_", "loo_mse_", "loo_residuals_":
        assert_allclose(getattr(model, name), getattr(local, name), rtol=1e-11, atol=1e-12)
    if local.curve_ is not None:
        assert_allclose(model.curve_.domain, local.curve_.domain, rtol=1e-11)
        assert_allclose(model.curve_.minima(), local.curve_.minima(), rtol=1e-10)


def on(client, **options):
    return joblib.parallel_config(backend="dask", client=client, **options)


@pytest.mark.parametrize(
    ("kind", "options", "shape", "groups"),
    [
        (by_lambda, {}, (3000, 10), None),
        (by_t, {"early_exit": 0.05}, (100, 200), None),
        (by_lambda, {"select": "1se", "store_curve": False}, (150, 40), None),
        (by_t, {}, (200, 30), np.arange(200) % 10),
    ],
    ids=["tall", "wide", "no curve", "grouped"],
)
def test_the_cluster_does_the_work_and_gives_the_local_answer(client, kind, options, shape, groups):
    X, y = regression(*shape)
    local = kind(**options).fit(X, y, groups=groups)
    client.register_plugin(Witness())
    with on(client):
        model = kind(**options).fit(X, y, groups=groups)
        counts = tasks_run(client)
        bounds = model.predict_interval(X[:5])
    assert len(counts) == 2
    assert min(counts.values()) > 0
    assert_allclose(bounds, local.predict_interval(X[:5]), atol=1e-12)
    # The model holds nothing of the cluster.
    assert_same(pickle.loads(pickle.dumps(model)), local)


@pytest.mark.parametrize("kind", [ElasticNetLOO, LogisticLOO])
def test_the_cluster_solves_the_folds_of_a_curved_path(client, kind):
    X, y = regression(60, 20)
    y, model = y > np.median(y), kind(lambdas=[0.5, 2, 8])
    local = model.fit(X, y).fold_coefficients()[1], model._model.loss
    client.register_plugin(Witness())
    with on(client):
        model.fit(X, y)
    assert sum(tasks_run(client).values()) > 0
    assert_allclose(model.fold_coefficients()[1], local[0], rtol=1e-11)
    assert model._model.loss == pytest.approx(local[1], rel=1e-11)


def test_the_data_is_sent_once(client, monkeypatch):
    X, y = regression(60, 5000)
    sent = {"scatter": [], "submit": []}

    def weigh(name):
        method = getattr(client, name)

        def weighed(*arguments, **options):
            sent[name].append(len(pickle.dumps(arguments)))
            return method(*arguments, **options)

        monkeypatch.setattr(client, name, weighed)

    for name in sent:
        weigh(name)
    with on(client):
        LassoLOO(early_exit=0.2).fit(X, y)
    (size,) = sent["scatter"]
    assert X.nbytes < size < 1.5 * X.nbytes
    assert len(sent["submit"]) > 4
    assert max(sent["submit"]) < X.nbytes / 10


@pytest.mark.parametrize("kind", [by_lambda, approximate])
def test_fits_that_are_themselves_tasks_of_the_cluster(client, kind):
    X, y = regression(100, 20)
    with on(client):
        scores = cross_val_score(kind(), X, y, cv=4, n_jobs=-1, error_score="raise")
    assert scores == pytest.approx(cross_val_score(kind(), X, y, cv=4), rel=1e-12)


def test_nested_fits_and_targets_are_spread_over_the_cluster(client):
    X, y = regression(30, 10)
    Y = np.column_stack([y, y**2, X[:, 4] - y])
    model, local = LassoLOO().fit(X, y), LassoLOO().fit(X, Y)
    for work in model.nested, lambda: model.fit(X, Y):
        client.register_plugin(Witness())
        with on(client):
            result = work()
        assert min(tasks_run(client).values()) > 0
        if result is not model:
            assert_allclose(result.predictions, local.estimators_[0].nested().predictions)
    for remote, own in zip(model.estimators_, local.estimators_, strict=True):
        assert_same(remote, own)


def test_the_workers_share_of_the_cores_does_not_hold_local_fits(client):
    assert os.environ["OMP_NUM_THREADS"] == "1"
    assert thread_count(-1) == joblib.cpu_count()
    assert set(client.run(thread_count, -1).values()) == {1}


def test_the_backends_options_reach_the_tasks(client):
    X, y = regression(60, 30)
    chosen, other = client.nthreads()
    client.register_plugin(Witness())
    with on(client, workers=chosen, priority=3):
        model = LassoLOO().fit(X, y)
    assert tasks_run(client)[chosen] > tasks_run(client)[other] == 0
    assert_same(model, LassoLOO().fit(X, y))


def test_each_worker_keeps_the_data_between_calls_and_the_scheduler_knows_its_size(client):
    data = np.zeros(200_000)
    with on(client):
        cluster = active_cluster({"X": data})
    for _ in range(2):
        assert cluster.map(lambda shared, items, _: list(items), range(4)) == [0, 1, 2, 3]
        client.amm.run_once()
        time.sleep(0.2)
        sizes = client.nbytes(summary=False)
        for keys in client.has_what().values():
            assert max(sizes[key] for key in keys) == pytest.approx(data.nbytes, rel=0.01)


@pytest.mark.parametrize("patience", [60, 0])
def test_an_adaptive_cluster_that_has_no_workers_yet(patience):
    X, y = regression(60, 30)
    with local_cluster(0, processes=False, protocol="tcp") as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        with on(client, wait_for_workers_timeout=patience):
            model = LassoLOO().fit(X, y)
        assert len(client.nthreads()) == 1
    assert_same(model, LassoLOO().fit(X, y))


def test_a_cluster_that_gets_no_workers_is_named_with_the_remedy():
    with (
        local_cluster(0, processes=False, protocol="tcp") as client,
        on(client, wait_for_workers_timeout=0.1),
        pytest.raises(TimeoutError, match="wait_for_workers_timeout"),
    ):
        LassoLOO().fit(*regression(60, 30))


def test_a_worker_that_ends_mid_fit_changes_nothing(client):
    X, y = regression(200, 150)
    victim = min(client.nthreads())
    client.register_plugin(Witness(victim, fatal_task=2))
    with on(client):
        model = LassoLOO(early_exit=0.5).fit(X, y)
    assert victim not in client.nthreads()
    assert_same(model, LassoLOO(early_exit=0.5).fit(X, y))
    # The cluster closes slowly if the lost worker's replacement is still starting.
    client.wait_for_workers(2, timeout=120)
