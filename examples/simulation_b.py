"""The paper's Simulation B (Table 6): the bias and variance of cross-validation at fixed t.

python examples/simulation_b.py 100000
"""

import warnings

import numpy as np
from _common import print_table
from _simulation import N, beside_paper, draw, fit, mean, prediction_error, run, variance

from lolars import PrecisionWarning

FOLDS = {"5-fold": np.arange(N) % 5, "10-fold": np.arange(N) % 10, "leave-one-out": None}
PAPER_INSTANCES = 100_000
# For each t: active, prediction error, then the bias and variance of each of FOLDS.
PAPER = {
    0.0: "0.0 0.280 0.00012 0.00314 0.00012 0.00314 0.00012 0.00314",
    0.3: "7.2 0.226 0.00354 0.00255 0.00171 0.00253 0.00040 0.00254",
    0.6: "12.6 0.200 0.00729 0.00254 0.00343 0.00246 0.00071 0.00244",
    0.9: "17.7 0.196 0.01036 0.00295 0.00483 0.00284 0.00106 0.00283",
    1.2: "22.2 0.207 0.01339 0.00376 0.00624 0.00366 0.00146 0.00371",
    1.5: "25.8 0.225 0.01704 0.00499 0.00787 0.00491 0.00183 0.00507",
}
TS = list(PAPER)


def instance(seed, index):
    """Return, for each t: the model's size, its prediction error, and each estimate of that."""
    X, y = draw(seed, index)
    with warnings.catch_warnings():
        # Five folds are square, so a few curves end early, far beyond the t that are read.
        warnings.simplefilter("ignore", PrecisionWarning)
        models = [fit(X, y, groups) for groups in FOLDS.values()]
    solutions = [models[-1].path_.at(t=t) for t in TS]
    sizes = [solution.size for solution in solutions]
    errors = prediction_error(np.array([solution.coef for solution in solutions]))
    return np.column_stack([sizes, errors, *(model.curve_(TS) for model in models)])


def report(results):
    share = len(results) / PAPER_INSTANCES
    tables = [["active", "prediction error"]]
    tables += [[f"{name} bias", "variance"] for name in FOLDS]
    cells = []
    for t, (sizes, errors, *estimates) in zip(TS, results.transpose(1, 2, 0), strict=True):
        ours = [mean(sizes), mean(errors)]
        for estimate in estimates:
            ours += [mean(estimate - errors), variance(estimate - errors)]
        pairs = zip(ours, PAPER[t].split(), strict=True)
        cells.append([beside_paper(*pair, share) for pair in pairs])

    print(f"Simulation B, {len(results):,} instances; ± is one Monte Carlo standard error.\n")
    for k, (left, right) in enumerate(tables):
        rows = [[t, *row[2 * k], *row[2 * k + 1]] for t, row in zip(TS, cells, strict=True)]
        print_table(["t", left, "paper", "z", right, "paper", "z"], rows)


if __name__ == "__main__":
    report(run(instance, __doc__, default_seed=0))
