"""What is timed. Each function warms its library up, and returns a run on the given data.

Libraries are imported on use: lolars chooses its kernels at import, and bbai starts a worker.
"""

import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import LassoCV, LassoLarsCV
from sklearn.model_selection import LeaveOneOut

from .timing import Run, timed
from .workloads import Floats, simulate


@dataclass(frozen=True)
class Answer:
    error: float
    """The least cross-validated mean squared error."""
    size: int
    """The chosen model's non-zero coefficients."""
    coef: Floats | None = None
    breakpoints: int = 0


def _warmed(
    fit: Callable[[Floats, Floats], Any], describe: Callable[[Any], Answer], X: Floats, y: Floats
) -> Run:
    fit(*simulate(50, 5, 2))
    return timed(partial(fit, X, y), describe)


def describe_ours(model: Any) -> Answer:
    size = int(np.count_nonzero(model.coef_))
    return Answer(model.loo_mse_, size, model.coef_, len(model.curve_.breakpoints))


def whole_fit(model: Any, X: Floats, y: Floats, **arguments: Any) -> Any:
    model.fit(X, y, **arguments).curve_.minima()
    return model


def exact(X: Floats, y: Floats, parameter: str = "t", **options: Any) -> Run:
    from lolars import LassoLOO

    def fit(X: Floats, y: Floats) -> Any:
        return whole_fit(LassoLOO(parameter=parameter, **options), X, y)

    return _warmed(fit, describe_ours, X, y)


def approximate(X: Floats, y: Floats, early_exit: float | None) -> Run:
    from lolars import LassoALO

    return _warmed(
        lambda X, y: whole_fit(LassoALO(early_exit=early_exit), X, y), describe_ours, X, y
    )


def bbai(X: Floats, y: Floats, early_exit: float | None, alo: bool = False) -> Run:
    from bbai.glm import Lasso, LassoAlo

    estimator = LassoAlo if alo else partial(Lasso, loo_mode="t")
    threshold = np.inf if early_exit is None else early_exit
    return _warmed(
        lambda X, y: estimator(early_exit_threshold=threshold).fit(X, y),
        lambda model: Answer(model.loo_mse_, int(np.count_nonzero(model.coef_)), model.coef_),
        X,
        y,
    )


def _describe_search(model: Any) -> Answer:
    errors = model.mse_path_.mean(axis=-1)
    return Answer(float(errors.min()), int(np.count_nonzero(model.coef_)), model.coef_)


def lasso_cv(X: Floats, y: Floats, cores: int) -> Run:
    return _warmed(LassoCV(cv=10, n_jobs=cores).fit, _describe_search, X, y)


def lasso_lars_cv(X: Floats, y: Floats, cores: int) -> Run:
    return _warmed(LassoLarsCV(cv=LeaveOneOut(), n_jobs=cores).fit, _describe_search, X, y)


def cv_glmnet(X: Floats, y: Floats, cores: int) -> Run:
    """R keeps the clock, so that neither its start nor the passing of data is counted."""
    script = Path(__file__).with_name("cv_glmnet.R")
    with tempfile.NamedTemporaryFile() as file:
        file.write(X.tobytes(order="F"))
        file.write(y.tobytes())
        file.flush()
        command = ["Rscript", str(script), file.name, *map(str, X.shape), str(cores)]
        r = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        _reply(r)

    def run() -> tuple[float, Answer]:
        print(file=r.stdin, flush=True)
        seconds, error, size = map(float, _reply(r).split())
        return seconds, Answer(error, int(size))

    return run


def _reply(r: "subprocess.Popen[str]") -> str:
    assert r.stdout is not None
    if line := r.stdout.readline():
        return line
    raise RuntimeError(f"R ended with status {r.wait()}.")
