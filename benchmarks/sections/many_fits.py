"""nested() beside cross_val_predict, and several targets beside a loop."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from lolars import LassoLOO

from ..report import Table, seconds
from ..settings import Settings
from ..timing import measure, timed
from ..workloads import STANDARD, Floats, real, simulated

NESTED = (
    real("diabetes"),
    simulated(50, 40),
    simulated(200, 100),
    simulated(1000, 100, slow=True),
    simulated(100, 500),
    next(workload for workload in STANDARD if workload.name == "riboflavin"),
)
TARGETED = (simulated(100, 500),)
WORKLOADS = NESTED + TARGETED
TARGETS = 50
AGREEMENT = 1e-9

Work = Callable[[], Floats]


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "nested() beside cross_val_predict",
        "`LassoLOO().fit(X, y).nested()`, and `cross_val_predict(LassoLOO(), X, y, "
        "cv=LeaveOneOut())`. The gap is the largest between their predictions, over y's deviation.",
        ["workload", "cross_val_predict", "nested()", "ratio", "gap"],
    )
    loaded = settings.load(NESTED, table)
    yield _compare(table, ((load.name, y, *_nested(X, y)) for load, X, y in loaded), 1 / 2)
    table = Table(
        "Several targets beside a loop",
        f"{TARGETS} targets, each y with as much noise again, in one fit and one at a time. The "
        "gap is the largest between their held-out predictions, over y's deviation.",
        ["workload", "loop", "one fit", "ratio", "gap"],
    )
    loaded = settings.load(TARGETED, table)
    yield _compare(table, ((load.name, y, *_targets(X, y)) for load, X, y in loaded), 2 / 3)


def _nested(X: Floats, y: Floats) -> tuple[Work, Work]:
    theirs = partial(cross_val_predict, LassoLOO(), X, y, cv=LeaveOneOut())
    return theirs, lambda: LassoLOO().fit(X, y).nested().predictions


def _targets(X: Floats, y: Floats) -> tuple[Work, Work]:
    Y = y[:, None] + np.random.default_rng(0).normal(0, y.std() / np.sqrt(2), (len(y), TARGETS))

    def loop() -> Floats:
        models = [LassoLOO().fit(X, target) for target in Y.T]
        return np.column_stack([model.loo_predictions_ for model in models])

    return loop, lambda: LassoLOO().fit(X, Y).loo_predictions_


def _compare(table: Table, cases: Iterator[tuple[str, Floats, Work, Work]], most: float) -> Table:
    ratios, gaps = {}, {}
    for name, y, *works in cases:
        theirs, ours = measure(*(timed(work, np.asarray) for work in works))
        ratios[name] = ours.seconds / theirs.seconds
        gaps[name] = np.abs(ours.answer - theirs.answer).max() / y.std()
        table.add(name, seconds(theirs), seconds(ours), f"{ratios[name]:.2f}", f"{gaps[name]:.1g}")
    table.at_most(f"At most {most:.2f} of the time", ratios, most, "{:.2f}")
    table.at_most(f"The predictions agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    return table
