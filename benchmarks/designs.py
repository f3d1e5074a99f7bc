"""Simulated designs on which a model's true prediction error is known exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz

from lolars import Path

from .workloads import Floats


@dataclass(frozen=True)
class Design:
    """Gaussian rows with correlation^|i − j|, and signal in the first `used` columns."""

    n: int
    p: int
    correlation: float
    used: int
    signal_to_noise: float
    equal: bool = False
    """Whether the non-zero coefficients are all 1, or drawn from the standard Laplace."""
    intercept: bool = True

    @cached_property
    def root(self) -> Floats:
        return np.linalg.cholesky(toeplitz(self.correlation ** np.arange(self.p)))

    def draw(self, *seed: int) -> "Instance":
        random, beta = np.random.default_rng(seed), np.zeros(self.p)
        beta[: self.used] = 1 if self.equal else random.laplace(size=self.used)
        noise = np.sum((beta @ self.root) ** 2) / self.signal_to_noise
        X = random.standard_normal((self.n, self.p)) @ self.root.T
        y = X @ beta + random.normal(0, np.sqrt(noise), self.n)
        return Instance(X, y, beta, self.root, noise)

    def __str__(self) -> str:
        kind = "equal" if self.equal else "Laplace"
        return (
            f"{self.n} x {self.p}, {self.correlation}, {self.used} {kind}, {self.signal_to_noise}"
        )


@dataclass(frozen=True, eq=False)
class Instance:
    X: Floats
    y: Floats
    beta: Floats
    root: Floats
    noise: float

    def loss(self, coef: Floats, intercept: float) -> float:
        """Return the prediction error beyond the noise, in units of the noise's variance."""
        return float((np.sum(((coef - self.beta) @ self.root) ** 2) + intercept**2) / self.noise)

    def best_on(self, path: Path) -> tuple[Floats, float]:
        """Return the coefficients and intercept of the best model on the path, exactly."""
        points = np.column_stack([path.coefs, path.intercepts])
        misses = np.column_stack([(path.coefs - self.beta) @ self.root, path.intercepts])
        steps = np.diff(misses, axis=0)
        shares = np.clip(-(misses[:-1] * steps).sum(axis=1) / (steps**2).sum(axis=1), 0, 1)
        knot = np.argmin(((misses[:-1] + shares[:, None] * steps) ** 2).sum(axis=1))
        best = points[knot] + shares[knot] * (points[knot + 1] - points[knot])
        return best[:-1], best[-1]


NAMING = "A design is n x p, correlation, non-zero coefficients, signal to noise."
TUNING_SEED, TESTING_SEED = 1, 2
TUNING = (
    Design(40, 30, 0.3, 8, 2),
    Design(80, 50, 0.7, 15, 1),
    Design(45, 90, 0.2, 6, 3),
    Design(150, 25, 0.6, 12, 0.5),
    Design(70, 60, 0, 3, 8),
    Design(120, 30, 0.4, 30, 4),
    Design(60, 30, 0.3, 15, 1.5, equal=True),
    Design(70, 150, 0.4, 12, 0.7),
    Design(120, 80, 0.2, 4, 20, equal=True),
    Design(60, 160, 0, 4, 2, equal=True),
    Design(150, 8, 0.2, 8, 10, equal=True),
    Design(80, 30, 0.3, 2, 0.01, equal=True),
    Design(140, 15, 0, 1, 0.003, equal=True),
    Design(90, 120, 0.6, 8, 5, equal=True),
)
TESTING = (
    Design(50, 40, 0.5, 20, 1, equal=True, intercept=False),  # the paper's Simulation O
    Design(60, 120, 0.5, 10, 1),
    Design(100, 20, 0.5, 10, 1),
    Design(100, 50, 0, 2, 50, equal=True),
    Design(80, 200, 0.35, 5, 3, equal=True),
    Design(200, 10, 0, 10, 20, equal=True),
    Design(100, 20, 0, 1, 0.001, equal=True),
)


@dataclass(frozen=True)
class Ratio:
    """A ratio of mean losses, and its Monte Carlo standard error."""

    value: float
    error: float

    @classmethod
    def of(cls, losses: Floats, baseline: Floats) -> "Ratio":
        """Both are of the same instances, so the error is that of a paired difference."""
        value = losses.mean() / baseline.mean()
        spread = np.std(losses - value * baseline, ddof=1) / baseline.mean()
        return cls(float(value), float(spread / np.sqrt(len(losses))))

    @classmethod
    def geometric_mean(cls, ratios: list["Ratio"]) -> "Ratio":
        value = float(np.exp(np.mean([np.log(ratio.value) for ratio in ratios])))
        spread = np.linalg.norm([ratio.error / ratio.value for ratio in ratios])
        return cls(value, float(value * spread / len(ratios)))

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.error:.2f}"
