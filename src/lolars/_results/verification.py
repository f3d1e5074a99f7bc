"""An independent check of a fit: the optimality conditions, in plain NumPy, on the user's data.

It shares nothing with the engine or with the reduction to the plain problem.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._engine.design.design import Floats
from .._problem.options import Options
from .._problem.validation import Sample
from .._runtime.blas import single_threaded_blas
from .._runtime.public import public

TOLERANCE = 1e-7
REFIT_TOLERANCE = 1e-5
# A column with less than this share of its length outside the others' span lies in it.
_DEPENDENT = 1e-14
_STORED = np.finfo(np.float64).eps / 2  # the relative rounding of a stored coefficient
_FOLDS_AT_ONCE = 100


@public
@dataclass(frozen=True)
class Verification:
    """The worst violations found, as shares of the data's scale.

    Attributes
    ----------
    model : float
        Of the chosen model's optimality conditions.
    folds : float
        Of the folds' conditions.
    errors : float
        The largest gap between a held-out error and what the fold's model gives.
    n_folds : int
        How many folds were checked.
    refits : float
        The most that a held-out error moves when its fold is refitted on its active columns. On
        nearly dependent columns this shows faults that the conditions are too blunt for.
    """

    model: float
    folds: float
    errors: float
    n_folds: int
    refits: float = 0.0

    @property
    def worst(self) -> float:
        return float(np.max([self.model, self.folds, self.errors]))

    @property
    def ok(self) -> bool:
        """Whether the worst violation is under 1e-7, and no refit moves by over 1e-5."""
        return self.worst <= TOLERANCE and self.refits <= REFIT_TOLERANCE

    def __bool__(self) -> bool:
        return self.ok

    def __float__(self) -> float:
        return self.worst

    def __str__(self) -> str:
        return (
            f"{'Passed' if self.ok else 'FAILED'}: worst violation {self.worst:.1e} "
            f"(model {self.model:.1e}, {self.n_folds} folds {self.folds:.1e}, "
            f"held-out errors {self.errors:.1e}); refits move by {self.refits:.1e}"
        )


class FoldModel(NamedTuple):
    held: NDArray[np.bool_]
    coef: Floats
    intercept: float


class Conditions:
    """The optimality conditions of one problem, on any subset of its rows."""

    def __init__(self, sample: Sample, options: Options) -> None:
        X, y = sample.X, sample.y
        self.options = options
        self.weights = np.ones(len(y)) if sample.weights is None else sample.weights
        shares = self.weights / self.weights.sum()
        self.x_mean, self.y_mean = shares @ X, shares @ y
        centred = X - self.x_mean
        sd = np.sqrt(shares @ (centred - shares @ centred) ** 2)
        varies = sd > 4e-15 * np.abs(self.x_mean)
        self.unit = np.where(varies, sd, 1) if options.standardize else np.ones(len(sd))
        if not options.fit_intercept:
            centred, self.x_mean, self.y_mean = X, np.zeros(len(sd)), 0.0
        self.X, self.y = centred, y - self.y_mean
        # Data far from 0 hold fewer digits of their spread, and the scales allow for that.
        self.y_scale = float(np.sqrt(shares @ self.y**2) + 1e-7 * abs(self.y_mean)) or 1.0
        x_scale = np.sqrt(shares @ centred**2) + 1e-7 * np.abs(self.x_mean)
        ridge = np.sqrt(options.ridge / self.weights.sum()) * self.unit
        x_scale = np.hypot(x_scale, ridge)
        self.scale = (
            self.weights.sum() * self.y_scale * np.where(x_scale > 0, x_scale, 1) / self.unit
        )
        self.least_norm = 1e-4 * self.y_scale / (float((x_scale / self.unit).max()) or 1.0)
        self.factors = np.ones(len(sd)) if options.factors is None else options.factors
        if options.matrix is not None:
            self.dual_map = np.linalg.pinv(options.matrix).T
            self.factors = np.ones(len(options.matrix))

    def residuals(self, coef: Floats, intercept: float) -> tuple[Floats, float]:
        """Return every row's residual, and how far rounding of the intercept may shift them."""
        offset = intercept + self.x_mean @ coef - self.y_mean
        blur = 1e-15 * (abs(intercept) + np.abs(self.x_mean) @ np.abs(coef))
        return self.y - self.X @ coef - offset, blur

    def violation(
        self,
        coef: Floats,
        intercept: float,
        weights: Floats,
        penalty: float | None,
        norm: float | None = None,
    ) -> float:
        """Return the worst violation at λ = `penalty`, or if that is None, at t = `norm`."""
        options = self.options
        residuals, blur = self.residuals(coef, intercept)
        worst = [0.0]
        if options.fit_intercept:
            mean = weights @ residuals / weights.sum()
            worst.append((abs(mean) - blur) / self.y_scale)
            residuals = residuals - mean
        terms, scale = coef * self.unit, self.scale
        pull = (weights * residuals) @ self.X / self.unit
        if options.matrix is None:
            pull = pull - options.ridge * terms * (self.factors > 0)
            active = terms != 0
        else:
            dual = self.dual_map @ pull
            worst.append(np.abs(pull - dual @ options.matrix).max() / scale.max())
            active = _active_rows(options.matrix, terms)
            terms, pull, scale = options.matrix @ terms, dual, np.abs(self.dual_map) @ scale

        allowed = np.isfinite(self.factors)
        worst.append(float(active[~allowed].any()))
        terms, pull, scale, active, factors = (
            part[allowed] for part in (terms, pull, scale, active, self.factors)
        )
        signs = np.sign(terms) * active
        outward = np.where(options.positive & (factors > 0), pull, np.abs(pull))
        if options.positive:
            worst.append(float((signs * factors < 0).any()))
        if penalty is None:
            assert norm is not None
            # The best λ for these coefficients; at λ > 0 they must use up t.
            bound, square, doubt = signs * factors / scale, self.weights.sum() * self.y_scale**2, 0
            if bound.any():
                penalty = max(float(bound @ (pull / scale) / (bound @ bound)), 0.0)
                # Storing large coefficients rounds them, which makes a λ of 0 look positive.
                doubt = _STORED * (np.abs(coef * self.unit) @ self.scale) / square
                doubt *= np.abs(bound).sum() / (bound @ bound)
            else:
                penalty = float((outward[factors > 0] / factors[factors > 0]).max(initial=0))
            gap = float(factors @ np.abs(terms * active)) - norm
            worst.append(gap / (norm + self.least_norm))
            worst.append(-gap * max(penalty - doubt, 0) / square)
        excess = np.where(
            active, np.abs(pull - penalty * factors * signs), outward - penalty * factors
        )
        return float(np.max([*worst, *(excess / scale)]))

    def check_folds(
        self,
        folds: Iterator[FoldModel],
        residuals: Floats,
        penalty: float | None,
        norm: float | None,
    ) -> tuple[float, float, float]:
        """Return `Verification`'s figures `folds`, `errors` and `refits`."""
        violations, gaps = [], []
        moves: list[float] = []
        while batch := list(islice(folds, _FOLDS_AT_ONCE)):
            for held, coef, intercept in batch:
                weights = self.weights * ~held
                violations.append(self.violation(coef, intercept, weights, penalty, norm))
                gaps.append(self.gap(FoldModel(held, coef, intercept), residuals))
            # NumPy and SciPy may each have a BLAS, whose idle threads would slow the other's.
            with single_threaded_blas():
                moves += self._refit_moves(batch, penalty, norm)
        return float(np.max(violations)), float(np.max(gaps)), float(np.max(moves))

    def gap(self, fold: FoldModel, residuals: Floats) -> float:
        """Return how far a fold's held-out errors are from what its model gives."""
        again, blur = self.residuals(fold.coef, fold.intercept)
        gaps = np.abs(again[fold.held] - residuals[fold.held]) - blur
        return float((gaps / (self.y_scale + np.abs(again[fold.held]))).max(initial=0))

    def relaxed_violation(self, model: FoldModel, lasso: FoldModel, share: float) -> float:
        """Check that a model lies this share of the way from a lasso to its least squares."""
        if share == 0:
            return float(np.abs(self.X @ (model.coef - lasso.coef)).max() / self.y_scale)
        coef = lasso.coef + (model.coef - lasso.coef) / share
        intercept = lasso.intercept + (model.intercept - lasso.intercept) / share
        terms, matrix = lasso.coef * self.unit, self.options.matrix
        active = terms != 0 if matrix is None else _active_rows(matrix, terms)
        within = copy.copy(self)
        within.factors = np.where(active | (self.factors == 0), self.factors, np.inf)
        weights = self.weights * ~model.held
        return within.violation(coef, intercept, weights, 0.0) * min(abs(share), 1)

    def _refit_moves(
        self, folds: list[FoldModel], penalty: float | None, norm: float | None
    ) -> Iterator[float]:
        """Yield, for each fold, how far a refit with the same signs moves its held-out errors."""
        options, fixed = self.options, int(self.options.fit_intercept)
        used = np.any([fold.coef for fold in folds], axis=0) | (options.matrix is not None)
        constant = np.ones((len(self.y), fixed))
        table = np.column_stack([constant, self.X[:, used] / self.unit[used], self.y])
        parts = [fold.held for fold in folds]
        parts.append(~np.any(parts, axis=0))
        blocks = [_compressed(table[part] * np.sqrt(self.weights[part, None])) for part in parts]
        owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        weighted = np.vstack(blocks)

        for index, (held, coef, intercept) in enumerate(folds):
            offset = [intercept + self.x_mean @ coef - self.y_mean] * fixed
            point = np.append(offset, (coef * self.unit)[used])
            basis, terms = self._face(point, used)
            rows, point = weighted[owners != index], point @ basis
            columns, response = rows[:, :-1] @ basis, rows[:, -1]
            if options.ridge:
                columns = np.vstack([columns, np.sqrt(options.ridge) * np.sign(terms)])
                response = np.append(response, np.zeros(len(terms)))
            step = _step_to_refit(columns, response, terms, point, penalty, norm)
            rows = table[held & (self.weights > 0)]
            sizes = self.y_scale + np.abs(rows[:, -1] - rows[:, :-1] @ (basis @ point))
            yield float((np.abs(rows[:, :-1] @ (basis @ step)) / sizes).max(initial=0))

    def _face(self, point: Floats, used: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return a basis of the moves that keep a model's zeros, and its signed penalty terms.

        `point` holds the intercept, if there is one, and the coefficients of the `used` columns.
        """
        matrix, fixed = self.options.matrix, int(self.options.fit_intercept)
        if matrix is None:
            movable = (point != 0) | (np.arange(len(point)) < fixed)
            basis = np.eye(len(point))[:, movable]
            factors = np.append(np.zeros(fixed), self.factors[used])[movable]
            terms = np.diag(factors)[(factors > 0) & (factors < np.inf)]
        else:
            active = _active_rows(matrix, point[fixed:])
            basis = linalg.block_diag(np.eye(fixed), linalg.null_space(matrix[~active]))
            terms = matrix[active] @ basis[fixed:]
        return basis, terms * np.sign(terms @ (point @ basis))[:, None]


def _compressed(rows: Floats) -> Floats:
    """Return at most a square of rows with the same inner products, which makes tall data cheap."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows


def _active_rows(matrix: Floats, coef: Floats) -> NDArray[np.bool_]:
    return np.abs(matrix @ coef) > 1e-11 * np.abs(matrix).sum(axis=1) * np.abs(coef).max()


def _step_to_refit(
    columns: Floats,
    response: Floats,
    terms: Floats,
    point: Floats,
    penalty: float | None,
    norm: float | None,
) -> Floats:
    """Return the step from `point` towards the best fit in which `terms @ point` stays positive.

    The ℓ₁ norm is the sum of those terms. The step ends where the first of them reaches 0.
    """
    step, lengths = np.zeros(len(point)), np.linalg.norm(columns, axis=0)
    if not lengths.any() or not np.isfinite(point).all():
        return step
    lengths[lengths == 0] = 1
    residuals = response - columns @ point
    gain, r, order = linalg.qr_multiply(columns / lengths, residuals, pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(r)) > _DEPENDENT)
    gain, r, order = gain[:rank], r[:rank, :rank], order[:rank]
    pull = linalg.solve_triangular(r, (terms.sum(axis=0) / lengths)[order], trans="T")
    values = terms @ point
    if penalty is None:
        penalty = max((pull @ gain + values.sum() - norm) / (pull @ pull), 0) if pull.any() else 0
    step[order] = linalg.solve_triangular(r, gain - penalty * pull) / lengths[order]
    falls = -(terms @ step)
    crossing = falls > values
    return step * (values[crossing] / falls[crossing]).min(initial=1)
