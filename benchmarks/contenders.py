"""What is timed. Each function warms its library up, and returns a run on the given data.

Libraries are imported on use: lolars chooses its kernels at import, and bbai starts a worker.
"""

import os
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import LassoCV, LassoLarsCV
from sklearn.model_selection import LeaveOneOut

from .timing import Run, timed
from .workloads import Floats, simulate

Server = subprocess.Popen[str]
ADELIE_PYTHON = "LOLARS_ADELIE_PYTHON"


@dataclass(frozen=True)
class Answer:
    error: float
    """The least cross-validated mean squared error."""
    size: int
    """The chosen model's non-zero coefficients."""
    coef: Floats | None = None
    residuals: Floats | None = None
    """The held-out errors at the chosen point."""
    breakpoints: int = 0
    violation: float | None = None


def _warmed(
    fit: Callable[[Floats, Floats], Any], describe: Callable[[Any], Answer], X: Floats, y: Floats
) -> Run:
    fit(*simulate(50, 5, 2))
    return timed(partial(fit, X, y), describe)


def _describe_fit(model: Any, verify: bool = False) -> Answer:
    size, violation = int(np.count_nonzero(model.coef_)), model.verify().worst if verify else None
    return Answer(model.loo_mse_, size, model.coef_, model.loo_residuals_, violation=violation)


def describe_ours(model: Any) -> Answer:
    """Counting the breakpoints computes whatever the fit skipped."""
    return replace(_describe_fit(model), breakpoints=len(model.curve_.breakpoints))


def fit(X: Floats, y: Floats, groups: int = 0, verify: bool = False, **options: Any) -> Run:
    """The fit alone, which skips what lies above the minimum."""
    from lolars import LassoLOO

    def work(X: Floats, y: Floats) -> Any:
        labels = np.arange(len(y)) % groups if groups else None
        return LassoLOO(**options).fit(X, y, groups=labels)

    return _warmed(work, partial(_describe_fit, verify=verify), X, y)


def whole_fit(model: Any, X: Floats, y: Floats, **arguments: Any) -> Any:
    model.fit(X, y, **arguments).curve_.minima()
    return model


def exact(X: Floats, y: Floats, parameter: str = "t", **options: Any) -> Run:
    """The fit and the whole curve."""
    from lolars import LassoLOO

    def work(X: Floats, y: Floats) -> Any:
        return whole_fit(LassoLOO(parameter=parameter, **options), X, y)

    return _warmed(work, describe_ours, X, y)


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


def cv_glmnet(X: Floats, y: Floats, cores: int, groups: int = 0) -> Run:
    return _external(["Rscript"], "cv_glmnet.R", X, y, cores, groups)


def cv_adelie(X: Floats, y: Floats, cores: int) -> Run:
    # Isolated, so that it cannot import this environment's NumPy.
    return _external([os.environ[ADELIE_PYTHON], "-I"], "cv_adelie.py", X, y, cores)


def _external(program: list[str], script: str, X: Floats, y: Floats, *numbers: int) -> Run:
    """The script keeps the clock, so that neither its start nor the passing of data is counted."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(X.tobytes(order="F"))
        file.write(y.tobytes())
        file.flush()
        arguments = map(str, (Path(__file__).with_name(script), file.name, *X.shape, *numbers))
        pipe = subprocess.PIPE
        server = subprocess.Popen([*program, *arguments], stdin=pipe, stdout=pipe, text=True)
        reply(server)
    return partial(ask, server)


def ask(server: Server, request: str = "") -> tuple[float, Answer]:
    print(request, file=server.stdin, flush=True)
    seconds, error, size = map(float, reply(server).split())
    return seconds, Answer(error, int(size))


def reply(server: Server) -> str:
    assert server.stdout is not None
    if line := server.stdout.readline():
        return line
    raise RuntimeError(f"{server.args} ended with status {server.wait()}.")
