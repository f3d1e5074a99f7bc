"""The rules' true prediction errors, and the relaxed lasso beside cv.glmnet's."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lolars import LassoLOO, lasso_path

from ..designs import NAMING, TESTING, TESTING_SEED, Design, Instance, Ratio
from ..machine import r_versions
from ..report import Table, progress
from ..settings import Settings
from ..workloads import Floats

WORKLOADS = ()
INSTANCES = 400
GLMNET_INSTANCES = 12
BASELINE, BEST, SPARSE, AVERAGE = "min", "best of the path", "relaxed", "relaxed, average"
RULES: dict[str, dict[str, Any]] = {
    BASELINE: {},
    "1se": {"select": "1se"},
    "average": {"select": "average"},
    SPARSE: {"relax": "auto"},
    AVERAGE: {"relax": "auto", "select": "average"},
}
TARGETS = {SPARSE: (0.92, 1.20), AVERAGE: (0.80, 1.10)}
LOSS, SIZE, SECONDS = range(3)


def run(settings: Settings) -> Iterator[Table]:
    count = INSTANCES // 10 if settings.quick else INSTANCES
    results = {}
    for number, design in enumerate(TESTING):
        progress(str(design))
        outcomes = [_fit_rules(design, design.draw(TESTING_SEED, number, i)) for i in range(count)]
        results[design] = {
            rule: np.array([each[rule] for each in outcomes]) for rule in outcomes[0]
        }
    yield _errors(results, count)
    yield _sizes(results)
    yield _beside_glmnet(results, 2 if settings.quick else GLMNET_INSTANCES)


def _fit_rules(design: Design, instance: Instance) -> dict[str, tuple[float, float, float]]:
    outcome = {}
    for rule, options in RULES.items():
        model = LassoLOO(fit_intercept=design.intercept, n_jobs=1, **options)
        start = time.thread_time()  # not the process's: BLAS's idle threads spin for a while
        model.fit(instance.X, instance.y)
        seconds, size = time.thread_time() - start, np.count_nonzero(model.coef_)
        outcome[rule] = instance.loss(model.coef_, model.intercept_), size, seconds
    best = instance.best_on(lasso_path(instance.X, instance.y, fit_intercept=design.intercept))
    return outcome | {BEST: (instance.loss(*best), np.count_nonzero(best[0]), 0.0)}


def _errors(results: dict[Design, dict[str, Floats]], count: int) -> Table:
    rules = [*list(RULES)[1:], BEST]
    table = Table(
        "Prediction error of the rules",
        f"The mean prediction error beyond the noise over {count} instances, as a multiple of that "
        'of the lasso\'s minimiser, ± one Monte Carlo standard error. Relaxed is `relax="auto"`. '
        f"The minimiser's own is in units of the noise's variance. {NAMING}",
        ["design", BASELINE, *rules],
    )
    ratios = {
        rule: [Ratio.of(each[rule][:, LOSS], each[BASELINE][:, LOSS]) for each in results.values()]
        for rule in rules
    }
    for number, (design, each) in enumerate(results.items()):
        own = f"{each[BASELINE][:, LOSS].mean():.3f}"
        table.add(design, own, *(ratios[rule][number] for rule in rules))
    means = {rule: Ratio.geometric_mean(ratios[rule]) for rule in rules}
    table.add("geometric mean", "", *means.values())
    for rule, (mean, worst) in TARGETS.items():
        claim = f"{rule}: at most {mean:.2f} in geometric mean"
        table.judge(claim, means[rule].value <= mean, str(means[rule]))
        values = {str(d): ratio.value for d, ratio in zip(results, ratios[rule], strict=True)}
        table.at_most(f"{rule}: at most {worst:.2f} on every design", values, worst, "{:.2f}")
    return table


def _sizes(results: dict[Design, dict[str, Floats]]) -> Table:
    rules = [*RULES, BEST]
    table = Table("Columns used", "The mean count of non-zero coefficients.", ["design", *rules])
    for design, each in results.items():
        table.add(design, *(f"{each[rule][:, SIZE].mean():.1f}" for rule in rules))
    return table


def _beside_glmnet(results: dict[Design, dict[str, Floats]], count: int) -> Table:
    table = Table(
        "The relaxed lasso beside cv.glmnet",
        f"10-fold `cv.glmnet(relax=TRUE)` at its least error, on the first {count} instances only, "
        'since it is slow. Its error is a multiple of that of `relax="auto"` on those instances, '
        "and times are the median processor seconds of one fit on one thread.",
        ["design", "cv.glmnet's error", "cv.glmnet's time", "lolars's time", "times faster"],
    )
    if "glmnet" not in r_versions():
        table.skip("every design", "no R with glmnet")
        return table
    ratios, gains = [], []
    for number, (design, each) in enumerate(results.items()):
        progress(f"cv.glmnet on {design}")
        instances = [design.draw(TESTING_SEED, number, i) for i in range(count)]
        fits, ours = _glmnet(design, instances), each[SPARSE][:count]
        losses = [one.loss(fit[2:], fit[1]) for one, fit in zip(instances, fits, strict=True)]
        theirs, own = np.median(fits[:, 0]), np.median(ours[:, SECONDS])
        ratios.append(Ratio.of(np.array(losses), ours[:, LOSS]))
        gains.append(theirs / own)
        table.add(design, ratios[-1], f"{theirs:.2f}", f"{own:.4f}", f"{gains[-1]:.0f}")
    gain = f"{np.exp(np.mean(np.log(gains))):.0f}"
    table.add("geometric mean", Ratio.geometric_mean(ratios), "", "", gain)
    return table


def _glmnet(design: Design, instances: list[Instance]) -> Floats:
    script = Path(__file__).parents[1] / "relaxed_glmnet.R"
    with tempfile.NamedTemporaryFile() as file:
        for instance in instances:
            file.write(instance.X.tobytes(order="F") + instance.y.tobytes())
        file.flush()
        arguments = script, file.name, design.n, design.p, len(instances), design.intercept
        output = subprocess.check_output(["Rscript", *map(str, arguments)], text=True)
    return np.loadtxt(output.splitlines(), ndmin=2)
