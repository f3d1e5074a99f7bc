"""The threads and the memory that a fit may use, under stand-ins for other systems."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from lolars._runtime import blas, memory, workers
from lolars._runtime.workers import Workers, thread_count


class OpenMPBlas(threading.local):
    threading_layer, threads = "openmp", 8

    def get_num_threads(self):
        return self.threads

    def set_num_threads(self, threads):
        self.threads = threads


@pytest.fixture
def library(monkeypatch):
    library = OpenMPBlas()
    found = SimpleNamespace(select=lambda user_api: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: found)
    blas._libraries.cache_clear()
    yield library
    blas._libraries.cache_clear()


def test_a_limit_for_each_thread_is_set_in_every_thread_of_a_fit(library):
    all_in = threading.Barrier(3, timeout=60)

    def look(_):
        all_in.wait()
        return library.threads

    with Workers(3) as fit:
        assert fit.map(look, range(3), seconds=1) == [1, 1, 1]
    assert library.threads == 8


def test_overlapping_fits_each_get_their_own_limit_back(library):
    second = Workers()
    with ThreadPoolExecutor(1) as pool:

        def there(function, *arguments):
            return pool.submit(function, *arguments).result()

        there(lambda: library.set_num_threads(5))
        with Workers():
            there(second.__enter__)
        assert (library.threads, there(lambda: library.threads)) == (8, 1)
        there(second.__exit__)
        assert there(lambda: library.threads) == 5


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(workers, "_cores", lambda: 8)
    monkeypatch.setattr(workers, "_SHARE", workers._Share())
    for name in "OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_":
        monkeypatch.delenv(name, raising=False)


def start_dask_worker(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", sys.modules.get("distributed", sys))
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    monkeypatch.setenv("OMP_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))


@pytest.mark.parametrize(
    ("stated", "threads"), [(None, 8), ("1", 1), ("3", 3), ("4,2", 4), ("64", 8), ("0", 8)]
)
def test_the_users_share_holds_before_and_after_dask(eight_cores, monkeypatch, stated, threads):
    if stated:
        monkeypatch.setenv("OMP_NUM_THREADS", stated)
    assert thread_count(-1) == threads
    start_dask_worker(monkeypatch)
    assert thread_count(-1) == threads


@pytest.mark.parametrize(("at_start", "threads"), [({}, 8), ({"OMP_NUM_THREADS": "1"}, 1)])
def test_the_share_when_dask_came_before_the_import(eight_cores, monkeypatch, at_start, threads):
    start_dask_worker(monkeypatch)
    monkeypatch.setattr(workers.psutil.Process, "environ", lambda _: at_start)
    monkeypatch.setattr(workers, "_SHARE", workers._Share())
    assert thread_count(-1) == threads


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize("version", [0, 1], ids=["cgroup v2", "cgroup v1"])
def test_a_containers_page_cache_is_room_but_its_tmpfs_is_not(tmp_path, monkeypatch, version):
    _, limit, usage, prefix = memory._CONTAINER_FILES[version]
    monkeypatch.setattr(memory, "_CONTAINER_FILES", [(tmp_path, limit, usage, prefix)])
    megabytes = {"active_file": 60, "inactive_file": 10, "shmem": 100, "file": 170}
    lines = (f"{prefix}{key} {size}000000\n" for key, size in megabytes.items())
    (tmp_path / "memory.stat").write_text("".join(lines))
    (tmp_path / limit).write_text("200000000\n")
    (tmp_path / usage).write_text("195000000\n")
    memory.require_memory(75e6, "The fit", "")
    with pytest.raises(MemoryError, match=r"0\.07 GB is available"):
        memory.require_memory(76e6, "The fit", "")
