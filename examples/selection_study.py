"""Compare the ways of choosing a model by their true prediction error, on simulated data.

    python examples/selection_study.py 2000           # the rules, on the test designs
    python examples/selection_study.py 400 --tune     # the average's constant c, on other designs

A rule's *excess* is its prediction error less that of the oracle: the best model on the same path.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import toeplitz
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from lolars import LassoLOO, _averaging, lasso_path


@dataclass(frozen=True)
class Design:
    """Gaussian rows with correlation^|i − j|, and signal in the first `used` columns."""

    name: str
    n: int
    p: int
    correlation: float
    used: int
    signal_to_noise: float
    coefficient: float | None = None
    """The value of every non-zero coefficient. None draws them from the standard Laplace."""
    intercept: bool = True

    def draw(self, rng):
        covariance = toeplitz(self.correlation ** np.arange(self.p))
        beta = np.zeros(self.p)
        beta[: self.used] = self.coefficient or rng.laplace(size=self.used)
        noise = beta @ covariance @ beta / self.signal_to_noise
        X = rng.standard_normal((self.n, self.p)) @ np.linalg.cholesky(covariance).T
        return X, X @ beta + rng.normal(0, np.sqrt(noise), self.n), beta, covariance, noise


TUNING = [
    Design("40 x 30", 40, 30, 0.3, 8, 2),
    Design("80 x 50", 80, 50, 0.7, 15, 1),
    Design("45 x 90", 45, 90, 0.2, 6, 3),
    Design("150 x 25", 150, 25, 0.6, 12, 0.5),
    Design("70 x 60", 70, 60, 0.0, 3, 8),
    Design("120 x 30", 120, 30, 0.4, 30, 4),
]
TESTING = [
    Design("Simulation O", 50, 40, 0.5, 20, 1, coefficient=1 / 20, intercept=False),
    Design("wide", 60, 120, 0.5, 10, 1),
    Design("tall", 100, 20, 0.5, 10, 1),
    Design("sparse, strong", 100, 50, 0.0, 2, 50, coefficient=1),
    Design("dense, strong", 200, 10, 0.0, 10, 20, coefficient=1),
    Design("almost no signal", 100, 20, 0.0, 1, 0.001, coefficient=1),
]
TEMPERATURES = [1, 2, 3, 4, 6, 8, 12, 16]
RULES = {
    "min": {},
    "1se": {"select": "1se"},
    "average": {"select": "average"},
    "min (t)": {"parameter": "t"},
    "average (t)": {"parameter": "t", "select": "average"},
}
# LassoCV takes longer than all the other rules together, so it sees one instance in this many.
LASSO_CV_EVERY = 10


def oracle(path, beta, covariance):
    """Return the coefficients and intercept of the best model on the path, exactly."""
    points = np.column_stack([path.coefs, path.intercepts])
    misses = np.column_stack(
        [(path.coefs - beta) @ np.linalg.cholesky(covariance), path.intercepts]
    )
    steps = np.diff(misses, axis=0)
    shares = np.clip(-(misses[:-1] * steps).sum(axis=1) / (steps**2).sum(axis=1), 0, 1)
    knot = np.argmin(((misses[:-1] + shares[:, None] * steps) ** 2).sum(axis=1))
    best = points[knot] + shares[knot] * (points[knot + 1] - points[knot])
    return best[:-1], best[-1]


def fit_rules(X, y, intercept, instance):
    models = {
        name: LassoLOO(fit_intercept=intercept, n_jobs=1, **options).fit(X, y)
        for name, options in RULES.items()
    }
    if instance % LASSO_CV_EVERY == 0:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            models["LassoCV"] = LassoCV(cv=10, fit_intercept=intercept).fit(X, y)
    return models


def fit_temperatures(X, y, intercept, instance):
    models = {"min": LassoLOO(fit_intercept=intercept, n_jobs=1).fit(X, y)}
    # c is no option of the library, so this study reaches inside it.
    usual = _averaging.TEMPERATURE
    try:
        for c in TEMPERATURES:
            _averaging.TEMPERATURE = c
            average = LassoLOO(fit_intercept=intercept, n_jobs=1, select="average")
            models[f"c = {c}"] = average.fit(X, y)
    finally:
        _averaging.TEMPERATURE = usual
    return models


def run_instance(design, fit, seed, instance):
    """Return each rule's prediction error, in units of the noise's variance, and its size."""
    X, y, beta, covariance, noise = design.draw(np.random.default_rng([*seed, instance]))
    models = fit(X, y, design.intercept, instance)
    fits = {name: (model.coef_, model.intercept_) for name, model in models.items()}
    fits["oracle"] = oracle(lasso_path(X, y, fit_intercept=design.intercept), beta, covariance)
    return {
        name: (1 + ((coef - beta) @ covariance @ (coef - beta) + b**2) / noise, np.sum(coef != 0))
        for name, (coef, b) in fits.items()
    }


def mean_and_error(values):
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def report(design, results):
    print(f"\n{design.name}: n = {design.n}, p = {design.p}, {len(results)} instances")
    error, size = np.mean([result["oracle"] for result in results], axis=0)
    print(f"  the oracle's error is {error:.3f} times the noise, with {size:.1f} columns")
    print(f"  {'rule':<13}{'excess / noise':<19}{'over that of min':<18}{'beats min':>9}  columns")
    for name in results[0]:
        rows = [result for result in results if name in result]
        if name == "oracle" or len(rows) < 2:
            continue
        own, least = (
            np.array([row[rule][0] - row["oracle"][0] for row in rows]) for rule in (name, "min")
        )
        excess, excess_error = mean_and_error(own)
        # The rules see the same instances, so the ratio's error is that of a paired difference.
        ratio = excess / least.mean()
        _, ratio_error = mean_and_error((own - ratio * least) / least.mean())
        print(
            f"  {name:<13}{excess:7.4f} ± {excess_error:<9.4f}{ratio:6.2f} ± {ratio_error:<9.2f}"
            f"{np.mean(own < least):9.0%}{np.mean([row[name][1] for row in rows]):9.1f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instances", type=int, help="data sets to draw from each design")
    parser.add_argument("--tune", action="store_true", help="compare values of c instead")
    parser.add_argument("--design", action="append", metavar="NAME", help="run only this design")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    arguments = parser.parse_args()
    if arguments.instances < 2:
        parser.error("a Monte Carlo error needs at least 2 instances")
    designs, fit = (TUNING, fit_temperatures) if arguments.tune else (TESTING, fit_rules)
    names = [design.name for design in designs]
    for name in arguments.design or names:
        if name not in names:
            parser.error(f"there is no design {name!r}: choose from {names}")
        number = names.index(name)
        design = designs[number]
        seed = arguments.seed, int(arguments.tune), number
        results = Parallel(arguments.jobs)(
            delayed(run_instance)(design, fit, seed, instance)
            for instance in range(arguments.instances)
        )
        report(design, results)


if __name__ == "__main__":
    main()
