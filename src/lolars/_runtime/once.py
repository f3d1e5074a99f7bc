"""A value that any thread may ask for, and that only the first computes."""

from collections.abc import Callable
from threading import Lock
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Once(Generic[Value]):
    def __init__(self) -> None:
        self._lock = Lock()
        self.value: Value | None = None

    def get(self, compute: Callable[[], Value]) -> Value:
        with self._lock:
            if self.value is None:
                self.value = compute()
            return self.value
