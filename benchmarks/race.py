"""Timing a contender in a process of its own, under a time limit."""

import hashlib
import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import joblib
import numpy as np
from sklearn.linear_model import lars_path

from . import child, contenders
from .machine import adelie_version, r_versions
from .report import Absent, Outcome, progress, seconds
from .timing import Run, Timing, measure
from .workloads import Floats

OUR_LIMIT = 900.0
SHORT_SEARCH = 2.0

SEARCH_RULE = (
    f"A search runs on all cores; if that takes under {SHORT_SEARCH:g} s it also runs on one, and "
    "the faster counts."
)

_measured: dict[tuple[Any, ...], Timing] = {}


def _measure(prepare: Callable[[], Run], limit: float) -> Timing:
    run = prepare()

    def limited() -> tuple[float, Any]:
        child.allow(limit)
        return run()

    return measure(limited)[0]


def _race(
    prepare: "partial[Run]", limit: float, environment: Mapping[str, str] | None = None
) -> Timing:
    """What several tables need is measured once."""
    options = {**prepare.keywords, **(environment or {})}
    shown = "".join(f" {name}={value}" for name, value in sorted(options.items()) if value)
    X, y = prepare.args
    key = prepare.func, shown, X.shape, hashlib.sha256(X.tobytes() + y.tobytes()).digest()
    timing = _measured.get(key)
    if timing is None or (not timing.finished and timing.seconds < limit):
        try:
            timing = child.call(_measure, prepare, limit, environment=environment)
        except child.OutOfTime:
            timing = Timing(limit, finished=False)
        _measured[key] = timing
        progress(f"  {prepare.func.__name__}{shown}: {seconds(timing)}")
    return timing


def capped(
    contender: Callable[..., Run], X: Floats, y: Floats, limit: float, **options: Any
) -> Timing:
    """Time lolars, or stop it at a limit."""
    return _race(partial(contender, X, y, **options), limit)


def ours(
    contender: Callable[..., Run],
    X: Floats,
    y: Floats,
    environment: Mapping[str, str] | None = None,
    **options: Any,
) -> Timing:
    """Time lolars, whose failure ends the section."""
    timing = _race(partial(contender, X, y, **options), OUR_LIMIT, environment)
    if not timing.finished:
        raise child.ChildFailed(f"lolars did not finish in {OUR_LIMIT:g} s.")
    return timing


def _peer(prepare: "partial[Run]", limit: float) -> Outcome:
    try:
        return _race(prepare, limit)
    except child.ChildFailed as failure:
        progress(str(failure))
        return Absent("failed")


def bbai(X: Floats, y: Floats, limit: float, **options: Any) -> Outcome:
    if find_spec("bbai") is None:
        return Absent("not installed")
    return _peer(partial(contenders.bbai, X, y, **options), limit)


def _search(
    search: "partial[Run]", limit: float, cores: int, short: float = SHORT_SEARCH
) -> Outcome:
    best = _peer(partial(search, cores=cores), limit)
    if cores > 1 and isinstance(best, Timing) and best.seconds < short:
        serial = _peer(partial(search, cores=1), min(limit, 1 + 1.2 * best.seconds))
        if isinstance(serial, Timing) and serial.finished and serial.seconds < best.seconds:
            return serial
    return best


def lasso_cv(X: Floats, y: Floats, limit: float) -> Outcome:
    return _search(partial(contenders.lasso_cv, X, y), limit, joblib.cpu_count())


def cv_glmnet(X: Floats, y: Floats, limit: float, groups: int = 0) -> Outcome:
    if "glmnet" not in r_versions():
        return Absent("no R with glmnet")
    cores = joblib.cpu_count() if "doParallel" in r_versions() else 1
    return _search(partial(contenders.cv_glmnet, X, y, groups=groups), limit, cores)


def cv_adelie(X: Floats, y: Floats, limit: float) -> Outcome:
    if adelie_version() is None:
        return Absent("not installed")
    # Its threads share the work of one fold, which can be slower than one thread at any size.
    return _search(partial(contenders.cv_adelie, X, y), limit, joblib.cpu_count(), math.inf)


def _quickest_fold(X: Floats, y: Floats, enough: float) -> float:
    """Time a few folds' paths alone, which is less than LassoLarsCV spends on a fold."""
    times = []
    for row in range(3):
        child.allow(2 * enough + 1)
        start = time.perf_counter()
        kept_X, kept_y = np.delete(X, row, axis=0), np.delete(y, row)
        lars_path(kept_X - kept_X.mean(axis=0), kept_y - kept_y.mean(), Gram="auto", method="lasso")
        times.append(time.perf_counter() - start)
    return min(times)


def lasso_lars_cv(X: Floats, y: Floats, limit: float) -> Outcome:
    cores = joblib.cpu_count()
    allowance = limit * cores / len(y)
    try:
        hopeless = child.call(_quickest_fold, X, y, allowance) > allowance
    except child.OutOfTime:
        hopeless = True
    if hopeless:
        return Absent("too slow")
    return _search(partial(contenders.lasso_lars_cv, X, y), limit, cores)
