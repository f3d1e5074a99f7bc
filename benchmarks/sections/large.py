"""The paper's large cases beside cv.glmnet."""

from collections.abc import Iterator
from itertools import product

from .. import contenders, race
from ..report import SpeedUps, Table, choice, seconds
from ..settings import Settings
from ..workloads import simulated

WORKLOADS = (
    *(
        simulated(n, p, k, slow=max(n, p) > 800).exiting_early()
        for k, n, p in product((10, 50), (800, 1600), (800, 1600))
    ),
    simulated(44_484, 252, 50, slow=True),
)


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "The paper's large cases",
        "Fits in t beside `cv.glmnet(nfolds=10)`: one draw of each simulated case of the paper's "
        "Table 5, with early exit, and the whole curve of a simulated problem of the shape of its "
        f"largest case. k counts the true non-zero coefficients. {race.SEARCH_RULE} Errors are "
        "leave-one-out and 10-fold, with the model's size in brackets.",
        ["workload", "breakpoints", "lolars", "cv.glmnet", "speed-up", "error", "glmnet's error"],
    )
    speed_ups = SpeedUps()
    for workload, X, y in settings.load(WORKLOADS, table):
        ours = race.ours(contenders.exact, X, y, early_exit=workload.early_exit)
        peer = race.cv_glmnet(X, y, settings.limit_beside(ours.seconds))
        table.add(
            *(workload.name, ours.answer.breakpoints, seconds(ours), seconds(peer)),
            *(speed_ups.add(workload.name, ours, peer), choice(ours), choice(peer)),
        )
    speed_ups.judge_least(table, "Less time than `cv.glmnet` in every case", 1)
    yield table
