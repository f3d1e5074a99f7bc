"""The approximate curve beside bbai's."""

from collections.abc import Iterator

from .. import contenders, race
from ..report import Table
from ..settings import Settings
from ..workloads import STANDARD
from ._bbai import BesideBbai

WORKLOADS = STANDARD


def run(settings: Settings) -> Iterator[Table]:
    bbai = BesideBbai(
        "Approximate leave-one-out beside bbai",
        "`LassoALO().fit` and `curve_.minima()`, beside `bbai.glm.LassoAlo().fit`, on all cores.",
        {"whole curve": 3},
    )
    for workload, X, y in settings.load(WORKLOADS, bbai.table):
        ours = race.ours(contenders.approximate, X, y, early_exit=workload.early_exit)
        theirs = race.bbai(X, y, settings.bbai_limit, early_exit=workload.early_exit, alo=True)
        bbai.add(workload.name, X, theirs, ours)
    yield bbai.judged()
