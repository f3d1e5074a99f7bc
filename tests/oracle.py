"""A slow reference for the lasso and its folds. It uses no homotopy and nothing from lolars.

    oracle = Oracle(X, y, sample_weight=w, groups=g, positive=True)
    oracle.full.refit(lambda_=2.0).coef
    oracle.fold(3).refit(t=1.5).errors
    oracle.residuals(lambda_=2.0)
    oracle.violation(coef, intercept, lambda_=2.0, fold=3)

It works in double precision, so on ill-conditioned data only `oracle.exact` can be believed.
A *term* is what the penalty sees: a column, or a row of the penalty matrix, scaled to factor 1.
"""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.optimize import linprog

from .active_set import VANISHING, Optimum, length, minimise, rotate
from .exact import ExactProblem

ROUNDING = 16 * np.finfo(float).eps


class Oracle:
    """One problem, with the options of the estimators."""

    def __init__(
        self,
        X,
        y,
        sample_weight=None,
        groups=None,
        *,
        fit_intercept=True,
        penalty_factor=None,
        penalty_matrix=None,
        standardize=False,
        positive=False,
        ridge=0.0,
    ):
        self.X, self.y = X, y = np.array(X, float), np.array(y, float)
        n, p = X.shape
        self.weights = w = np.ones(n) if sample_weight is None else np.array(sample_weight, float)
        self.owner = np.arange(n) if groups is None else np.unique(groups, return_inverse=True)[1]
        self.n_folds, self.positive, self.standardize = self.owner.max() + 1, positive, standardize

        # Subtracting one row is exact where the means are large, and leaves a constant at 0.
        table = np.column_stack([X, y])
        origin = table[np.argmax(w > 0)]
        moved = table - origin
        sd = np.sqrt(w @ (moved - w @ moved / w.sum()) ** 2 / w.sum())
        self.origin, table = (origin, moved) if fit_intercept else (0 * origin, table)
        # y's standard deviation, unless a share of that could be under y's last digit: when the
        # weight is almost all on one value, or y is all but constant and there is no intercept.
        size = np.abs(y[w > 0]).max()
        least = 1e-5 * np.ptp(y[w > 0]) if fit_intercept else 1e-3 * size
        self.y_scale = max(sd[-1], least) or size or 1.0
        self.unit = np.where(sd[:p] > 0, sd[:p], 1) if standardize else np.ones(p)

        # β = to_coef @ terms + from_free @ free, or the same by indexing if there is no matrix.
        self.matrix = None if penalty_matrix is None else np.array(penalty_matrix, float)
        if self.matrix is None:
            factors = np.ones(p) if penalty_factor is None else np.array(penalty_factor, float)
            self.penalised = np.flatnonzero((factors > 0) & (factors < np.inf))
            self.unpenalised, self.factors = np.flatnonzero(factors == 0), factors
            self._stretch = (self.unit * factors)[self.penalised]
            terms, free = table[:, self.penalised] / self._stretch, table[:, self.unpenalised]
            sizes, free_sizes = np.abs(terms), np.abs(free)
            self.ridge = ridge / factors[self.penalised] ** 2
        else:
            self._to_coef = np.linalg.pinv(self.matrix) / self.unit[:, None]
            self.null_space = linalg.null_space(self.matrix)
            self._from_free = self.null_space / self.unit[:, None]
            terms, free = table[:, :p] @ self._to_coef, table[:, :p] @ self._from_free
            reach = np.abs(table[:, :p] / self.unit).sum(axis=1)
            sizes = np.outer(reach, length(self._to_coef * self.unit[:, None]))
            free_sizes = np.outer(reach, np.ones(free.shape[1]))
            self.ridge = np.zeros(len(self.matrix))
        constant = np.ones((n, int(fit_intercept)))
        self.free = np.column_stack([constant, free])
        self.free_sizes = np.column_stack([constant, free_sizes])
        self.table = np.column_stack([terms, table[:, -1]])
        self.sizes = np.column_stack([sizes, np.abs(table[:, -1])])
        self.fit_intercept = fit_intercept

    @cached_property
    def full(self):
        return Fold(self, np.zeros(len(self.y), bool))

    @cached_property
    def exact(self):
        return ExactProblem(self)

    def fold(self, index):
        return Fold(self, self.owner == index)

    def residuals(self, **point):
        """Return every row's held-out error at `lambda_` or `t`, from one refit a fold."""
        errors = np.empty(len(self.y))
        for index in range(self.n_folds):
            errors[self.owner == index] = self.fold(index).refit(**point).errors
        return errors

    def mean_square(self, errors):
        return self.weights @ errors**2 / self.weights.sum()

    def terms_of(self, coef):
        if self.matrix is None:
            return coef[self.penalised] * self._stretch
        return self.matrix @ (coef * self.unit)

    def model_of(self, terms, free):
        """Return the coefficients and intercept, in the data's units."""
        constant, free = free[: self.fit_intercept].sum(), free[self.fit_intercept :]
        if self.matrix is None:
            coef = np.zeros(len(self.unit))
            coef[self.penalised], coef[self.unpenalised] = terms / self._stretch, free
        else:
            coef = self._to_coef @ terms + self._from_free @ free
        return coef, constant + self.origin[-1] - self.origin[:-1] @ coef

    def errors_of(self, coef, intercept):
        """Return a model's residuals, and how much of each may be rounding."""
        rounding = ROUNDING * (np.abs(self.y) + abs(intercept) + np.abs(self.X) @ np.abs(coef))
        return self.y - intercept - self.X @ coef, rounding

    def violation(self, coef, intercept, *, lambda_=None, t=None, fold=None):
        """Return the worst breach of the optimality conditions, as a share of |x_j| |y|."""
        w = self.weights if fold is None else self.weights * (self.owner != fold)
        errors, rounding = self.errors_of(coef, intercept)
        y_length = self.y_scale * np.sqrt(self.weights.sum())
        errors, rounding = w * errors / y_length, np.sqrt(w @ rounding**2) / y_length
        lengths = np.sqrt(self.weights @ self.sizes[:, :-1] ** 2 + self.ridge)
        lengths[lengths == 0] = 1

        terms = self.terms_of(coef)
        fuzz = 0 if self.matrix is None else ROUNDING * length(self.matrix.T) * len(coef)
        # A term that moves the fit by next to nothing has no sign.
        fuzz = fuzz * length(coef * self.unit) + 1e-12 * y_length / lengths
        signs = np.sign(terms) * (np.abs(terms) > fuzz)
        gradient = errors @ self.table[:, :-1] - self.ridge * terms / y_length
        if self.positive and (signs < 0).any():
            return np.inf
        if self.matrix is None and ((self.factors == np.inf) & (coef != 0)).any():
            return np.inf
        if not self.fit_intercept and intercept != 0:
            return np.inf

        reach = np.where(signs, signs * gradient, gradient if self.positive else np.abs(gradient))
        free_lengths = np.sqrt(self.weights @ self.free_sizes**2)
        free = np.abs(errors @ self.free) / np.where(free_lengths, free_lengths, 1)

        def breach(penalty):
            excess = (reach - penalty) / lengths
            worst = np.append(np.where(signs, np.abs(excess), excess), free).max(initial=0)
            return np.maximum(worst - rounding, 0)

        if t is None:
            return breach(lambda_ / y_length)
        # Either λ is 0 and the bound may be slack, or the shortest active column shows λ best.
        penalty = reach[np.argmax(np.abs(signs) / lengths)] if signs.any() else reach.max(initial=0)
        # Any λ that meets the conditions proves them, and a still shorter column may show it.
        binding = min(breach(max(penalty, 0)), breach(reach.max(initial=0)))
        gap = (np.abs(terms).sum() - t) / (t + y_length / lengths.max(initial=1e-300))
        return max(gap, min(breach(0), max(binding, -gap)))


class Fold:
    """The problem without some rows, and without what is unpenalised, in `minimise`'s form.

    `determined` is False if the other rows leave the unpenalised part of a prediction open.
    """

    def __init__(self, oracle, held):
        self.oracle, self.held = oracle, held
        kept = (oracle.weights > 0) & ~held
        root = np.sqrt(oracle.weights[kept])[:, None]
        free, table = oracle.free[kept] * root, oracle.table[kept] * root
        noise = ROUNDING * length(oracle.sizes[kept] * root)

        self.free_columns, self.determined = np.arange(free.shape[1]), kept.any()
        if free.shape[1] > oracle.fit_intercept:
            self._choose_free_columns(free, np.sqrt(oracle.weights @ oracle.free_sizes**2))
        inverse, inside, table = rotate(free[:, self.free_columns], table)
        self.free_shares = inverse @ inside
        free_noise = ROUNDING * length(oracle.free_sizes[kept][:, self.free_columns] * root)
        noise += free_noise @ np.abs(self.free_shares)
        rows = oracle.table[held] - oracle.free[held][:, self.free_columns] @ self.free_shares

        if oracle.ridge.any():
            roots = np.append(np.sqrt(oracle.ridge), 0)
            table, noise = np.vstack([table, np.diag(roots)[:-1]]), noise + ROUNDING * roots
        if len(table) > table.shape[1] + 20:
            table = np.linalg.qr(table, mode="r")
        lengths = length(table)
        real = lengths > noise
        self.terms = np.flatnonzero(real[:-1] & real[-1])
        self.signs = np.ones(len(self.terms))
        if not oracle.positive:
            self.terms, self.signs = np.tile(self.terms, 2), np.append(self.signs, -self.signs)
        self.y_length = lengths[-1] if real[-1] else oracle.y_scale
        self.cost = 1 / lengths[self.terms]
        columns = np.append(self.terms, -1)
        scale = np.append(self.signs * self.cost, 1 / self.y_length)
        self.table, self.rows = table[:, columns] * scale, rows[:, columns] * scale
        self.noise = noise[columns] * np.abs(scale)

    def _choose_free_columns(self, free, sizes):
        sizes = np.where(sizes, sizes, 1)
        r, order = linalg.qr(free / sizes, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(r)) > 1e-11)
        self.free_columns = np.sort(order[:rank])
        everything = self.oracle.free[self.oracle.weights > 0] / sizes
        self.determined = rank == np.linalg.matrix_rank(everything, 1e-11)

    def refit(self, *, lambda_=None, t=None):
        """Solve afresh. At λ = 0, or a t too large to bind, take the solution of least norm."""
        # A column may be all but 0 in the fold, and still move a held-out prediction.
        reach = np.abs(self.rows[:, :-1]).max(axis=0, initial=1) / self.cost
        if len(self.cost) == 0 or (t is not None and t * reach.max() < 1e-11 * self.y_length):
            nothing = np.zeros(len(self.cost)), VANISHING, np.zeros(0, int)
            return Refit(self, Optimum(*nothing))
        point = (lambda_ / self.y_length, None) if t is None else (None, t / self.y_length)
        return Refit(self, minimise(self.table, self.noise, self.cost, *point))


class Refit:
    """One solution: `coef`, `intercept`, `t`, and the held-out rows' `errors`."""

    def __init__(self, fold, optimum):
        self.fold, self.optimum, self.theta = fold, optimum, optimum.theta
        self.errors = fold.y_length * (fold.rows[:, -1] - fold.rows[:, :-1] @ self.theta)
        self.t = fold.y_length * (fold.cost @ self.theta)

    @cached_property
    def _model(self):
        fold, oracle = self.fold, self.fold.oracle
        terms, free = np.zeros(len(oracle.ridge)), np.zeros(oracle.free.shape[1])
        np.add.at(terms, fold.terms, self.theta * fold.signs * fold.cost * fold.y_length)
        free[fold.free_columns] = fold.free_shares @ np.append(-terms, 1)
        return oracle.model_of(terms, free)

    coef = property(lambda self: self._model[0])
    intercept = property(lambda self: self._model[1])

    @property
    def nearly_singular(self):
        """Whether the fold has few rows, and its active columns happen to be ill-conditioned."""
        active, oracle = self.fold.table[:, self.optimum.support], self.fold.oracle
        rows = np.count_nonzero(oracle.weights[~self.fold.held])
        return rows <= oracle.X.shape[1] + 2 and active.size > 0 and np.linalg.cond(active) > 1e4

    @property
    def signs(self):
        """The sign of each term."""
        fold, support = self.fold, self.optimum.support
        signs = np.zeros(len(fold.oracle.ridge))
        signs[fold.terms[support]] = fold.signs[support]
        return signs

    def _solutions(self):
        """Return the tied columns and E, b: the solutions are the θ ≥ 0 on them with Eθ = b."""
        fold, A = self.fold, self.fold.table[:, :-1]
        fit = A @ self.theta
        slack = self.optimum.penalty * fold.cost - (fold.table[:, -1] - fit) @ A
        tied = np.flatnonzero((slack < 1e-9) | (self.theta > 0))
        norm = fold.cost @ self.theta
        if norm == 0:
            return tied[:0], np.zeros((1, 0)), np.zeros(1)
        return tied, np.vstack([A[:, tied], fold.cost[tied] / norm]), np.append(fit, 1)

    def error_range(self):
        """Return each held-out row's least and greatest error over all solutions."""
        fold, (tied, system, goal) = self.fold, self._solutions()
        bounds = np.array([self.errors, self.errors])
        for place, row in enumerate(fold.rows if len(tied) else ()):
            for side, sign in enumerate((1, -1)):
                program = linprog(-sign * row[tied], A_eq=system, b_eq=goal)
                assert program.success, program.message
                bounds[side, place] = fold.y_length * (row[-1] - row[tied] @ program.x)
        return bounds
