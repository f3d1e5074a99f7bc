"""Seeded problems of every awkward kind, at shapes that reach each of the engine's routes."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Case:
    """The arguments of one fit. `options` are those of the problem, which the oracle takes too."""

    X: np.ndarray
    y: np.ndarray
    sample_weight: np.ndarray | None = None
    groups: np.ndarray | None = None
    options: dict = field(default_factory=dict)
    ill_conditioned: bool = False
    """Whether precision may run out."""


def gaussian(rng, n, p):
    return rng.normal(size=(n, p))


def correlated(rng, n, p, correlation=0.9):
    return np.sqrt(1 - correlation) * gaussian(rng, n, p) + np.sqrt(correlation) * gaussian(
        rng, n, 1
    )


def integers(rng, n, p):
    most = rng.integers(1, 4)
    return rng.integers(-most, most + 1, (n, p)).astype(float)


def binary(rng, n, p):
    return (rng.random((n, p)) < rng.choice([0.15, 0.5])).astype(float)


def factorial(rng, n, p):
    """Effects and interactions of a two-level design, whose runs repeat if there are too few."""
    runs = 2 ** max(int(np.log2(n)), 1)
    effects = rng.permutation(np.resize(np.arange(1, runs), max(p, runs - 1)))[:p]
    return (-1.0) ** np.bitwise_count(np.arange(n)[:, None] % runs & effects)


def dummies(rng, n, p):
    """All the levels of several factors."""
    factors, width = [], 0
    while width < p:
        levels = rng.integers(2, 6)
        factors.append(np.eye(levels)[rng.integers(levels, size=n)])
        width += levels
    return np.hstack(factors)[:, :p]


def _plain(rng, n, p):
    return (gaussian, integers, binary)[rng.integers(3)](rng, n, p)


def _rewritten(rng, X, rewrite):
    """Replace up to half of the columns by functions of two of the others, and shuffle."""
    p = X.shape[1]
    count = min(rng.integers(1, p // 2 + 2), p - 1)
    for j in range(p - count, p):
        X[:, j] = rewrite(*X[:, rng.integers(p - count, size=2)].T)
    return X[:, rng.permutation(p)]


def repeated_columns(rng, n, p):
    return _rewritten(rng, _plain(rng, n, p), lambda a, _: a * rng.choice([1, 1, -1, 2]))


def dependent_columns(rng, n, p):
    shares = np.array([[0.5, 0.5], [1, 1], [1, -1], [2, -1], [0.3, 0.7], [0.5, -0.5]])
    return _rewritten(rng, _plain(rng, n, p), lambda *pair: rng.choice(shares) @ pair)


def equal_but_for_one_row(rng, n, p):
    return _rewritten(rng, _plain(rng, n, p), lambda a, _: a + (np.arange(n) == rng.integers(n)))


def indicators(rng, n, p):
    """Some columns are constant, or constant but for one row."""

    def column(*_):
        return rng.choice([0, 0.1, 1]) + rng.choice([0, 1, 1, 5]) * (
            np.arange(n) == rng.integers(n)
        )

    return _rewritten(rng, _plain(rng, n, p), column)


def repeated_rows(rng, n, p):
    return _plain(rng, (n + 1) // 2, p)[np.arange(n) // 2]


def rescaled(rng, n, p):
    """The whole table is scaled by up to 1e12 either way, or each column by up to 1e6."""
    exponents = rng.uniform(-12, 12) if rng.random() < 0.4 else rng.integers(-6, 7, p)
    return _plain(rng, n, p) * 10.0**exponents


def near_copies(rng, n, p, gap=None):
    gap = gap or 10.0 ** -rng.integers(7, 14)
    return _rewritten(rng, _plain(rng, n, p), lambda a, _: a + gap * rng.normal(size=n))


def low_rank(rng, n, p, noise=None):
    noise = noise or 10.0 ** -rng.integers(4, 13)
    return gaussian(rng, n, 3) @ gaussian(rng, 3, p) + noise * gaussian(rng, n, p)


def powers(rng, n, p):
    return rng.random((n, 1 + (p - 1) // 10)).repeat(10, axis=1)[:, :p] ** (1 + np.arange(p) % 10)


CONTINUOUS = (gaussian, correlated)
DEGENERATE = (
    integers,
    binary,
    factorial,
    dummies,
    repeated_columns,
    dependent_columns,
    equal_but_for_one_row,
    indicators,
    repeated_rows,
    rescaled,
)
ILL_CONDITIONED = (near_copies, low_rank, powers)
DESIGNS = CONTINUOUS + DEGENERATE + ILL_CONDITIONED

# The least and the most of n and of p. The engine chooses its route by them.
SHAPES = {
    "tiny": ((2, 12), (1, 12)),
    "small": ((10, 30), (4, 40)),
    "tall": ((130, 400), (2, 8)),
    "very tall": ((4096, 5000), (3, 12)),
    "tall and broad": ((640, 900), (14, 25)),
    "moderate": ((40, 110), (20, 70)),
    "over 128 columns": ((15, 50), (129, 200)),
    "over 288 columns": ((15, 50), (289, 440)),
    "very wide": ((6, 30), (700, 1400)),
}


def response(rng, X, smooth=False):
    """Return a noisy linear y. Unless `smooth`, it may also be whole, exact, sparse or scaled."""
    n, p = X.shape
    some = X[:, rng.permutation(p)[: rng.integers(1, 6)]]
    sizes = np.abs(some).max(axis=0)
    signal = some / np.where(sizes, sizes, 1) @ rng.choice([-2, -1, 1, 2], len(sizes))
    noisy = signal + rng.choice([0.1, 1]) * rng.normal(size=n)
    if smooth:
        return noisy
    choices = (
        noisy,
        np.round(noisy),
        rng.integers(0, 4, n).astype(float),
        signal,
        (np.arange(n) == rng.integers(n)) * 3.0,
        noisy * 10.0 ** rng.integers(-12, 13),
    )
    return choices[rng.choice(len(choices), p=[0.25, 0.25, 0.3, 0.1, 0.04, 0.06])]


def difference_matrix(p, order=1):
    return np.diff(np.eye(p), order, axis=0)


def add_options(rng, case, share=0.35, grouped=True):
    """Give the case each option with this probability, in a combination that has a meaning."""
    (n, p), options = case.X.shape, case.options
    weights, groups, standardize, matrix, factors, positive, ridge = rng.random(7) < share
    whole = rng.random() < 0.5
    if weights:
        case.sample_weight = rng.integers(0, 4, n) * 1.0 if whole else rng.lognormal(size=n)
        case.sample_weight[[0, -1]] += case.sample_weight[[0, -1]] == 0
    if groups and grouped:
        count = max(rng.choice([2, 3, 5, n // 3, n // 2]), 2)
        case.groups = np.concatenate([[0], rng.integers(count, size=n - 2), [1]])
    options["standardize"] = bool(standardize)
    # Columns that are unpenalised and nearly dependent define no model to test.
    may_be_free = not case.ill_conditioned
    if matrix and rng.random() < 0.5 and 3 <= p <= 40 and may_be_free and _evenly_scaled(case.X):
        rows = rng.integers(max(p - 3, 1), p + 1)
        rotation = np.linalg.qr(gaussian(rng, p, rows))[0].T * rng.uniform(0.5, 2, (rows, 1))
        options["penalty_matrix"] = difference_matrix(p, rng.integers(1, 3)) if whole else rotation
        return case
    if factors:
        values = rng.choice([0.5, 1, 1, 2], p) if whole else rng.lognormal(size=p)
        kinds = [0, 0, np.inf] if may_be_free else [np.inf]
        values[rng.integers(p, size=2)[: rng.integers(3)]] = rng.choice(kinds)
        options["penalty_factor"] = values
    options["positive"] = bool(positive)
    if ridge and min(n, p) < 100 and p < 200:
        typical = 1 if standardize else np.mean(case.X**2) or 1
        options["ridge"] = float(typical * rng.choice([0.01, 1, 10]))
    return case


def _evenly_scaled(X):
    sizes = np.abs(X).max(axis=0)
    return sizes.max() < 100 * sizes[sizes > 0].min(initial=np.inf)


def make_case(rng, design, shape):
    """Draw a problem from one of `DESIGNS`. `shape` is (n, p), or a key of `SHAPES`."""
    if isinstance(shape, str):
        shape = (int(rng.integers(low, high + 1)) for low, high in SHAPES[shape])
    X = design(rng, *shape)
    y = response(rng, X, smooth=design in CONTINUOUS)
    options = {"fit_intercept": bool(rng.random() < 0.65)}
    return Case(X, y, options=options, ill_conditioned=design in ILL_CONDITIONED)


def decaying_weights(rng, n, span=None):
    """Weights that fall geometrically, by `span` powers of ten in all, as in discounting."""
    weights = 10.0 ** np.linspace(-(span or rng.uniform(6, 30)), 0, n)
    return (weights, weights[::-1], rng.permutation(weights))[rng.integers(3)]


def dense_response(rng, X):
    """Return a y that every column explains a little, so that the best fit is deep in the path."""
    sizes = np.abs(X).max(axis=0)
    coef = rng.normal(size=X.shape[1]) * 10.0 ** -rng.choice([0, 1.5, 3], X.shape[1])
    signal = X / np.where(sizes, sizes, 1) @ coef
    return signal + 10.0 ** rng.uniform(-4, -1) * rng.normal(size=len(X))
