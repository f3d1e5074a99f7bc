"""LassoGCV beside LassoLOO: the error on near-diagonal data, and the time on tall data."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lolars import LassoGCV, LassoLOO

from ..designs import Ratio
from ..report import Table, seconds
from ..settings import Settings
from ..timing import measure, timed
from ..workloads import Floats, real, simulated

WORKLOADS = (
    real("california"),
    real("sarcos_test"),
    simulated(2000, 500, 25),
    simulated(20_000, 100),
    simulated(100_000, 50, slow=True),
)
N = 100
INSTANCES = 400
SEED = 3
MOST_TIME = 2.0


def _blur(_: np.random.Generator) -> Floats:
    kernel = np.exp(-0.5 * (np.subtract.outer(np.arange(N), np.arange(N)) / 0.6) ** 2)
    return kernel / np.linalg.norm(kernel, axis=0)


DESIGNS: dict[str, tuple[Callable[[np.random.Generator], Floats], float | None]] = {
    "identity": (lambda _: np.eye(N), 0.25),
    "identity plus noise of 0.02": (lambda draw: np.eye(N) + draw.normal(0, 0.02, (N, N)), None),
    "Gaussian blur of width 0.6": (_blur, 0.6),
    "Gaussian, 100 x 60": (lambda draw: draw.normal(0, N**-0.5, (N, 60)), 1.05),
}


def run(settings: Settings) -> Iterator[Table]:
    yield _errors(INSTANCES // 10 if settings.quick else INSTANCES)
    yield _times(settings)


def _losses(make: Callable[[np.random.Generator], Floats], *seed: int) -> list[float]:
    random = np.random.default_rng(seed)
    X = make(random)
    p = X.shape[1]
    signal = X[:, random.permutation(p)[: p // 10]] @ random.choice([-5.0, 5.0], p // 10)
    y = signal + random.standard_normal(N)
    models = (kind(fit_intercept=False, n_jobs=1).fit(X, y) for kind in (LassoLOO, LassoGCV))
    return [np.mean((model.predict(X) - signal) ** 2) for model in models]


def _errors(count: int) -> Table:
    table = Table(
        "GCV beside leave-one-out: error",
        f"The mean squared error of the fitted values over {count} instances, ± one Monte Carlo "
        f"error. There are {N} rows and no intercept; the columns' norms are about 1, a tenth of "
        "the coefficients are ±5, and the noise is standard normal.",
        ["X", "LassoLOO", "LassoGCV", "ratio"],
    )
    for number, (name, (make, most)) in enumerate(DESIGNS.items()):
        loo, gcv = np.transpose([_losses(make, SEED, number, i) for i in range(count)])
        ratio = Ratio.of(gcv, loo)
        table.add(name, f"{loo.mean():.3f}", f"{gcv.mean():.3f}", ratio)
        if most is not None:
            table.judge(f"At most {most} on {name}", ratio.value <= most, str(ratio))
    return table


def _times(settings: Settings) -> Table:
    table = Table(
        "GCV beside leave-one-out: time on tall data",
        "A fit with default options, and the error that each estimates.",
        ["workload", "LassoLOO", "LassoGCV", "ratio", "loo_mse_", "gcv_mse_"],
    )
    ratios = {}
    for workload, X, y in settings.load(WORKLOADS, table):
        loo, gcv = measure(
            timed(partial(LassoLOO().fit, X, y), lambda model: model.loo_mse_),
            timed(partial(LassoGCV().fit, X, y), lambda model: model.gcv_mse_),
        )
        ratio = ratios[workload.name] = gcv.seconds / loo.seconds
        errors = f"{loo.answer:.5g}", f"{gcv.answer:.5g}"
        table.add(workload.name, seconds(loo), seconds(gcv), f"{ratio:.2f}", *errors)
    table.at_most(f"At most {MOST_TIME:g} times the time of LassoLOO", ratios, MOST_TIME, "{:.2f}")
    return table
