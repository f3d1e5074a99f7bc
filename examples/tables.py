"""The paper's Table 2 (the minima on diabetes) and Table 4 (optima on real data, without times).

Beyond diabetes, the folder LOLARS_DATA must hold california.npz, riboflavin.npz and
sarcos_test.npz, each with the arrays X and y.
"""

import argparse

import numpy as np
from _common import load, print_table
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

from lolars import LassoLOO, lasso_path

# s, LO and active, as the paper prints them.
TABLE_2 = [
    ("0.360", "0.52952", 4),
    ("0.442", "0.51180", 6),
    ("0.548", "0.50052", 7),
    ("0.597", "0.50058", 8),
    ("0.819", "0.50090", 9),
    ("0.860", "0.50182", 10),
    ("0.887", "0.50178", 10),
]
TABLE_4 = {
    "diabetes": ("0.55", "0.50", 7),
    "diabetes Q": ("0.03", "0.49", 15),
    "california": ("0.97", "0.40", 8),
    "california Q": ("0.33", "0.35", 39),
    "riboflavin": ("0.23", "0.24", 20),
    "riboflavin E": ("0.23", "0.24", 20),
    "SARCOS, test file": ("(0.99)", "(0.07)", "(20)"),
}
HEADER = ["s", "paper", "LO", "paper", "active", "paper"]


def quadratic(X):
    """Add the columns' products and squares. A two-valued column's square adds nothing."""
    expansion = PolynomialFeatures(2, include_bias=False).fit(X)
    two_valued = [len(np.unique(column)) == 2 for column in X.T]
    return expansion.transform(X)[:, (expansion.powers_[:, two_valued] < 2).all(axis=1)]


def workloads():
    """Yield a name, X, y and the estimator's options."""
    standard = {"standardize": True}
    X, y = load_diabetes(return_X_y=True)
    yield "diabetes", X, y, standard
    yield "diabetes Q", quadratic(X), y, standard
    if data := load("california"):
        yield "california", *data, standard
        yield "california Q", quadratic(data[0]), data[1], standard
    if data := load("riboflavin"):
        yield "riboflavin", *data, {}
        yield "riboflavin E", *data, {"early_exit": 0.01}
    if data := load("sarcos_test"):
        yield "SARCOS, test file", *data, standard


def cells(model, t, last_t, paper, digits):
    s, error = t / last_t, model.curve_(t) / model.curve_(0)
    ours = f"{s:.4f}", f"{error:.{digits}f}", model.path_.at(t=t).size
    return [cell for pair in zip(ours, paper, strict=True) for cell in pair]


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    model = LassoLOO(parameter="t", standardize=True).fit(*load_diabetes(return_X_y=True))
    last_t = model.path_.ts[-1]
    minima = zip(model.curve_.minima()[0], TABLE_2, strict=True)
    print("Table 2\n")
    print_table(HEADER, [cells(model, t, last_t, paper, 7) for t, paper in minima])

    rows = []
    for name, X, y, options in workloads():
        model = LassoLOO(parameter="t", **options).fit(X, y)
        # After an early exit, the model's own path stops short of the last t.
        last_t = lasso_path(X, y, standardize=model.standardize).ts[-1]
        shape = f"{X.shape[0]} x {X.shape[1]}"
        rows.append([name, shape, *cells(model, model.t_, last_t, TABLE_4[name], 4)])
    print("Table 4\n")
    print_table(["data", "shape", *HEADER], rows)


if __name__ == "__main__":
    main()
