"""The gain from a second thread."""

from collections.abc import Iterator

import joblib

from .. import contenders, race
from ..report import SpeedUps, Table, gap, seconds
from ..settings import Settings
from ..timing import measure
from ..workloads import SHAPES

WORKLOADS = SHAPES
LONG = 1.0
LEAST_GAIN = 1.7
AGREEMENT = 1e-9


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "A second thread",
        "A default fit on one thread and on two, in turns. The gap is the least error's relative "
        "change.",
        ["shape", "one thread", "two threads", "gain", "error gap"],
    )
    gains, gaps = SpeedUps(), {}
    # Where two threads are the default, the section `shapes` may have tried the limit already.
    two = {} if joblib.cpu_count() == 2 else {"n_jobs": 2}
    for workload, X, y in settings.load(WORKLOADS, table):
        fit, groups = contenders.fit, workload.groups
        if not race.capped(fit, X, y, settings.our_limit, groups=groups, **two).finished:
            table.skip(workload.name, f"over {settings.our_limit:g} s")
            continue
        single, double = measure(*(fit(X, y, groups, n_jobs=count) for count in (1, 2)))
        gain = (gains if single.seconds > LONG else SpeedUps()).add(workload.name, double, single)
        gaps[workload.name] = gap(single.answer.error, double.answer.error)
        table.add(
            workload.name, seconds(single), seconds(double), gain, f"{gaps[workload.name]:.1g}"
        )
    claim = f"A gain of at least {LEAST_GAIN} where one thread takes over {LONG:g} s"
    gains.judge_least(table, claim, LEAST_GAIN)
    table.at_most(f"The errors agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    yield table
