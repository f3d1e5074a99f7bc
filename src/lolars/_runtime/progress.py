"""The progress bar."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = Callable[[float, int], None]
"""Is told how many more knots are done, and how many the path is known to have."""

_LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total} knots [{elapsed}<{remaining}]"


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor is a thread that would outlive the fit


@contextmanager
def progress_bar(expected: int) -> Iterator[Progress]:
    """Show a bar that any thread may advance.

    Only the calling thread draws. Ctrl-C can leave tqdm's lock held, and another thread that then
    waited for it would hang the fit.
    """
    owner, reports = threading.get_ident(), deque[tuple[float, int]]()
    with _Bar(total=max(expected, 1), desc="Leave-one-out", bar_format=_LAYOUT) as bar:

        def advance(knots: float, known: int) -> None:
            reports.append((knots, known))
            while reports and threading.get_ident() == owner:
                knots, known = reports.popleft()
                bar.total = max(bar.total, known)
                bar.update(min(knots, bar.total - bar.n))

        yield advance
        advance(0, 0)
        bar.total = bar.n = max(round(bar.n), 1)
