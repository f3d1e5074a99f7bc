"""Refits of every fold of an elastic net or a logistic regression, sharing no code with lolars.

Newton's method runs on the user's own columns, with gradients in extended precision, until every
optimality condition holds. The problem is convex, so that proves a solution wherever it started.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

LONG = np.longdouble


class Undecided(Exception):
    """Newton's method did not converge from the start that it was given."""


@dataclass
class Case:
    X: np.ndarray
    y: np.ndarray
    logistic: bool
    weights: np.ndarray
    folds: np.ndarray
    """Each row's fold, numbered from 0."""
    factors: np.ndarray
    fit_intercept: bool = True
    standardize: bool = False
    positive: bool = False

    def kept_weights(self):
        """The rows' weights in each fold, and last in the full fit."""
        return self.weights * (self.folds != np.arange(self.folds.max() + 2)[:, None])


def _columns(case):
    X, shares = case.X.astype(LONG), case.weights.astype(LONG) / case.weights.sum()
    means = shares @ X
    sd = np.sqrt(shares @ (X - means) ** 2)
    constant = np.ptp(case.X[case.weights > 0], axis=0) == 0
    units = np.where(constant | (not case.standardize), 1, sd)
    means = np.where(constant, X[case.weights.argmax()], means) * case.fit_intercept
    return np.column_stack([np.full(len(X), case.fit_intercept), X - means]), means, units


def refit(case, penalty, ratio, coefs, intercepts):
    """Converge from a start for each fold and the full fit. Return their linear predictors."""
    Z, means, units = _columns(case)
    allowed, penalised = np.isfinite(case.factors), np.append(False, case.factors > 0)
    lasso = np.append(0, penalty * ratio * np.where(allowed, case.factors, 0) * units)
    ridge = np.append(0, penalty * (1 - ratio) * units**2) * penalised
    usable = np.append(True, allowed) & (Z != 0).any(axis=0)
    bounded = penalised & (ratio > 0 or case.positive)
    beta = np.column_stack([intercepts + coefs @ means, coefs]) * usable
    if case.positive:
        beta[:, penalised] = np.maximum(beta[:, penalised], 0)
    weights, y = case.kept_weights(), case.y.astype(LONG)
    unit = 1 if case.logistic else spread(case)
    # With no ridge term, only rows far on their own side may tell two solutions apart. If they pull
    # by less than double precision can show, that is a tie.
    tie = 1e-11 * (case.logistic and ratio == 1)
    for steps in range(100):
        linear = beta @ Z.T
        residuals, curvatures = linear - y, np.ones_like(linear)
        if case.logistic:
            wrong = np.exp(-np.logaddexp(0, (2 * y - 1) * linear))
            right = np.exp(-np.logaddexp(0, (1 - 2 * y) * linear))
            residuals, curvatures = (1 - 2 * y) * wrong, wrong * right
        gradient = weights * residuals @ Z + ridge * beta
        blur = curvatures * (np.abs(beta) @ np.abs(Z.T)) + np.abs(residuals)
        # Among equally good solutions any will do, so a tie is not chased to its last digit.
        slack = 1e-8 * lasso + 1e-15 * (weights * blur @ np.abs(Z))
        pull = np.where(case.positive & penalised, -gradient, np.abs(gradient))
        size = _size(Z, weights, residuals)
        allowance = slack + (1e-12 + 100 * tie) * size
        wanted = (beta == 0) & bounded & usable & (pull > lasso + slack)
        # The others go first, or a column that only ties with one of them would enter beside it.
        waits = ((beta != 0) & (np.abs(gradient + lasso * np.sign(beta)) > allowance)).any(axis=1)
        enters = wanted & ~(waits & (steps < 20))[:, None]
        signs = np.where(enters, -np.sign(gradient), np.sign(beta))
        active = ((signs != 0) | ~bounded) & usable
        roots = np.sqrt(weights * curvatures).astype(float)
        while True:
            excess = (gradient + lasso * signs) * active
            step, flat = _newton_step(
                Z.astype(float), roots, ridge.astype(float), active, excess, tie * size
            )
            backwards = enters & active & (step * signs < 0)
            if not backwards.any():
                break
            active &= ~backwards
        unmet = np.abs(excess) > allowance
        stalled = (np.abs(step @ Z.T) <= 1e-12 * (unit + np.abs(linear))).all(axis=1)
        step += _slide(beta, flat, bounded, (stalled & unmet.any(axis=1) & (steps > 5))[:, None])
        crosses = bounded & (beta != 0) & (beta * (beta + step) < 0)
        lengths = np.where(crosses, -beta / np.where(crosses, step, 1), 1)
        moves = np.abs(step @ Z.T)
        length = lengths.min(axis=1, keepdims=True)
        if case.logistic:
            length = np.minimum(length, 1 / np.maximum((moves * (weights > 0)).max(1), 1)[:, None])
            # Nor may terms that cancel run away, where no row has curvature left.
            length = np.minimum(
                length, 30 / np.maximum((np.abs(step) @ np.abs(Z.T)).max(1), 30)[:, None]
            )
        beta = np.where(crosses & (lengths == length), 0, beta + length * step)
        settled = (moves <= 1e-8 * (unit + np.abs(linear))).all()
        if settled and not (wanted.any() or unmet.any()):
            return (beta @ Z.T).astype(float)
    raise Undecided


def _size(Z, weights, residuals):
    """The size of a gradient's terms, even if the column is 0 in all of a fold's rows."""
    return weights * np.abs(residuals) @ (np.abs(Z) + 1e-6 * np.abs(Z).max(axis=0))


def _newton_step(Z, roots, ridge, active, excess, negligible):
    """Solve each fold's equations by the SVD of the Hessian's root, leaving out flat directions.

    Also return the part of the excess that lies along those.
    """
    used = np.flatnonzero(active.any(axis=0))
    step, flat = np.zeros_like(excess), np.zeros_like(excess)
    if len(used) == 0:
        return step, flat
    root = roots[:, :, None] * Z[:, used]
    if ridge.any():
        root = np.concatenate([root, np.tile(np.diag(np.sqrt(ridge[used])), (len(root), 1, 1))], 1)
    root *= active[:, None, used]
    norms = np.linalg.norm(root, axis=1)
    norms[norms == 0] = np.inf
    _, values, vectors = np.linalg.svd(root / norms[:, None], full_matrices=False)
    shares = np.einsum("fkj,fj->fk", vectors, excess[:, used] / norms)
    scaled = excess[:, used] / norms - np.einsum("fkj,fk->fj", vectors, shares * (values > 1e-10))
    flat[:, used] = scaled / norms
    least = np.einsum("fkj,fj->fk", np.abs(vectors), negligible[:, used] / norms)
    shares *= (values > 1e-3) | (np.abs(shares) > least)
    shares /= np.where(values > 1e-10, values, np.inf) ** 2
    step[:, used] = -np.einsum("fkj,fk->fj", vectors, shares) / norms
    return step, flat


def _slide(beta, flat, bounded, needed):
    """Return a step down a flat direction that goes past the first change of sign."""
    falls = bounded & (beta * flat > 0)
    reach = np.where(falls, beta / np.where(falls, flat, 1), np.inf).min(axis=1, keepdims=True)
    return -flat * np.where(needed & np.isfinite(reach), 2 * reach, 0)


def spread(case):
    """The scale of predictions: y's standard deviation, or with no intercept its size."""
    centre = np.average(case.y, weights=case.weights) * case.fit_intercept
    return float(np.sqrt(np.average((case.y - centre) ** 2, weights=case.weights))) or 1.0


def mean_loss(case, linear):
    losses = np.logaddexp(0, (1 - 2 * case.y) * linear) if case.logistic else (case.y - linear) ** 2
    return float(np.average(losses, weights=case.weights))


def has_no_answer(case):
    """Whether in some fold the unpenalised part is undetermined, or separates the classes."""
    free = _columns(case)[0][:, np.append(case.fit_intercept, case.factors == 0)].astype(float)
    free /= np.maximum(np.abs(free).max(axis=0), 1e-300)
    rank = np.linalg.matrix_rank(free[case.weights > 0]) if free.size else 0
    for kept in case.kept_weights() > 0:
        if not kept.any() or (case.logistic and np.ptp(case.y[kept]) == 0):
            return True
        if rank and np.linalg.matrix_rank(free[kept]) < rank:
            return True
        if rank and case.logistic:
            rows = free[kept] * (2 * case.y[kept, None] - 1)
            margins = linprog(-rows.sum(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1))
            if margins.fun < -1e-7:
                return True
    return False
