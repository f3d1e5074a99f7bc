"""The cost of weights, standardising and groups."""

import statistics
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lolars import LassoLOO, Path, lasso_path

from ..contenders import describe_ours, whole_fit
from ..report import SpeedUps, Table, gap, seconds, shape
from ..settings import Settings
from ..timing import Run, measure, timed
from ..workloads import STANDARD, Floats, real, simulated, standardise

GROUP_COUNTS = {
    real("diabetes"): (2, 5, 10, 221),
    simulated(20_000, 40): (2, 5, 10, 200),
    simulated(200, 100): (2, 5, 10, 50),
    simulated(80, 3000): (2, 5, 10, 40),
}
WORKLOADS = (*STANDARD, *GROUP_COUNTS)
MOST_ADDED = 0.2
FEWEST_GROUPS = 10
AGREEMENT = 1e-8
MODES = ("lambda", "t")


def run(settings: Settings) -> Iterator[Table]:
    yield _weights_and_standardising(settings)
    yield _groups(settings)


def _fit(X: Floats, y: Floats, options: dict[str, Any], **arguments: Any) -> Run:
    return timed(lambda: whole_fit(LassoLOO(**options), X, y, **arguments), describe_ours)


def _weights_and_standardising(settings: Settings) -> Table:
    variants = ("weights", "standardize", "both")
    table = Table(
        "Weights and standardising",
        "The time that each option adds to the whole curve in t. "
        "The columns are standardised beforehand and "
        "the weights are uniform from 0.999 to 1.001, so that the curve keeps its length. The gap "
        "is the largest relative change in the least error, which the weights move a little.",
        ["workload", "plain", *variants, "breakpoints, plain", "breakpoints, both", "error gap"],
    )
    added: dict[str, dict[str, float]] = {variant: {} for variant in variants}
    for workload, X, y in settings.load(STANDARD, table):
        X = standardise(X)
        weights = np.random.default_rng(0).uniform(0.999, 1.001, len(y))
        options = {"parameter": "t", "early_exit": workload.early_exit}
        plain, *others = measure(
            _fit(X, y, options),
            _fit(X, y, options, sample_weight=weights),
            _fit(X, y, options | {"standardize": True}),
            _fit(X, y, options | {"standardize": True}, sample_weight=weights),
            budget=1.5,  # The differences sought are small beside the noise of a few runs.
        )
        for variant, timing in zip(variants, others, strict=True):
            added[variant][workload.name] = timing.seconds / plain.seconds - 1
        table.add(
            workload.name,
            seconds(plain),
            *(f"{added[variant][workload.name]:+.0%}" for variant in variants),
            plain.answer.breakpoints,
            others[-1].answer.breakpoints,
            f"{max(gap(plain.answer.error, other.answer.error) for other in others):.1g}",
        )
    if table.rows:
        claim = f"They add at most {MOST_ADDED:.0%}"
        means = {
            variant: statistics.geometric_mean(1 + share for share in shares.values()) - 1
            for variant, shares in added.items()
        }
        listed = ", ".join(f"{variant} {mean:+.0%}" for variant, mean in means.items())
        table.judge(f"{claim} in geometric mean", max(means.values()) <= MOST_ADDED, listed)
        worst = {name: max(shares[name] for shares in added.values()) for name in added["both"]}
        table.at_most(f"{claim} on every workload", worst, MOST_ADDED, "{:+.0%}")
    return table


def _paths(X: Floats, y: Floats, groups: NDArray[np.intp]) -> tuple[float, list[Path]]:
    """Fit a path without each group. Copying the rows is not counted."""
    total, paths = 0.0, []
    for group in np.unique(groups):
        kept = X[groups != group], y[groups != group]
        start = time.perf_counter()
        paths.append(lasso_path(*kept))
        total += time.perf_counter() - start
    return total, paths


def _refitted_error(
    X: Floats, y: Floats, groups: NDArray[np.intp], paths: list[Path], model: LassoLOO
) -> float:
    errors = np.empty(len(y))
    for group, path in enumerate(paths):
        if model.parameter == "t":
            point = path.at(t=min(model.t_, path.ts[-1]))
        else:
            point = path.at(lambda_=model.lambda_)
        held_out = groups == group
        errors[held_out] = y[held_out] - point.intercept - X[held_out] @ point.coef
    return float(np.mean(errors**2))


def _groups(settings: Settings) -> Table:
    table = Table(
        "Groups",
        "A fit with `groups` and its whole curve, in each mode, beside one `lasso_path` without "
        "each group. The speed-up is that of the slower mode. The gap is the relative difference "
        "between the fits' least errors and what those paths give at the same points.",
        ["workload", "shape", "groups", "in λ", "in t", "paths", "speed-up", "error gap"],
    )
    speed_ups, gaps = SpeedUps(), {}
    for workload, X, y in settings.load(GROUP_COUNTS, table):
        for count in GROUP_COUNTS[workload]:
            case, groups = f"{workload.name} with {count} groups", np.arange(len(y)) % count
            *fits, paths = measure(
                *(
                    timed(partial(_grouped_fit, X, y, groups, mode), lambda model: model)
                    for mode in MODES
                ),
                partial(_paths, X, y, groups),
                budget=0.3,
            )
            gaps[case] = max(
                gap(fit.answer.loo_mse_, _refitted_error(X, y, groups, paths.answer, fit.answer))
                for fit in fits
            )
            judged = speed_ups if count >= FEWEST_GROUPS else SpeedUps()
            table.add(
                *(workload.name, shape(X), count, *map(seconds, fits), seconds(paths)),
                judged.add(case, max(fits, key=lambda fit: fit.seconds), paths),
                f"{gaps[case]:.1g}",
            )
    claim = f"From {FEWEST_GROUPS} groups on, never slower than one path for each group"
    speed_ups.judge_least(table, claim, 1)
    table.at_most(f"The errors agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    return table


def _grouped_fit(X: Floats, y: Floats, groups: NDArray[np.intp], mode: str) -> LassoLOO:
    return whole_fit(LassoLOO(parameter=mode), X, y, groups=groups)
