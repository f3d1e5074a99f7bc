"""The gain from a second thread and from vector instructions."""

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
    best = builds[-1]
    table = Table(
        "Threads and vector instructions",
        "A fit in t on one thread with each build of the kernels (`LOLARS_KERNELS`), and on two "
        f"threads with {best}. The vector gain is that of {best} over {builds[0]}; BLAS keeps its "
        "own vector code throughout. The gap is the largest relative change in the least error.",
        ["workload", *builds, f"{best}, 2 threads", "vector gain", "thread gain", "error gap"],
    )
    gains, gaps = [], {}
    for workload, X, y in settings.load(WORKLOADS, table):
        fit = partial(race.ours, contenders.exact, X, y, early_exit=workload.early_exit)
        single = [fit({"LOLARS_KERNELS": build}, n_jobs=1) for build in builds]
        double = fit({"LOLARS_KERNELS": best}, n_jobs=2)
        gains.append((single[0].seconds / single[-1].seconds, single[-1].seconds / double.seconds))
        gaps[workload.name] = max(gap(one.answer.error, double.answer.error) for one in single)
        table.add(
            workload.name,
            *map(seconds, (*single, double)),
            *(f"{gain:.2f}" for gain in gains[-1]),
            f"{gaps[workload.name]:.1g}",
        )
    if len(gains) > 1:
        means = (f"{statistics.geometric_mean(gain):.2f}" for gain in zip(*gains, strict=True))
        table.add("geometric mean", *[""] * (len(builds) + 1), *means, "")
    table.at_most(f"The errors agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    yield table
