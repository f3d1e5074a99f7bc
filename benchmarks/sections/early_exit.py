"""How often an early exit misses the global minimum, and what that costs."""

from collections.abc import Iterator
from itertools import cycle, islice, product

import numpy as np

from lolars import LassoLOO

from ..designs import Design, Instance, Ratio
from ..report import Table, progress
from ..settings import Settings
from ..workloads import Floats

WORKLOADS = ()
THRESHOLDS = (0.01, 0.05, 0.2)
INSTANCES = {25: 640, 50: 640, 100: 480, 200: 320, 400: 240, 800: 128}
"""For each n."""
COLUMNS, CORRELATIONS, USED, SIGNALS = (40, 150), (0.3, 0.8), (5, 20), (1, 4)
SEED = 4
SAME = 1e-9


def errors(instance: Instance) -> Floats:
    """Return the held-out and the true error: of the global minimum, then of each early exit."""

    def fit(early_exit: float | None) -> tuple[float, float]:
        model = LassoLOO(early_exit=early_exit, n_jobs=1).fit(instance.X, instance.y)
        return model.loo_mse_, 1 + instance.loss(model.coef_, model.intercept_)

    best, found = fit(None), []
    for threshold in THRESHOLDS:
        # A larger threshold goes at least as far.
        reached = found and found[-1] is best
        result = best if reached else fit(threshold)
        found.append(best if result[0] <= best[0] * (1 + SAME) else result)
    return np.array([best, *found])


def _either(values: tuple[float, ...]) -> str:
    return " or ".join(map(str, values))


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "What an early exit misses",
        f"Simulated problems, equally many of each kind: {_either(COLUMNS)} columns, Toeplitz "
        f"correlation {_either(CORRELATIONS)}, {_either(USED)} Laplace coefficients, and signal to "
        f"noise {_either(SIGNALS)}. Changes are from the default fit's global minimum, in the "
        "held-out error and in the true prediction error, noise included. Means are over all "
        "problems, ± one Monte Carlo error, and the worst is of one problem.",
        [
            *("n", "problems", "early_exit", "misses", "held-out error", "at worst"),
            *("true error", "at worst"),
        ],
    )
    for n, count in INSTANCES.items():
        progress(f"n = {n}")
        count = count // 10 if settings.quick else count
        designs = [Design(n, *kind) for kind in product(COLUMNS, CORRELATIONS, USED, SIGNALS)]
        drawn = (each.draw(SEED, n, i) for i, each in enumerate(islice(cycle(designs), count)))
        best, *exits = np.stack(list(map(errors, drawn)), axis=-1)
        for threshold, found in zip(THRESHOLDS, exits, strict=True):
            held_out, true = found / best
            mean = Ratio.of(true, np.ones(count))
            table.add(
                *(n, count, threshold, f"{np.mean(held_out > 1):.1%}"),
                *(f"{held_out.mean() - 1:+.1%}", f"{held_out.max() - 1:+.0%}"),
                *(f"{mean.value - 1:+z.1%} ± {mean.error:.1%}", f"{true.max() - 1:+.0%}"),
            )
    yield table
