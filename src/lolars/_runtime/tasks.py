"""Many whole fits on the same data, spread over threads or a cluster."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from threading import Lock, get_ident
from time import perf_counter
from typing import Any, TypeVar

from .cluster import active_cluster
from .progress import Progress
from .turns import taking_turns
from .workers import Workers

Shared = TypeVar("Shared")
Result = TypeVar("Result")

# A fit that is shorter than this, in seconds, spends much of its time in the interpreter.
_SHORT = 0.02


def map_fits(
    fit: Callable[[Shared, int, int], Result],
    shared: Shared,
    count: int,
    n_jobs: int | None,
    verbose: bool,
    advice: str,
) -> list[Result]:
    """Return `fit(shared, index, threads)` for each index. `advice` says how to shorten a wait.

    Whole fits keep threads busier than the parts of one fit do, so only the last few, which would
    leave some idle, get more than one.
    """
    with Progress(verbose, advice) as progress, Workers(n_jobs) as workers:
        if (cluster := active_cluster((fit, shared))) is not None:
            progress.expect(lambda: count)
            return cluster.map(_fit_remotely, range(count), lambda _: progress.advance(1))
        rounds, rest = divmod(count, workers.threads)
        caller, turns, tried = get_ident(), Lock(), False
        done, seconds = 0, 0.0

        def run(index: int) -> Result:
            nonlocal tried, done, seconds
            # Only the caller's thread may draw or warn. Its first fit foretells the whole wait.
            is_trial = get_ident() == caller and not tried
            tried = tried or is_trial
            threads = 1 if index < count - rest else workers.threads // rest
            start, short = perf_counter(), seconds < _SHORT * done
            with (
                taking_turns(turns if short else None),
                workers.task(),
                progress.trial(rounds - (rest == 0)) if is_trial else nullcontext(),
            ):
                result = fit(shared, index, threads)
            own = perf_counter() - start
            done, seconds = done + 1, seconds + own
            progress.advance(own)
            if get_ident() == caller:
                left = seconds / done * (count - done)
                progress.expect(lambda: left)
            return result

        return workers.map(run, range(count), count)


def _fit_remotely(parcel: Any, indices: Sequence[int], workers: Workers) -> list[Any]:
    fit, shared = parcel
    with workers.task():
        return [fit(shared, index, 1) for index in indices]
