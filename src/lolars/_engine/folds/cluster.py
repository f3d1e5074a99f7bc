"""Blocks of folds on a Dask cluster, when joblib's Dask backend is the active one.

joblib's own interface would send the data again for every stage, so this uses its client directly.
"""

import sys
from collections.abc import Callable
from concurrent.futures import CancelledError
from copy import deepcopy
from dataclasses import replace
from typing import Any

from joblib.parallel import get_active_backend

from ..._runtime.workers import Workers
from ..design.data import Data
from .blocks import Block, WindowBatch, advance_blocks

_TASKS_PER_THREAD = 2
_ATTEMPTS = 3


class _Parcel:
    """Keeps Dask from looking inside a dataclass for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def lolars_folds(data: _Parcel, job: _Parcel) -> _Parcel:
    """Run on a worker; the name is what the cluster's dashboard shows."""
    # A task may be run twice, so what came in is left as it was.
    stage, blocks = job.content[0], deepcopy(job.content[1])
    with Workers() as workers:
        advance_blocks(data.content, stage, blocks, workers)
    return _Parcel(blocks)


class Cluster:
    def __init__(self, client: Any, data: Data) -> None:
        self._client, self._data = client, data
        self._remote: Any = None

    def advance_blocks(
        self, stage: WindowBatch, blocks: list[Block], on_block: Callable[[], None]
    ) -> list[Block]:
        """Run a stage. Dask repeats a lost worker's tasks; lost data we send again."""
        blocks = [replace(block, anchored=[], stable=[]) for block in blocks]
        for _ in range(_ATTEMPTS - 1):
            try:
                return self._run(stage, blocks, on_block)
            except CancelledError:
                self._remote = None
        return self._run(stage, blocks, on_block)

    def _run(
        self, stage: WindowBatch, blocks: list[Block], on_block: Callable[[], None]
    ) -> list[Block]:
        client = self._client
        if self._remote is None:
            self._remote = client.scatter(_Parcel(self._data), broadcast=True, hash=False)
        tasks = min(max(_TASKS_PER_THREAD * sum(client.nthreads().values()), 1), len(blocks))
        futures = [
            client.submit(
                lolars_folds,
                self._remote,
                _Parcel((stage, blocks[len(blocks) * i // tasks : len(blocks) * (i + 1) // tasks])),
                pure=False,
            )
            for i in range(tasks)
        ]
        advanced: list[Block] = []
        for future in futures:
            for block in future.result().content:
                advanced.append(block)
                on_block()
        return advanced


def active_cluster(data: Data) -> Cluster | None:
    if "distributed" not in sys.modules:
        return None
    backend, _ = get_active_backend()
    client = getattr(backend, "client", None)
    if client is None or not hasattr(client, "scatter"):
        return None
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return Cluster(client, data)
    # This fit is itself a task. Waiting here for other tasks could leave no thread to run them.
    return None
