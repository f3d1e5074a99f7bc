"""Tasks on a Dask cluster, when joblib's Dask backend is the active one.

joblib's own interface would send the data again for every call, so this uses its client directly.
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

from joblib.parallel import get_active_backend

from .workers import Workers, inside_task

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_PER_THREAD = 2
_ATTEMPTS = 3


class _Parcel:
    """Keeps Dask from looking inside a dataclass for tasks, and tells it the content's size."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __sizeof__(self) -> int:
        from distributed.protocol.pickle import dumps

        arrays: list[Any] = []  # which are listed, and not copied
        rest = dumps(self.content, buffer_callback=arrays.append)
        return len(rest) + sum(memoryview(array).nbytes for array in arrays)


def _keep(shared: _Parcel) -> _Parcel:
    return shared


def _run_task(shared: _Parcel, job: _Parcel) -> _Parcel:
    function, items = job.content
    with Workers() as workers:
        return _Parcel(function(shared.content, items, workers))


class Cluster:
    """joblib's Dask backend, and the data that all tasks share, which is sent once."""

    def __init__(self, backend: Any, shared: Any) -> None:
        self._backend, self._client, self._shared = backend, backend.client, shared
        self._sent: Any = None
        self._copies: dict[str, Any] = {}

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
                self._sent, self._copies = None, {}
        return self._map(function, items, on_result)

    def _threads(self) -> dict[str, int]:
        """Return the threads of each worker that the backend's options allow, once there is one."""
        client, named = self._client, self._backend.submit_kwargs.get("workers")
        named = [named] if isinstance(named, str | int) else named and list(named)
        while not (threads := (named and client.nthreads(named)) or client.nthreads()):
            # Only a task makes an adaptive cluster start a worker. joblib sends one, and waits as
            # long as it was told to; told 0, it leaves the waiting to us.
            if not self._backend.effective_n_jobs(-1):
                client.submit(int, pure=False).result()
        return dict(threads)

    def _copy_for_each_thread(self) -> list[Any]:
        """Give each worker the data under a key of its own.

        Between two calls no task needs the data, and Dask would drop all replicas of a key but one.
        """
        client, threads, held = self._client, self._threads(), self._copies
        if self._sent is None:
            self._sent = client.scatter(_Parcel(self._shared), workers=list(threads), hash=False)
        keep = partial(client.submit, _keep, self._sent, pure=False, allow_other_workers=True)
        self._copies = {worker: held.get(worker) or keep(workers=[worker]) for worker in threads}
        turns = range(max(threads.values()))
        return [self._copies[each] for turn in turns for each in threads if turn < threads[each]]

    def _map(self, function: Any, items: Sequence[Any], on_result: Any) -> list[Any]:
        copies, count = self._copy_for_each_thread(), len(items)
        tasks = min(_TASKS_PER_THREAD * len(copies), count)
        futures = [
            self._client.submit(
                _run_task,
                copies[i % len(copies)],
                _Parcel((function, items[count * i // tasks : count * (i + 1) // tasks])),
                key=f"lolars_folds-{uuid4().hex}",
                **self._backend.submit_kwargs,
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
    if not hasattr(getattr(backend, "client", None), "scatter"):
        return None
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return Cluster(backend, shared)
    # This fit is itself a task. Waiting here for other tasks could leave no thread to run them.
    return None
