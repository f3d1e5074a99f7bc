"""The gain from a second thread."""

from collections.abc import Iterator
from functools import partial

import joblib

from .. import contenders, race
from ..report import SpeedUps, Table, gap, seconds
from ..settings import Settings
from ..workloads import SHAPES

WORKLOADS = SHAPES
LONG = 1.0
LEAST_GAIN = 1.7
AGREEMENT = 1e-9


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "A second thread",
        "A default fit on one thread and on two. The gap is the least error's relative change.",
        ["shape", "one thread", "two threads", "gain", "error gap"],
    )
    gains, gaps = SpeedUps(), {}
    # Where two threads are the default, the section `shapes` may have measured them already.
    two = {} if joblib.cpu_count() == 2 else {"n_jobs": 2}
    for workload, X, y in settings.load(WORKLOADS, table):
        fit = partial(race.capped, contenders.fit, X, y, groups=workload.groups)
        if not (double := fit(settings.our_limit, **two)).finished:
            table.skip(workload.name, f"over {settings.our_limit:g} s")
            continue
        single = fit(2 * settings.our_limit, n_jobs=1)
        gain = (gains if single.seconds > LONG else SpeedUps()).add(workload.name, double, single)
        if single.finished:
            gaps[workload.name] = gap(single.answer.error, double.answer.error)
        difference = f"{gaps[workload.name]:.1g}" if single.finished else "–"
        table.add(workload.name, seconds(single), seconds(double), gain, difference)
    claim = f"A gain of at least {LEAST_GAIN} where one thread takes over {LONG:g} s"
    gains.judge_least(table, claim, LEAST_GAIN)
    table.at_most(f"The errors agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    yield table
