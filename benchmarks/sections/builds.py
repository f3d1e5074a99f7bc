"""The gain from vector instructions."""

import statistics
from collections.abc import Iterator
from functools import partial

from lolars._engine.native import AVAILABLE

from .. import contenders, race
from ..report import Table, gap, seconds
from ..settings import Settings
from ..workloads import STANDARD

WORKLOADS = STANDARD
AGREEMENT = 1e-9


def run(settings: Settings) -> Iterator[Table]:
    builds = AVAILABLE[::-1]
    table = Table(
        "Vector instructions",
        "The whole curve in t on one thread, with each build of the kernels (`LOLARS_KERNELS`). "
        f"The gain is that of {builds[-1]} over {builds[0]}; BLAS keeps its own vector code "
        "throughout. The gap is the largest relative change in the least error.",
        ["workload", *builds, "gain", "error gap"],
    )
    gains, gaps = [], {}
    for workload, X, y in settings.load(WORKLOADS, table):
        fit = partial(race.ours, contenders.exact, X, y, early_exit=workload.early_exit, n_jobs=1)
        times = [fit({"LOLARS_KERNELS": build}) for build in builds]
        gains.append(times[0].seconds / times[-1].seconds)
        worst = gaps[workload.name] = max(gap(t.answer.error, times[0].answer.error) for t in times)
        table.add(workload.name, *map(seconds, times), f"{gains[-1]:.2f}", f"{worst:.1g}")
    if len(gains) > 1:
        mean = statistics.geometric_mean(gains)
        table.add("geometric mean", *[""] * len(builds), f"{mean:.2f}", "")
    table.at_most(f"The errors agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    yield table
