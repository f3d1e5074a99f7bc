"""The problems that are timed."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_diabetes

Floats = NDArray[np.float64]
Data = tuple[Floats, Floats]

CORRELATION = 0.8
EARLY_EXIT = 0.01


class MissingData(Exception):
    """A public data set is not on this machine."""


@dataclass(frozen=True)
class Workload:
    name: str
    load: Callable[[], Data]
    early_exit: float | None = None
    slow: bool = False
    """Whether --quick leaves it out."""
    groups: int = 0
    """If not 0, row i is in group i modulo this."""

    def in_groups(self, count: int) -> "Workload":
        return replace(self, name=f"{self.name}G{count}", groups=count)

    def exiting_early(self) -> "Workload":
        return replace(self, name=f"{self.name}E", early_exit=EARLY_EXIT)


def standardise(X: Floats) -> Floats:
    sd = X.std(axis=0)
    return (X - X.mean(axis=0)) / np.where(sd > 0, sd, 1)


def add_products(X: Floats, no_square: tuple[int, ...] = ()) -> Floats:
    """Follow each column by its products with itself and with the later ones."""
    columns = []
    for j, column in enumerate(X.T):
        columns += [column, *(column * X[:, j + (j in no_square) :].T)]
    return np.column_stack(columns)


def simulate(n: int, p: int, k: int, correlation: float = CORRELATION) -> Data:
    """The paper's model: Toeplitz correlation, k Laplace coefficients, signal equal to noise."""
    random = np.random.default_rng(0)
    X = random.standard_normal((n, p))
    # An autoregression along the columns has this correlation, and needs no p × p factor.
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    coef = random.laplace(size=k)
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(k), np.arange(k)))
    return X, X[:, :k] @ coef + np.sqrt(coef @ covariance @ coef) * random.standard_normal(n)


def _read(name: str) -> Data:
    if name == "diabetes":
        return load_diabetes(return_X_y=True)
    folder = os.environ.get("LOLARS_DATA")
    if not folder:
        raise MissingData("LOLARS_DATA is not set")
    file = Path(folder, f"{name}.npz")
    if not file.is_file():
        raise MissingData(f"LOLARS_DATA has no {file.name}")
    with np.load(file) as arrays:
        return arrays["X"].astype(float), arrays["y"].astype(float)


def _standardised(name: str) -> Data:
    X, y = _read(name)
    return standardise(X), y


def _quadratic(name: str, no_square: tuple[int, ...] = ()) -> Data:
    X, y = _read(name)
    return standardise(add_products(X, no_square)), y


def real(name: str, slow: bool = False) -> Workload:
    return Workload(name, partial(_standardised, name), slow=slow)


def simulated(n: int, p: int, k: int = 10, slow: bool = False) -> Workload:
    return Workload(f"sim{n}x{p}k{k}", partial(simulate, n, p, k), slow=slow)


_RIBOFLAVIN = Workload("riboflavin", partial(_read, "riboflavin"), slow=True)
STANDARD = (
    real("diabetes"),
    # Sex has two values, so its square would repeat it.
    Workload("diabetesQ", partial(_quadratic, "diabetes", no_square=(1,))),
    real("california"),
    Workload("californiaQ", partial(_quadratic, "california"), slow=True),
    real("sarcos_test"),
    _RIBOFLAVIN,
    _RIBOFLAVIN.exiting_early(),
    simulated(200, 100),
    simulated(800, 800, slow=True).exiting_early(),
    simulated(800, 1600, 50, slow=True).exiting_early(),
)


def _shape(n: int, p: int, slow: bool = True) -> Workload:
    return Workload(f"{n}x{p}", partial(simulate, n, p, 20, 0.5), slow=slow)


SHAPES_MODEL = (
    "The data are the paper's model, with correlation 0.5 and 20 true coefficients; G10 is 10 "
    "groups."
)
WIDE, VERY_WIDE, GROUPED = _shape(500, 5000), _shape(1000, 10_000), _shape(1000, 1000).in_groups(10)
SHAPES = (
    _shape(100, 20_000, slow=False),
    _shape(300, 20_000),
    _shape(500, 500, slow=False),
    _shape(1000, 1000),
    _shape(2000, 500),
    _shape(5000, 1000),
    WIDE,
    GROUPED,
)
# These have no target. They show where, on wide data, lolars stops being the faster.
BORDERLINE = tuple(
    _shape(*shape) for shape in ((100, 1000), (200, 1000), (200, 5000), (300, 3000), (400, 1000))
)
