"""The elastic net and logistic regression beside cv.glmnet."""

import math
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import ElasticNet

from .. import child, race
from ..machine import r_versions
from ..report import Absent, Outcome, SpeedUps, Table, figure, seconds, shape
from ..settings import Settings
from ..timing import Run, Timing, timed
from ..workloads import STANDARD, Data, Floats, Workload, real, simulate, simulated, standardise
from . import memory

COPIES, ALLOWANCE = 6, 50e6
AGREEMENT, REFITS = 1e-6, 8


def _scaled(workload: Workload) -> Data:
    """glmnet scales X, and y before it mixes the penalties: only then do both fit one model."""
    X, y = workload.load()
    return standardise(X), y / y.std()


def _split(workload: Workload) -> Data:
    X, y = workload.load()
    return standardise(X), (y > np.median(y)).astype(float)


def _breast_cancer() -> Data:
    X, y = load_breast_cancer(return_X_y=True)
    return standardise(X), y.astype(float)


_SOURCES = (
    real("riboflavin"),
    real("permeability"),
    real("ames", slow=True),
    next(workload for workload in STANDARD if workload.name == "diabetesQ"),
    simulated(200, 2000),
)
LINEAR = [replace(each, load=partial(_scaled, each)) for each in _SOURCES]
BINARY = [replace(each, name=f"{each.name}B", load=partial(_split, each)) for each in _SOURCES]
BINARY.append(Workload("cancer", _breast_cancer))
WORKLOADS = (*LINEAR, *BINARY)


@dataclass(frozen=True)
class Answer:
    error: float
    penalty: float
    ratio: float
    held_out: Floats
    """Each row's prediction, or probability."""
    penalties: int


def _estimator(logistic: bool) -> Any:
    from lolars import ElasticNetLOO, LogisticLOO

    return LogisticLOO() if logistic else ElasticNetLOO()


def _describe(model: Any) -> Answer:
    logistic = hasattr(model, "classes_")
    return Answer(
        model.loo_log_loss_ if logistic else model.loo_mse_,
        model.lambda_,
        model.l1_ratio_,
        model.loo_probabilities_ if logistic else model.loo_predictions_,
        len(model._view().path.lambdas),
    )


def curved(X: Floats, y: Floats, logistic: bool) -> Run:
    small_X, small_y = simulate(50, 5, 2)
    _estimator(logistic).fit(small_X, small_y > 0)
    return timed(lambda: _estimator(logistic).fit(X, y), _describe)


def _refit(X: Floats, y: Floats, row: int, answer: Answer, logistic: bool) -> float:
    """Predict a row from the others by coordinate descent, which is reweighted for classes."""
    kept_X, kept_y = np.asfortranarray(np.delete(X, row, axis=0)), np.delete(y, row)
    model = ElasticNet(l1_ratio=answer.ratio, max_iter=1_000_000, warm_start=True)
    model.set_params(precompute=len(X) > X.shape[1], tol=1e-4 if logistic else 1e-12)
    weights, target, linear = np.ones(len(kept_y)), kept_y, np.zeros(len(kept_y))
    for _ in range(100 if logistic else 1):
        if logistic:
            weights = np.maximum(expit(linear) * expit(-linear), 1e-9)
            target = linear + (kept_y - expit(linear)) / weights
        model.set_params(alpha=answer.penalty / weights.sum()).fit(kept_X, target, weights)
        linear, before = model.predict(kept_X), linear
        change = float(np.abs(linear - before).max())
        if change < 1e-9 and model.tol <= 1e-12:
            break
        model.set_params(tol=min(max(1e-4 * change**2, 1e-12), model.tol))
    prediction = float(model.predict(X[[row]])[0])
    return float(expit(prediction)) if logistic else prediction


def _gap_to_refits(X: Floats, y: Floats, answer: Answer, logistic: bool) -> float:
    ranked = np.argsort(np.abs(y - answer.held_out))
    rows = ranked[np.linspace(0, len(y) - 1, REFITS).round().astype(int)]
    return max(abs(_refit(X, y, row, answer, logistic) - answer.held_out[row]) for row in rows)


def _cv_glmnet(X: Floats, y: Floats, ratio: float, logistic: bool, limit: float) -> list[Outcome]:
    """Time 10 folds and n. An answer is the least error, or NaN, and how many folds were timed."""
    if "glmnet" not in r_versions():
        return [Absent("no R with glmnet")] * 2
    cores = joblib.cpu_count() if "doParallel" in r_versions() else 1
    script = Path(__file__).parent.with_name("cv_glmnet_curved.R")
    with tempfile.NamedTemporaryFile() as file:
        file.write(X.tobytes(order="F") + y.tobytes())
        file.flush()
        arguments = script, file.name, *X.shape, cores, "binomial" if logistic else "gaussian"
        command = ["Rscript", *map(str, (*arguments, ratio, limit))]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as r:
            assert r.stdout is not None
            r.stdout.readline()
            stop = threading.Timer(limit, r.kill)
            stop.start()
            one_path = r.stdout.readline()
            stopped = not one_path and r.wait() < 0
            stop.cancel()
            lines = [[float(word) for word in line.split()] for line in r.stdout]
    if stopped:
        return [Timing(limit * (1 + folds / cores), finished=False) for folds in (10, len(y))]
    if len(lines) != 2:
        return [Absent("failed")] * 2
    # For classes its error is the deviance, which is twice the log loss.
    return [Timing(time, (error / (1 + logistic), int(count))) for time, error, count in lines]


def _peer_seconds(outcome: Outcome) -> str:
    if isinstance(outcome, Absent) or not outcome.finished or math.isfinite(outcome.answer[0]):
        return seconds(outcome)
    return f"≈ {figure(outcome.seconds, 2)} ({outcome.answer[1]})"


def _peak(file: Path, logistic: bool) -> tuple[int, int]:
    child.allow(race.OUR_LIMIT)
    model = _estimator(logistic)
    imports = memory._status("VmRSS")
    model.fit(*memory._read(file))
    return memory._status("VmHWM") - imports, _describe(model).penalties


def _speed(settings: Settings) -> Table:
    table = Table(
        "Curved paths beside cv.glmnet",
        "`ElasticNetLOO().fit`, with y scaled to unit variance, and `LogisticLOO().fit` on the "
        "workloads that end in B (y split at its median) and on breast cancer. `cv.glmnet` has the "
        "same ratio and its own 100 penalties. Both have all cores. Where it would take over "
        f"{settings.limit:g} s, its time is estimated (≈) from its full path and the number of "
        "folds in brackets, and where one path takes that long it is a bound (>). Its error is "
        f"that of n folds. The last column is the largest gap in {REFITS} held-out predictions, "
        "from the best row's to the worst's, to refits by scikit-learn's coordinate descent.",
        [
            *("workload", "shape", "lolars", "n folds", "ratio", "10 folds", "ratio"),
            *("error", "glmnet's", "gap to refits"),
        ],
    )
    every, ten, gaps = SpeedUps(), SpeedUps(), {}
    for workload, X, y in settings.load(WORKLOADS, table):
        name, logistic = workload.name, workload in BINARY
        ours = race.ours(curved, X, y, logistic=logistic)
        few, many = _cv_glmnet(X, y, ours.answer.ratio, logistic, settings.limit)
        gaps[name] = _gap_to_refits(X, y, ours.answer, logistic)
        error = many.answer[0] if isinstance(many, Timing) and many.finished else math.nan
        table.add(
            *(name, shape(X), seconds(ours), _peer_seconds(many), every.add(name, ours, many)),
            *(_peer_seconds(few), ten.add(name, ours, few), figure(ours.answer.error, 4)),
            *("–" if math.isnan(error) else figure(error, 4), f"{gaps[name]:.0e}"),
        )
    every.judge_mean(table, "At least 10 times as fast as n folds, in geometric mean", 10)
    every.judge_least(table, "At least 4 times as fast as n folds on each", 4)
    ten.judge_least(table, "Faster than 10 folds on each", 1)
    table.at_most(f"Predictions agree with refits to {AGREEMENT:g}", gaps, AGREEMENT, "{:.0e}")
    return table


def _memory(settings: Settings) -> Table:
    table = Table(
        "Peak memory of curved paths",
        "Peak resident memory in MB beyond the imports, X included, in a fresh process. The bound "
        f"is {COPIES} times X, plus 8 bytes a row at each penalty, plus {ALLOWANCE / 1e6:g} MB.",
        ["workload", "X", "penalties", "peak", "bound", "peak / bound"],
    )
    shares = {}
    for workload, X, y in settings.load(WORKLOADS, table):
        peak, penalties = memory._in_fresh_process(_peak, X, y, workload in BINARY)
        bound = COPIES * X.nbytes + 8 * len(y) * penalties + ALLOWANCE
        shares[workload.name] = peak / bound
        sizes = (figure(size / 1e6) for size in (peak, bound))
        table.add(workload.name, figure(X.nbytes / 1e6), penalties, *sizes, f"{peak / bound:.2f}")
    table.at_most("The peak is within the bound", shares, 1, "{:.2f}")
    return table


def run(settings: Settings) -> Iterator[Table]:
    yield _speed(settings)
    if sys.platform == "linux":
        yield _memory(settings)
