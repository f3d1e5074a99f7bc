"""Tasks on a Dask cluster, when joblib's Dask backend is the active one.

joblib's own interface would send the data again for every call, so this uses its client directly.
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar
from uuid import uuid4

from joblib.parallel import get_active_backend

from .workers import Workers, inside_task

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_PER_THREAD = 2
_ATTEMPTS = 3


class _Parcel:
    """Keeps Dask from looking inside a dataclass for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _run_task(shared: _Parcel, job: _Parcel) -> _Parcel:
    function, items = job.content
    with Workers() as workers:
        return _Parcel(function(shared.content, items, workers))


class Cluster:
    """A client, and the data that all tasks share, which is sent once."""

    def __init__(self, client: Any, shared: Any) -> None:
        self._client, self._shared = client, shared
        self._remote: Any = None

    def map(
        self,
        function: Callable[[Any, Sequence[Item], Workers], list[Result]],
        items: Sequence[Item],
        on_result: Callable[[Result], None] = lambda _: None,
    ) -> list[Result]:
        """Call `function(shared, some items, workers)` until every item has its result.

        A task may run twice, so it must leave its arguments as they were. Dask repeats a lost
        worker's tasks; lost data we send again.
        """
        for _ in range(_ATTEMPTS - 1):
            try:
                return self._map(function, items, on_result)
            except CancelledError:
                self._remote = None
        return self._map(function, items, on_result)

    def _map(self, function: Any, items: Sequence[Any], on_result: Any) -> list[Any]:
        client, count = self._client, len(items)
        if self._remote is None:
            self._remote = client.scatter(_Parcel(self._shared), broadcast=True, hash=False)
        tasks = min(max(_TASKS_PER_THREAD * sum(client.nthreads().values()), 1), count)
        futures = [
            client.submit(
                _run_task,
                self._remote,
                _Parcel((function, items[count * i // tasks : count * (i + 1) // tasks])),
                key=f"lolars_folds-{uuid4().hex}",
            )
            for i in range(tasks)
        ]
        results = []
        for future in futures:
            for result in future.result().content:
                results.append(result)
                on_result(result)
        return results


def active_cluster(shared: Any) -> Cluster | None:
    if "distributed" not in sys.modules or inside_task():
        return None
    backend, _ = get_active_backend()
    client = getattr(backend, "client", None)
    if client is None or not hasattr(client, "scatter"):
        return None
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return Cluster(client, shared)
    # This fit is itself a task. Waiting here for other tasks could leave no thread to run them.
    return None
