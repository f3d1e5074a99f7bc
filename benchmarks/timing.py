"""One rule of timing, for every contender."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Run = Callable[[], tuple[float, Any]]
"""Does the work once, and returns its seconds and its answer."""

# A first run pays for fresh memory, so contenders on either side of this are not quite comparable.
SLOW = 10.0
BUDGET = 0.7
FEWEST_RUNS = 3
MOST_RUNS = 101
# BLAS threads spin for a while after their last call, and would slow the next contender.
PAUSE = 0.25

RULE = (
    f"Times are seconds: one run if it takes over {SLOW:g} s, otherwise the median of "
    f"{FEWEST_RUNS} to {MOST_RUNS} runs."
)


@dataclass(frozen=True)
class Timing:
    seconds: float
    answer: Any = None
    finished: bool = True
    """False if it was stopped: `seconds` is then the limit, and there is no answer."""


def timed(work: Callable[[], Any], describe: Callable[[Any], Any]) -> Run:
    """Return a run that times `work`, and then, off the clock, describes its result."""

    def run() -> tuple[float, Any]:
        start = time.perf_counter()
        result = work()
        return time.perf_counter() - start, describe(result)

    return run


def measure(*runs: Run, budget: float = BUDGET) -> list[Timing]:
    """Time the runs in turns, so that a drift in the machine's speed touches all alike."""
    time.sleep(PAUSE)
    first = [run() for run in runs]
    samples = [[seconds] for seconds, _ in first]
    pending = [(run, times) for run, times in zip(runs, samples, strict=True) if times[0] <= SLOW]
    for done in range(1, MOST_RUNS):
        if done >= FEWEST_RUNS and sum(sum(times) for _, times in pending) >= budget * len(pending):
            break
        for run, times in pending:
            times.append(run()[0])
    return [
        Timing(statistics.median(times), answer)
        for times, (_, answer) in zip(samples, first, strict=True)
    ]
