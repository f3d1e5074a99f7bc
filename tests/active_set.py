"""The oracle's solver: minimise ½‖y − Aθ‖² + λ c'θ over θ ≥ 0, at one λ or one bound on c'θ.

It follows no path. SciPy's NNLS proposes a support, and a descent method on supports, with a
fresh QR factorisation for each, runs until the optimality conditions hold to rounding.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

# Stands for λ = 0: of all least-squares solutions it takes the path's end, that of least c'θ.
VANISHING = 1e-100


class Uncertified(Exception):
    """Rounding kept the oracle from proving a solution optimal."""


def length(table):
    return np.sqrt(np.vecdot(table, table, axis=0))


@cache
def _upper(size):
    return np.triu(np.ones((size, size), bool))


def rotate(columns, table):
    """With columns = QR, return R⁻¹, and Q'table in two parts: in their span, and out of it."""
    size = columns.shape[1]
    if size == 0:
        return np.zeros((0, 0)), table[:0], table
    factored, tau, _, _ = lapack.dgeqrf(columns)
    rotated = lapack.dormqr("L", "T", factored, tau, table, 64 * table.shape[1])[0]
    inverse, singular = lapack.dtrtri(factored[:size] * _upper(size))
    return inverse + (np.inf if singular else 0), rotated[:size], rotated[size:]


def _flush(values, rounding):
    return values * (np.abs(values) > rounding)


@dataclass
class Optimum:
    theta: np.ndarray
    penalty: float
    support: np.ndarray


def minimise(table, noise, cost, penalty=None, bound=None):
    """Solve for table = [A y], whose columns have length 1 and rounding errors of size `noise`."""
    theta = _proposal(table, cost, penalty, bound)
    support, visited = np.flatnonzero(theta), set()
    for iteration in range(200 + 20 * min(table.shape)):
        inverse, inside, outside = rotate(table[:, support], table)
        if iteration == 0 and not np.abs(inverse).max(initial=0) < 1e9:
            theta[:], support = 0, support[:0]
            continue
        # Each column, and y, as a combination of the support plus a remainder.
        shares, remainder = inverse @ inside, length(outside)
        blur = noise + noise[support] @ np.abs(shares)
        pull = cost[support] @ inverse
        slope, gain, pull_length = inverse @ pull, length(inverse.T), length(pull)
        at_zero = _flush(shares[:, -1], gain * blur[-1])
        if bound is not None:
            surplus = _flush(cost[support] @ at_zero - bound, pull_length * blur[-1])
            penalty = surplus / pull_length**2 if len(support) else 0
        penalty = max(penalty, VANISHING)
        target = _flush(at_zero - penalty * slope, 1e-14 * np.abs(at_zero))
        if target.min(initial=0) < 0:
            support = _advance(theta, support, target - theta[support], target < 0)
            continue
        theta[support] = target

        # The conditions: no column's correlation with the residual exceeds λ times its cost.
        fixed = _flush(outside[:, -1] @ outside, blur * remainder[-1] + remainder * blur[-1])
        rate = _flush(pull @ inside[:, :-1] - cost, blur[:-1] * pull_length + 1e-13 * cost)
        excess = fixed[:-1] + penalty * rate
        excess[support] = 0
        worst = int(excess.argmax())
        if excess[worst] <= 1e-13 * (abs(fixed[worst]) + penalty * abs(rate[worst])):
            return Optimum(theta, penalty, support)
        if (key := frozenset(support.tolist())) in visited:
            # At a knot, rounding can send a tied column in and out for ever.
            if excess[worst] <= 1e-11 * penalty * cost[worst]:
                return Optimum(theta, penalty, support)
            break
        visited.add(key)
        support = np.append(support, worst)
        if remainder[worst] <= blur[worst]:
            # It lies in the support's span, so it takes the place of some column.
            direction = np.append(-_flush(shares[:, worst], gain * blur[worst]), 1)
            if direction.min() >= 0:
                break
            support = _advance(theta, support, direction, direction < 0)
    raise Uncertified


def _advance(theta, support, direction, falling):
    """Move θ until one of the falling entries is 0, and return the support without it."""
    steps = theta[support[falling]] / -direction[falling]
    leaving = support[falling][steps.argmin()]
    theta[support] = np.maximum(theta[support] + steps.min() * direction, 0)
    theta[leaving] = 0
    return support[support != leaving]


def non_negative(system, goal):
    """Solve NNLS. Wide systems are given to SciPy a few promising columns at a time."""
    rows, width = system.shape
    if width <= 4 * rows + 100:
        return nnls(system, goal, maxiter=100 * rows)[0]
    weights, residual, before = np.zeros(width), goal, np.inf
    lengths = np.maximum(length(system), 1e-300)
    while True:
        promising = np.argsort(-(residual @ system) / lengths)[: rows // 2 + 20]
        working = np.union1d(np.flatnonzero(weights), promising)
        weights[working], left = nnls(system[:, working], goal, maxiter=100 * rows)
        if left >= before:
            return weights
        residual, before = goal - system[:, working] @ weights[working], left


def _proposal(table, cost, penalty, bound):
    """Solve roughly, by one of two classical reductions to non-negative least squares."""
    A, y = table[:, :-1], table[:, -1]
    system = np.empty((len(table) + 1, table.shape[1]))
    if bound is None:
        # The fit is the shortest vector u with A'(y − u) ≤ λc.
        system[:-1], system[:-1, -1] = table, 0
        system[-1, :-1], system[-1, -1] = y @ A - max(penalty, 1e-9 / cost.max()) * cost, 0
    else:
        # The residual is the shortest vector in the hull of y and the y − t a_j / c_j.
        system[:-1, :-1], system[:-1, -1], system[-1] = y[:, None] - A * (bound / cost), y, 1
    goal = np.zeros(len(system))
    goal[-1] = 1
    try:
        weights = non_negative(system, goal)
    except RuntimeError:
        return np.zeros(len(cost))
    if bound is not None and (weights[-1] or (system[:-1] @ weights @ A).max() < 1e-9):
        # The bound seems slack, so the answer is the path's end.
        return _proposal(table, cost, 0, None)
    total = system[-1] @ weights
    if np.count_nonzero(weights[:-1]) > len(table) or not (total < 1 if bound is None else total):
        return np.zeros(len(cost))
    return weights[:-1] / (1 - total) if bound is None else weights[:-1] * bound / cost / total
