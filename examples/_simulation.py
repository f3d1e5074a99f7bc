"""What the paper's two simulations share: the model, the parallel loop and Monte Carlo errors."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import toeplitz

from lolars import LassoLOO

N, P = 50, 40
COVARIANCE = toeplitz(0.5 ** np.arange(P))
BETA = np.where(np.arange(P) < 20, 1 / 20, 0.0)
NOISE = BETA @ COVARIANCE @ BETA
_ROOT = np.linalg.cholesky(COVARIANCE)


def draw(seed, index):
    """Return one data set. It has its own random stream, so no result depends on the workers."""
    rng = np.random.default_rng([seed, index])
    X = rng.standard_normal((N, P)) @ _ROOT.T
    return X, X @ BETA + rng.normal(0, np.sqrt(NOISE), N)


def fit(X, y, groups=None):
    # One thread: the instances are what runs in parallel.
    return LassoLOO(parameter="t", fit_intercept=False, n_jobs=1).fit(X, y, groups=groups)


def prediction_error(coefs):
    """Return the expected squared error on a new row, for each row of `coefs`."""
    gaps = coefs - BETA
    return np.sum(gaps @ COVARIANCE * gaps, axis=-1) + NOISE


def run(instance, description, default_seed):
    """Read the command line, and return `instance(seed, index)` for every index, stacked."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("instances", type=int, help="how many data sets to draw")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one a core)")
    parser.add_argument("--seed", type=int, default=default_seed)
    args = parser.parse_args()
    if args.instances < 3:
        parser.error("Monte Carlo errors need at least 3 instances")
    if args.jobs == 0 or args.seed < 0:
        parser.error("--jobs must not be 0, and --seed not negative")
    tasks = (delayed(instance)(args.seed, index) for index in range(args.instances))
    return np.array(Parallel(args.jobs)(tasks))


def mean(samples):
    """Return an estimate and its standard error, as the next two do."""
    return samples.mean(), samples.std(ddof=1) / np.sqrt(len(samples))


def variance(samples):
    return samples.var(ddof=1), mean((samples - samples.mean()) ** 2)[1]


def deviation(samples):
    value, error = variance(samples)
    return np.sqrt(value), error / (2 * np.sqrt(value)) if value else 0.0


def beside_paper(estimate, printed, share):
    """Return three cells: our estimate, the paper's as `printed`, and their difference as a z.

    z allows for our Monte Carlo error, for the paper's (our instances are this `share` of its
    own), and for its rounding.
    """
    value, error = estimate
    digits = len(printed.partition(".")[2])
    spread = np.sqrt(error**2 * (1 + share) + 10.0 ** (-2 * digits) / 12)
    z = (value - float(printed)) / spread
    return [f"{value:.{digits + 1}f} ± {error:.{digits + 1}f}", printed, f"{z:+.1f}"]
