"""Threads for one fit."""

import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, cached_property, partial
from queue import SimpleQueue
from threading import Lock, Thread, current_thread
from typing import Any, Self, TypeVar

import joblib
import psutil

from .blas import single_threaded_blas
from .turns import out_of_turn

Item = TypeVar("Item")
Result = TypeVar("Result")

# Starting and ending a thread costs about this many seconds, and waking it a quarter of that.
_WORTH_A_THREAD = 4e-4
_WORTH_A_TURN = 3e-4
_LEAST_PART = 1.5e-4
_LONGEST_PART = 0.02  # Ctrl-C has to wait for one


class Cancelled(Exception):
    """Another thread of the fit has failed or been interrupted."""


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


class _Share:
    """The cores that OMP_NUM_THREADS allows. joblib's and Dask's workers are told theirs by it.

    Dask starts a worker by setting that variable to 1, with a few others, in the process that
    starts it, and leaves them set. What it wrote is not meant for that process.
    """

    NAME = "OMP_NUM_THREADS"

    def __init__(self) -> None:
        self._own: str | None = None
        self.cores()

    def cores(self) -> int:
        stated = os.environ.get(self.NAME, "")
        by_dask = "distributed" in sys.modules and "MALLOC_TRIM_THRESHOLD_" in os.environ
        if not (by_dask and stated == "1"):
            self._own = stated
        elif self._own is None:
            self._own = psutil.Process().environ().get(self.NAME, "")  # as the process began
        outermost = self._own.partition(",")[0].strip()
        return int(outermost) if outermost.isdecimal() and int(outermost) else sys.maxsize


_SHARE = _Share()


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`."""
    if n_jobs is None or n_jobs > 0:
        return n_jobs or 1
    return max(min(_cores(), _SHARE.cores()) + 1 + n_jobs, 1)


def even_parts(count: int, seconds: float) -> list[slice]:
    """Divide some items among tasks. An even number suits two threads."""
    pairs = max(min(int(seconds / _LEAST_PART / 2), 1), math.ceil(seconds / _LONGEST_PART / 2) - 1)
    return equal_parts(count, 2 * pairs or 1)


def equal_parts(count: int, parts: int) -> list[slice]:
    """Divide some items into this many runs, unless that would leave one empty."""
    parts = min(parts, count)
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


_OUTER: "ContextVar[Workers | None]" = ContextVar("outer workers", default=None)


def inside_task() -> bool:
    """Whether this fit is one of many, whose progress is reported as a whole."""
    return _OUTER.get() is not None


class Workers:
    """A context in which `map` shares work among threads. None outlives it, so forking is safe."""

    def __init__(self, n_jobs: int | None = 1, tiny: bool = False) -> None:
        """For `tiny` data BLAS uses no threads anyway, and setting them would cost time."""
        self._limit = nullcontext if tiny else single_threaded_blas
        self._n_jobs = n_jobs
        self._helpers: list[Thread] = []
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._cancelled = False
        self._outer = _OUTER.get()

    @cached_property
    def threads(self) -> int:
        return thread_count(self._n_jobs)

    def __enter__(self) -> Self:
        self._held = self._limit()
        self._held.__enter__()
        return self

    def __exit__(self, failure: object = None, *_: object) -> None:
        self._cancelled |= failure is not None
        try:
            for _helper in self._helpers:
                self._calls.put(None)
            for helper in filter(Thread.is_alive, self._helpers):
                helper.join()
        finally:
            self._held.__exit__(None, None, None)

    def _serve(self) -> None:
        with self._limit():
            while call := self._calls.get():
                call()
                del call  # and the memory that it refers to

    def _hire(self, count: int) -> None:
        while len(self._helpers) < count and current_thread() not in self._helpers:
            self._helpers.append(Thread(target=self._serve, name="lolars", daemon=True))
            self._helpers[-1].start()

    def prefetch(self, call: Callable[[], object]) -> None:
        """Let a spare thread fill a cache. If that fails, whoever needs the value tries again."""

        def attempt() -> None:
            with suppress(Exception):
                call()

        if self.threads > 1:
            self._calls.put(attempt)
            self._hire(1)

    def check(self) -> None:
        """Long tasks call this now and then, so that Ctrl-C need not wait for them."""
        if self._cancelled:
            raise Cancelled
        if self._outer is not None:
            self._outer.check()

    @contextmanager
    def task(self) -> Iterator[None]:
        """Make the fits that begin in this context parts of this work: they end when it does."""
        token = _OUTER.set(self)
        try:
            yield
        finally:
            _OUTER.reset(token)

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], seconds: float
    ) -> list[Result]:
        """Apply a function to each item; `seconds` is a rough guess at the total work.

        The function may call this too. Threads that have run out of other work then help it.
        """
        useful = min(len(items), int(seconds / _WORTH_A_THREAD * (4 if self._helpers else 1)))
        if useful <= 1 or self.threads == 1:
            if self._outer is not None and seconds > _WORTH_A_TURN:
                with out_of_turn():
                    return [function(item) for item in items]
            return [function(item) for item in items]
        results: list[Any] = [None] * len(items)
        failures: list[BaseException] = []
        queue = iter(range(len(items)))

        def work() -> None:
            try:
                for index in queue:
                    self.check()
                    results[index] = function(items[index])
            except BaseException as failure:
                failures.append(failure)
                self._cancelled = True

        def assist(turn: Lock) -> None:
            if turn.acquire(blocking=False):
                work()
                turn.release()

        turns = [Lock() for _ in range(min(useful, self.threads) - 1)]
        try:
            for turn in turns:
                self._calls.put(partial(assist, turn))
            self._hire(len(turns))
            work()
            for turn in turns:
                turn.acquire()  # from a helper that has finished, or before one has begun
        except BaseException:
            self._cancelled = True
            raise
        if failures:
            raise min(failures, key=lambda failure: isinstance(failure, Cancelled))
        return results
