"""The cost of ten times the rows, and of ten times the columns."""

from collections.abc import Iterator

from .. import contenders, race
from ..report import Table, choice, seconds, shape
from ..settings import Settings
from ..workloads import simulated

SERIES = {
    "rows": (simulated(20_000, 40), simulated(200_000, 40)),
    "columns": (simulated(80, 3000), simulated(80, 30_000)),
}
WORKLOADS = (*SERIES["rows"], *SERIES["columns"])
MOST_GROWTH = 15


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "Growth",
        "The whole curve in t, on simulated data. Errors have the model's size in brackets.",
        ["shape", "breakpoints", "seconds", "growth", "error"],
    )
    for what, pair in SERIES.items():
        times = []
        for _, X, y in settings.load(pair, table):
            ours = race.ours(contenders.exact, X, y)
            times.append(ours.seconds)
            growth = f"{times[1] / times[0]:.1f}" if len(times) == 2 else ""
            table.add(shape(X), ours.answer.breakpoints, seconds(ours), growth, choice(ours))
        claim = f"Ten times the {what} cost under {MOST_GROWTH} times the time"
        if len(times) == 2:
            table.judge(claim, times[1] < MOST_GROWTH * times[0], growth)
        else:
            table.judge(claim, None, "it needs both sizes")
    yield table
