"""Measure how often the 90% prediction intervals hold a new observation, on simulated data.

    python examples/interval_coverage.py 300

The penalty is chosen on the same rows that give the intervals, as it is in practice.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import toeplitz

from lolars import LassoLOO

LEVEL = 0.9
NEW_ROWS = 500
# Rows, columns, and the degrees of freedom of Student's t noise (None: Gaussian).
DESIGNS = {
    "tall": (200, 20, None),
    "tall, heavy tails": (200, 20, 3),
    "wide": (60, 120, None),
    "very wide": (40, 400, None),
}
RULES = ["min", "1se", "average"]


def run_instance(n, p, freedom, seed):
    """Return each rule's coverage, and its mean width in standard deviations of the noise."""
    rng = np.random.default_rng(seed)
    covariance = toeplitz(0.5 ** np.arange(p))
    beta = np.append(rng.laplace(size=10), np.zeros(p - 10))
    beta /= np.sqrt(beta @ covariance @ beta)
    X = rng.standard_normal((n + NEW_ROWS, p)) @ np.linalg.cholesky(covariance).T
    if freedom is None:
        y = X @ beta + rng.standard_normal(len(X))
    else:
        y = X @ beta + rng.standard_t(freedom, len(X)) * np.sqrt(1 - 2 / freedom)
    results = []
    for select in RULES:
        model = LassoLOO(select=select, n_jobs=1).fit(X[:n], y[:n])
        lower, upper = model.predict_interval(X[n:], LEVEL).T
        results.append((np.mean((lower <= y[n:]) & (y[n:] <= upper)), np.mean(upper - lower)))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instances", type=int, help="data sets to draw from each design")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    arguments = parser.parse_args()
    if arguments.instances < 2:
        parser.error("a Monte Carlo error needs at least 2 instances")
    print(f"{'design':<19}{'shape':<10}{'select':<9}{'coverage, %':<13}width")
    for number, (name, (n, p, freedom)) in enumerate(DESIGNS.items()):
        results = Parallel(arguments.jobs)(
            delayed(run_instance)(n, p, freedom, (arguments.seed, number, instance))
            for instance in range(arguments.instances)
        )
        for select, (coverage, width) in zip(RULES, np.transpose(results, (1, 2, 0)), strict=True):
            error = coverage.std(ddof=1) / np.sqrt(len(coverage))
            print(
                f"{name:<19}{f'{n} x {p}':<10}{select:<9}"
                f"{100 * coverage.mean():.1f} ± {100 * error:<6.1f}{width.mean():5.2f}"
            )


if __name__ == "__main__":
    main()
