"""Many whole fits on the same data, spread over threads or a cluster."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .cluster import active_cluster
from .progress import Progress
from .workers import Workers

Shared = TypeVar("Shared")
Result = TypeVar("Result")

# A shorter fit holds the interpreter for most of its time, so threads would only take turns.
_WORTH_THREADS = 1.5e-3


def map_fits(
    fit: Callable[[Shared, int, int], Result],
    shared: Shared,
    count: int,
    n_jobs: int | None,
    verbose: bool,
    advice: str,
) -> list[Result]:
    """Return `fit(shared, index, threads)` for each index. `advice` says how to shorten a wait.

    Whole fits keep threads busier than the parts of one fit do, so a fit gets more than one thread
    only if there are some to spare.
    """
    with Progress(verbose, advice) as progress, Workers(n_jobs) as workers:
        if (cluster := active_cluster((fit, shared))) is not None:
            progress.expect(count)
            return cluster.map(_fit_remotely, range(count), lambda _: progress.advance(1))
        start = time.perf_counter()
        with workers.task(), progress.trial(count - 1):
            first = fit(shared, 0, workers.threads)
        seconds, threads = time.perf_counter() - start, max(workers.threads // (count - 1), 1)
        progress.advance(seconds)
        progress.expect(seconds * (count - 1))

        def run(index: int) -> Result:
            with workers.task():
                result = fit(shared, index, threads)
            progress.advance(seconds)
            return result

        work = seconds * count if seconds > _WORTH_THREADS else 0
        return [first, *workers.map(run, range(1, count), work)]


def _fit_remotely(parcel: Any, indices: Sequence[int], workers: Workers) -> list[Any]:
    fit, shared = parcel
    with workers.task():
        return [fit(shared, index, 1) for index in indices]
