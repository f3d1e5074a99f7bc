"""The paper's Simulation O (Table 7): the leave-one-out minimiser against the best t.

python examples/simulation_o.py 10000
"""

import numpy as np
from _common import print_table
from _simulation import (
    BETA,
    COVARIANCE,
    beside_paper,
    deviation,
    draw,
    fit,
    mean,
    prediction_error,
    run,
)

PAPER_INSTANCES = 10_000
QUANTITIES = ("t", "active", "prediction error")
PAPER = {
    "oracle": ("0.819", "15.93", "0.194"),
    "oracle, among the knots only": ("0.819", "15.93", "0.194"),
    "LO's minimiser": ("0.959", "15.62", "0.217"),
    "standard deviation of the difference": ("0.640", "7.54", "0.063"),
}


def oracle_t(path):
    """Return the t with the least prediction error, which is quadratic on each segment."""
    starts, steps = path.coefs[:-1], np.diff(path.coefs, axis=0)
    pulls = steps @ COVARIANCE
    shares = np.sum(pulls * (BETA - starts), axis=1) / np.sum(pulls * steps, axis=1)
    shares = np.clip(shares, 0, 1)
    best = np.argmin(prediction_error(starts + shares[:, None] * steps))
    return path.ts[best] + shares[best] * (path.ts[best + 1] - path.ts[best])


def instance(seed, index):
    """Return QUANTITIES for the oracle, the best knot, and the leave-one-out minimiser."""
    model = fit(*draw(seed, index))
    path, rows = model.path_, []
    for t in oracle_t(path), path.ts[prediction_error(path.coefs).argmin()], model.t_:
        solution = path.at(t=t)
        rows.append([t, solution.size, prediction_error(solution.coef)])
    return rows


def report(results):
    oracle, knot, chosen = results.transpose(1, 2, 0)
    ours = [map(mean, oracle), map(mean, knot), map(mean, chosen), map(deviation, chosen - oracle)]
    share = len(results) / PAPER_INSTANCES
    rows = [
        [name, quantity, *beside_paper(estimate, printed, share)]
        for name, estimates in zip(PAPER, ours, strict=True)
        for quantity, estimate, printed in zip(QUANTITIES, estimates, PAPER[name], strict=True)
    ]
    print(f"Simulation O, {len(results):,} instances; ± is one Monte Carlo standard error.\n")
    print_table(["", "", "lolars", "paper", "z"], rows)


if __name__ == "__main__":
    report(run(instance, __doc__, default_seed=1))
