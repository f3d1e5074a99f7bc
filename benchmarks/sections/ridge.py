"""A ridge term on wide data, beside the plain lasso's whole curve."""

from collections.abc import Iterator

from .. import contenders, race
from ..report import Share, Table, choice, seconds, shape
from ..settings import Settings
from ..workloads import real

WORKLOADS = (real("riboflavin", slow=True),)
RIDGE = 30
MOST = 20


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "A ridge term on wide data",
        f"`LassoLOO(ridge={RIDGE}).fit`, beside `LassoLOO().fit` and `curve_.minima()`, on "
        "standardised columns. Errors have the model's size in brackets. The violation is the "
        "worst that `verify()` finds with the ridge term.",
        ["data", "shape", "ridge", "lasso", "ratio", "error", "lasso's error", "violation"],
    )
    shares = {}
    for workload, X, y in settings.load(WORKLOADS, table):
        plain = race.ours(contenders.exact, X, y, parameter="lambda")
        ridge = race.capped(contenders.fit, X, y, settings.our_limit, ridge=RIDGE, verify=True)
        share = shares[workload.name] = Share(ridge, plain)
        table.add(
            *(workload.name, shape(X), seconds(ridge), seconds(plain), share),
            *(choice(ridge), choice(plain)),
            f"{ridge.answer.violation:.1g}" if ridge.finished else "–",
        )
    table.shares_at_most(f"At most {MOST} times the plain lasso's whole curve", shares, MOST)
    yield table
