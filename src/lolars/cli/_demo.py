"""`lolars demo`: the paper's diabetes example."""

from argparse import Namespace

import numpy as np
from sklearn.datasets import load_diabetes

from .._estimators.lasso import LassoLOO
from ._report import Places, show_model
from ._terminal import show, show_paragraph

_NEXT = """Next, with a table of your own:
  lolars fit data.csv --target COLUMN --plot fit.png --save model.json
  lolars predict model.json new.csv --interval 0.9
`lolars fit --help` lists the options."""


def run(args: Namespace) -> None:
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    model = LassoLOO(parameter="t", standardize=True).fit(X, y)
    show_paragraph(
        f"Diabetes data (Efron et al. 2004): how far the disease progressed in a year, predicted "
        f"from {X.shape[1]} measurements of {X.shape[0]} patients. Each patient is held out in "
        "turn and predicted from the others, at every penalty."
    )
    show_model(model, Places("row", np.arange(1, len(y) + 1)), source="data")
    show()
    show("Local minima of the leave-one-out error")
    show(_minima_table(model))
    show_paragraph(
        "The error dips several times as the model grows. Its whole curve is exact, so the lowest "
        "dip cannot be missed, as it can on a grid of penalties.",
        indent="  ",
    )
    show()
    show(_NEXT)


def _minima_table(model: LassoLOO) -> str:
    curve, path = model.curve_, model.path_
    assert curve is not None
    lines = [f"{'t':>9}{'t / largest t':>15}{'MSE':>10}{'MSE / empty model':>19}{'terms':>7}"]
    for t, error in zip(*curve.minima(), strict=True):
        terms = np.count_nonzero(path.at(t=t).coef)
        mark = "  <- chosen" if np.isclose(t, model.t_) else ""
        share, relative = t / path.ts[-1], error / curve(0.0)
        lines.append(f"{t:9.3f}{share:15.3f}{error:10.2f}{relative:19.5f}{terms:7d}{mark}")
    return "\n".join(lines)
