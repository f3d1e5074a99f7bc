"""An independent check of a fit: the optimality conditions, in plain NumPy, on the user's data.

It shares nothing with the engine or with the reduction to the plain problem.
"""

from dataclasses import dataclass

import numpy as np

from .._engine.design.design import Floats
from .._problem.options import Options
from .._problem.validation import Sample
from .._runtime.public import public

TOLERANCE = 1e-7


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
    """

    model: float
    folds: float
    errors: float
    n_folds: int

    @property
    def worst(self) -> float:
        return float(np.max([self.model, self.folds, self.errors]))

    @property
    def ok(self) -> bool:
        """Whether the worst violation is under 1e-7."""
        return self.worst <= TOLERANCE

    def __bool__(self) -> bool:
        return self.ok

    def __float__(self) -> float:
        return self.worst

    def __str__(self) -> str:
        return (
            f"{'Passed' if self.ok else 'FAILED'}: worst violation {self.worst:.1e} "
            f"(model {self.model:.1e}, {self.n_folds} folds {self.folds:.1e}, "
            f"held-out errors {self.errors:.1e})"
        )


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
            blurs = 1e-11 * np.abs(options.matrix).sum(axis=1) * np.abs(terms).max()
            terms, pull, scale = options.matrix @ terms, dual, np.abs(self.dual_map) @ scale
            active = np.abs(terms) > blurs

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
            bound = signs * factors / scale
            if bound.any():
                penalty = max(float(bound @ (pull / scale) / (bound @ bound)), 0.0)
            else:
                penalty = float((outward[factors > 0] / factors[factors > 0]).max(initial=0))
            gap = float(factors @ np.abs(terms * active)) - norm
            worst.append(gap / (norm + self.least_norm))
            worst.append(-gap * penalty / (self.weights.sum() * self.y_scale**2))
        excess = np.where(
            active, np.abs(pull - penalty * factors * signs), outward - penalty * factors
        )
        return float(np.max([*worst, *(excess / scale)]))
