"""Holding BLAS to one thread while a fit runs: its threads would fight with ours."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

Settings = list[tuple[Any, int]]


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Return those with one limit for the process, and those with one for each calling thread."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    shared = [each for each in found if getattr(each, "threading_layer", "") == "pthreads"]
    return shared, [each for each in found if each not in shared]


def _set(settings: Settings) -> None:
    for blas, threads in settings:
        blas.set_num_threads(threads)
        # threadpoolctl obeys no other thread until this one lets go.
        if hasattr(blas, "clear_controlling_thread"):
            blas.clear_controlling_thread()


def _limit(libraries: list[Any]) -> Settings:
    """Return the settings that were changed, as they were."""
    before = [(blas, threads) for blas in libraries if (threads := blas.get_num_threads()) != 1]
    _set([(blas, 1) for blas, _ in before])
    return before


class _SharedLimit:
    """Set by the first thread to come, and lifted by the last to go."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.before: Settings = []

    def __enter__(self) -> None:
        with self.lock:
            if self.holders == 0:
                self.before = _limit(_libraries()[0])
            self.holders += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.holders = max(self.holders - 1, 0)
            if self.holders == 0:
                _set(self.before)

    def after_fork(self) -> None:
        # The parent's other fits do not exist here, and one of them may have held the lock.
        self.lock = threading.Lock()
        if self.holders:
            self.holders = 1
            self.__exit__()


_SHARED = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_SHARED.after_fork)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Every thread of a fit must enter this: with OpenMP or MKL, each has a limit of its own."""
    with _SHARED:
        before = _limit(_libraries()[1])
        try:
            yield
        finally:
            _set(before)
