"""Telling the user how long the work will take: a bar if asked for, and otherwise a warning."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from time import monotonic
from typing import Any, Self

from .callers import warn_caller
from .warnings import SlowFitWarning
from .workers import inside_task

_LAYOUT = "Leave-one-out: {percentage:3.0f}%|{bar}| {elapsed}{desc}"
_WARNED_AFTER = 2.0  # seconds
_SLOW = 10.0
_TRIAL: "ContextVar[tuple[Progress, int] | None]" = ContextVar("trial", default=None)


def _new_bar() -> Any:
    from tqdm import tqdm  # which most fits never need

    class Bar(tqdm):
        monitor_interval = 0  # tqdm's monitor is a thread that would outlive the fit

    return Bar(total=1.0, bar_format=_LAYOUT, miniters=0)


def _roughly(seconds: float) -> str:
    count, unit = (seconds, "s") if seconds < 100 else (seconds / 60, "min")
    return f"{max(float(f'{count:.2g}'), 1):.0f} {unit}"


class Progress:
    """Work is counted in any unit, best in guessed seconds; the clock corrects the guess.

    With `advice`, work that looks long gives one SlowFitWarning. Any thread may `advance`, but only
    the one that made this draws and warns: Ctrl-C can leave tqdm's lock held, and another thread
    that then waited for it would hang the fit.
    """

    def __init__(self, verbose: bool = False, advice: str | None = None) -> None:
        self._verbose, self._advice = (False, None) if inside_task() else (verbose, advice)
        self._trial = _TRIAL.get() if inside_task() else None
        self._owner, self._began = threading.get_ident(), monotonic()
        self._reports = deque[tuple[float, float]]()
        self._done = 0.0
        self._total: Callable[[], float] = lambda: 0.0
        self._pace = 1.0
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._bar is not None:
            self._bar.n = self._bar.n if failure else 1.0
            self._bar.set_description_str("", refresh=False)
            self._bar.close()

    @property
    def _watched(self) -> bool:
        """Whether a forecast would be of any use."""
        if self._trial is not None:
            return self._trial[0]._watched
        waited = monotonic() - self._began > _WARNED_AFTER
        return self._verbose or (self._advice is not None and waited)

    def expect(self, left: Callable[[], float]) -> None:
        """Say how to guess the work that is still to come. The bar appears with the first call.

        The guess is made only if it is needed, which may be while other threads do that work.
        """
        if self._verbose and self._bar is None:
            self._bar = _new_bar()
        self._collect()
        done, guess = self._done, cache(left)
        self._total = lambda: done + guess()
        self.advance()

    def advance(self, work: float = 0.0) -> None:
        """Count work as done. Long tasks call this now and then with none."""
        if work:
            self._reports.append((work, monotonic()))
        if threading.get_ident() != self._owner or not self._watched:
            return
        self._collect()
        seconds = max(self._total() - self._done, 0.0) * self._pace
        if self._trial is None:
            return self._forecast(seconds)
        whole, repeats = self._trial
        whole._forecast(seconds + repeats * (seconds + monotonic() - self._began))

    @contextmanager
    def trial(self, repeats: int) -> Iterator[None]:
        """Forecast from the fit that runs in this context, which `repeats` like it will follow."""
        token = _TRIAL.set((self, repeats))
        try:
            yield
        finally:
            _TRIAL.reset(token)

    def _forecast(self, seconds: float) -> None:
        if self._bar is not None and seconds:
            self._bar.set_description_str(f", about {_roughly(seconds)} left", refresh=False)
            share = self._done / (max(self._total(), self._done) or 1)
            self._bar.update(max(share - self._bar.n, 0))
        if self._advice and seconds > _SLOW and monotonic() - self._began > _WARNED_AFTER:
            advice, self._advice = self._advice, None
            warn_caller(f"This will take about {_roughly(seconds)} more. {advice}", SlowFitWarning)

    def _collect(self) -> None:
        while self._reports:
            work, when = self._reports.popleft()
            self._done += work
            # The last terms keep a little work after a long preparation from setting the pace.
            self._pace = (when - self._began + 0.5) / (self._done + 0.5)
