"""What a summary, prediction intervals and a plot cost beside the fit."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lolars import LassoLOO, plot

from ..report import Table, figure, gap
from ..settings import Settings
from ..timing import FEWEST_RUNS, PAUSE, SLOW
from ..workloads import Floats, real, simulated

TALL = (simulated(100_000, 50), simulated(100_000, 50, 50))
WORKLOADS = (
    *TALL,
    real("california"),
    simulated(2000, 500, 20, slow=True),
    simulated(500, 500, 20),
    simulated(100, 20_000, 20, slow=True),
)
NEW_ROWS = 1000
CHECKED_ROWS = 20
LEVEL = 0.9
MOST_FITS = 3
AGREEMENT = 1e-10


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "Results beside the fit",
        f"A default fit, then `summary()`, `predict_interval` for {NEW_ROWS:,} rows and a default "
        "`plot.curve` (not rendered), in that order, each time on a new fit. The ratio "
        "is that of the summary and the intervals together to the fit. The gap is the relative "
        f"difference of {CHECKED_ROWS} intervals from their definition over all the folds' models.",
        ["workload", "fit", "summary", "intervals", "ratio", "plot", "interval gap"],
    )
    ratios, gaps = {}, {}
    for workload, X, y in settings.load(WORKLOADS, table):
        new = _rows_like(X)
        time.sleep(PAUSE)
        model = LassoLOO()
        runs = [_session(model, X, y, new)]
        while len(runs) < FEWEST_RUNS and runs[0][0] <= SLOW:
            runs.append(_session(LassoLOO(), X, y, new))
        fit, summary, intervals, drawing = map(statistics.median, zip(*runs, strict=True))
        ratio = (summary + intervals) / fit
        if workload in TALL:
            ratios[workload.name] = ratio
        gaps[workload.name] = _interval_gap(model, new)
        cells = map(figure, (fit, summary, intervals, ratio, drawing))
        table.add(workload.name, *cells, f"{gaps[workload.name]:.1g}")
    claim = f"At 100000 x 50 they take at most {MOST_FITS} times the fit"
    table.at_most(claim, ratios, MOST_FITS, "{:.2f}")
    table.at_most(f"The intervals agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    yield table


def _rows_like(X: Floats) -> Floats:
    """Mix pairs of rows, so that the new ones vary as the fitted ones do, and are none of them."""
    first, second = np.random.default_rng(0).integers(len(X), size=(2, NEW_ROWS))
    mean = X.mean(axis=0)
    return mean + (X[first] + X[second] - 2 * mean) / np.sqrt(2)


def _session(model: LassoLOO, X: Floats, y: Floats, new: Floats) -> list[float]:
    """Time each step once: a model keeps what it has worked out, so a second call is free."""
    ax = Figure().subplots()
    steps: list[Callable[[], Any]] = [
        lambda: model.fit(X, y),
        model.summary,
        lambda: model.predict_interval(new, LEVEL),
        lambda: plot.curve(model, ax),
    ]
    seconds = []
    for step in steps:
        start = time.perf_counter()
        step()
        seconds.append(time.perf_counter() - start)
    return seconds


def _interval_gap(model: LassoLOO, new: Floats) -> float:
    coefs, intercepts = model.fold_coefficients()
    predictions, margins = new[:CHECKED_ROWS] @ coefs.T + intercepts, np.abs(model.loo_residuals_)
    rank = int(np.ceil(LEVEL * (len(margins) + 1)))
    lower, upper = np.sort(predictions - margins), np.sort(predictions + margins)
    found = model.predict_interval(new, LEVEL)[:CHECKED_ROWS]
    return gap(found, np.column_stack([lower[:, -rank], upper[:, rank - 1]]))
