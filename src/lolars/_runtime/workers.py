"""Threads for one fit."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from typing import Any, Self, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Waking another thread costs about this many seconds.
_WORTH_A_THREAD = 4e-4


class Cancelled(Exception):
    """Another thread of the fit has failed or been interrupted."""


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(blas: Any, threads: int) -> None:
    blas.set_num_threads(threads)
    # From version 3.8, threadpoolctl obeys no other thread until this one lets go.
    if hasattr(blas, "clear_controlling_thread"):
        blas.clear_controlling_thread()


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`. joblib's and Dask's workers state their share in OMP_NUM_THREADS."""
    if n_jobs is None or n_jobs > 0:
        return n_jobs or 1
    share = os.environ.get("OMP_NUM_THREADS", "")
    cores = min(_cores(), int(share)) if share.isdecimal() else _cores()
    return max(cores + 1 + n_jobs, 1)


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any fit runs: its threads would fight with ours."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.fits = 0
        self.settings: list[tuple[Any, int]] = []

    def hold(self) -> None:
        with self.lock:
            if self.fits == 0:
                self.settings = [(blas, blas.get_num_threads()) for blas in _blas_libraries()]
                for blas, threads in self.settings:
                    if threads != 1:
                        _set_threads(blas, 1)
            self.fits += 1

    def release(self) -> None:
        with self.lock:
            self.fits -= 1
            if self.fits == 0:
                for blas, threads in self.settings:
                    if threads != 1:
                        _set_threads(blas, threads)

    def after_fork(self) -> None:
        # The parent's other fits do not exist here, and one of them may have held the lock.
        self.lock = threading.Lock()
        if self.fits:
            self.fits = 1
            self.release()


_BLAS = _SingleThreadedBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.after_fork)


_OUTER: "ContextVar[Workers | None]" = ContextVar("outer workers", default=None)


def inside_task() -> bool:
    """Whether this fit is one of many, whose progress is reported as a whole."""
    return _OUTER.get() is not None


class Workers:
    """A context in which `map` shares work among threads. None outlives it, so forking is safe."""

    def __init__(self, n_jobs: int | None = 1, tiny: bool = False) -> None:
        """For `tiny` data BLAS uses no threads anyway, and setting them would cost time."""
        self._holds_blas = not tiny
        self._n_jobs = n_jobs
        self._pool: ThreadPoolExecutor | None = None
        self._cancelled = False
        self._outer = _OUTER.get()

    @cached_property
    def threads(self) -> int:
        return thread_count(self._n_jobs)

    def __enter__(self) -> Self:
        if self._holds_blas:
            _BLAS.hold()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._pool is not None:
                self._pool.shutdown()
        finally:
            if self._holds_blas:
                _BLAS.release()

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
        """Apply a function to each item; `seconds` is a rough guess at the total work."""
        useful = min(len(items), int(seconds / _WORTH_A_THREAD))
        if useful <= 1 or self.threads == 1:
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

        self._pool = self._pool or ThreadPoolExecutor(self.threads - 1, "lolars")
        try:
            futures = [self._pool.submit(work) for _ in range(min(useful, self.threads) - 1)]
            work()
            for future in futures:
                if not future.cancel():
                    future.result()
        except BaseException:
            self._cancelled = True
            raise
        if failures:
            raise failures[0]
        return results
