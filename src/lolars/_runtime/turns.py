"""Letting the threads of many short fits take the interpreter in turns.

A thread that waits for the GIL gets it whenever NumPy lets go, however briefly, and each change of
hands costs more than that call. One that waits for a turn gets it only during a long kernel.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock

# A turn only saves time. So one that is overdue, or that Ctrl-C has left taken, is done without.
_PATIENCE = 0.05
_HELD: ContextVar[Lock | None] = ContextVar("turn", default=None)


def _take(lock: Lock | None) -> None:
    _HELD.set(lock if lock is not None and lock.acquire(timeout=_PATIENCE) else None)


def _give_up() -> Lock | None:
    if (lock := _HELD.get()) is not None:
        _HELD.set(None)
        lock.release()
    return lock


@contextmanager
def taking_turns(lock: Lock | None) -> Iterator[None]:
    """Run in turns with the other threads that have this lock, if there is one."""
    try:
        _take(lock)
        yield
    finally:
        _give_up()


@contextmanager
def out_of_turn() -> Iterator[None]:
    """Let another thread have this one's turn meanwhile."""
    lock = _give_up()
    yield
    _take(lock)
