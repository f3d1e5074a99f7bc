"""Small random problems for the curved paths, most of them awkward in some way."""

import numpy as np

from tests.support import regression

from .oracle import Case

DESIGNS = ("plain", "correlated", "copies", "dummies", "sparse", "scales", "outliers", "low rank")


def _design(random, kind, n, p):
    X = random.standard_normal((n, p))
    if kind == "correlated":
        X += 10 ** random.uniform(0, 2) * random.standard_normal((n, 1))
    elif kind == "copies":
        X = X[:, random.integers(0, max(p // 2, 1), p)] * random.choice([1, 1, -1, 2], p)
    elif kind == "dummies":
        levels = random.integers(0, 4, (n, p // 4 + 1))
        X = (levels[:, :, None] == np.arange(4)).reshape(n, -1)[:, :p].astype(float)
    elif kind == "sparse":
        X = (random.random((n, p)) < random.uniform(0.03, 0.3)).astype(float)
    elif kind == "scales":
        X = (X + 10 ** random.uniform(-1, 3, p)) * 10 ** random.uniform(-5, 5, p)
    elif kind == "outliers":
        X[random.integers(n), random.random(p) < 0.5] *= 10 ** random.uniform(1, 4)
    elif kind == "low rank":
        rank = random.integers(1, max(min(n, p) // 2, 1) + 1)
        X = X[:, :rank] @ random.standard_normal((rank, p)) + 10 ** random.uniform(-4, -1) * X
    return X


def _target(random, X, logistic):
    n, p = X.shape
    sd = X.std(axis=0)
    signal = X @ (random.standard_normal(p) * (random.random(p) < 0.4) / np.where(sd > 0, sd, 1))
    y = signal + random.choice([0.01, 0.3, 1, 3]) * random.standard_normal(n)
    if not logistic:
        return y * 10 ** random.choice([0, 0, random.uniform(-4, 4)])
    rare = random.random() < 0.25
    return (y >= np.sort(y)[-random.integers(2, 4) if rare else n // 2]).astype(float)


def draw(random):
    """Return the design's name, a problem, and an l1 ratio."""
    kind, logistic = random.choice(DESIGNS), bool(random.integers(2))
    n = int(random.integers(6, 22))
    p = int(random.integers(1, 9) if random.random() < 0.6 else random.integers(9, 32))
    if random.random() < 0.04:  # where the active columns far outnumber the rows
        n, p = int(random.integers(6, 10)), int(random.integers(32, 60))
    X = _design(random, kind, n, p)
    weights, folds, factors = np.ones(n), np.arange(n), np.ones(p)
    if random.random() < 0.35:
        weights = 10 ** (random.choice([0.5, 3]) * random.uniform(-1, 1, n))
        weights[random.integers(n)] *= random.random() < 0.6
    if random.random() < 0.2:
        folds = np.unique(random.integers(0, n // 2 + 1, n), return_inverse=True)[1]
    if random.random() < 0.25:
        factors = 10 ** random.uniform(-1, 1, p)
        factors[random.integers(p)] = random.choice([0, 0, np.inf])
    flags = (random.random(3) < [0.85, 0.3, 0.15]).tolist()
    ratio = random.choice([0, 0.02, 0.5, 0.5, 0.95, 1, *[1, 1] * logistic])
    case = Case(X, _target(random, X, logistic), logistic, weights, folds, factors, *flags)
    return str(kind), case, float(ratio)


def penalties(random, case, ratio, count):
    """Draw penalties from about the empty model's down to 1e-4 of that, or rarely far less."""
    shares = case.weights / case.weights.sum()
    X, y = case.X - shares @ case.X * case.fit_intercept, case.y - shares @ case.y
    sd = np.sqrt(shares @ (case.X - shares @ case.X) ** 2)
    if case.standardize:
        X = X / np.where(sd > 1e-12 * np.abs(case.X).max(axis=0), sd, np.inf)
    top = np.abs(case.weights * y @ X).max() / max(ratio, 0.05)
    lowest = -4 if random.random() < 0.9 else -12 if case.logistic else -18
    return (top if top > 1e-12 else 1) * 10 ** random.uniform(lowest, 0.2, count)


def classification(n=40, p=6, seed=0, share=0.5):
    """Return the tests' usual columns, and 1 for this share of the rows with the largest y."""
    X, y = regression(n, p, seed)
    return X, (y > np.quantile(y, 1 - share)).astype(int)
