"""`lolars demo`: the paper's diabetes example."""

from argparse import Namespace

import numpy as np
from sklearn.datasets import load_diabetes

from .._estimators.lasso import LassoLOO
from ._terminal import show, show_wrapped


def run(args: Namespace) -> None:
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    model = LassoLOO(parameter="t", standardize=True).fit(X, y)
    show_wrapped(
        f"Diabetes data (Efron et al. 2004): {X.shape[0]} patients, {X.shape[1]} measurements, "
        "standardised."
    )
    show()
    show(model.summary())
    show()
    show("Local minima of the leave-one-out error")
    show(_minima_table(model))
    show()
    show_wrapped("s is t over the path's last t. LO is the error over its value at t = 0.")


def _minima_table(model: LassoLOO) -> str:
    curve, path = model.curve_, model.path_
    assert curve is not None
    lines = [f"{'t':>10}{'s':>8}{'error':>11}{'LO':>10}{'active':>8}"]
    for t, error in zip(*curve.minima(), strict=True):
        active = np.count_nonzero(path.at(t=t).coef)
        mark = "  <- chosen" if np.isclose(t, model.t_) else ""
        s, relative = t / path.ts[-1], error / curve(0.0)
        lines.append(f"{t:10.3f}{s:8.3f}{error:11.3f}{relative:10.5f}{active:8d}{mark}")
    return "\n".join(lines)
