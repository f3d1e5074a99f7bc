"""The full data's path, in the user's units."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._engine.design import Floats, Indices
from ._engine.kernels import ROUNDING, TIE
from ._engine.trace import COLUMN, PENALTY, SIGN, STEP, Trace, Tracer
from ._engine.workers import Workers
from ._options import check_options
from ._problem import Problem, reduce_problem
from ._validation import check_amount, check_sample
from ._warnings import PrecisionWarning


class Event(NamedTuple):
    """What happens at a knot, as indices into `Path.term_names`."""

    entered: tuple[int, ...]
    left: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Solution:
    """The lasso at one point of its path. `size` counts the non-zero penalised terms."""

    coef: Floats
    intercept: float
    lambda_: float
    t: float
    size: int


class Path:
    """The lasso's solution at every λ: linear between knots, from the empty model down.

    Attributes
    ----------
    lambdas : ndarray of shape (knots,)
        Strictly descending, from where the first column enters.
    ts : ndarray of shape (knots,)
        The penalty's norm at each knot.
    complete : bool
        Whether the path reaches λ = 0.
    """

    def __init__(self, problem: Problem, trace: Trace) -> None:
        self._back, self._names = problem.back, problem.sample.names
        self._matrix_rows = None if problem.options.matrix is None else len(problem.options.matrix)
        self._trace = trace
        # Pivots at a tie make one knot, whose coefficients are those after the last of them.
        moves = trace.knots[1:, STEP] > TIE
        self._knot_of_pivot = np.cumsum(moves) - 1
        first = np.flatnonzero(moves) + 1
        last = np.append(first[1:] - 1, len(trace.knots) - 1)
        self.lambdas: Floats = trace.knots[first, PENALTY]
        self.ts: Floats = trace.positions(by_norm=True)[last]
        self.complete = bool(self.lambdas[-1] == 0)

        pivot, column, value = trace.entries()
        knot = self._knot_of_pivot[pivot - 1]
        norm = problem.data.design.scales[0]
        keep = (last[knot] == pivot) & (np.abs(value) * norm[column] > ROUNDING * norm[-1])
        self._columns, self._values = column[keep], value[keep]
        self._starts = np.searchsorted(knot[keep], np.arange(len(first) + 1))

    @cached_property
    def _solutions(self) -> tuple[Floats, Floats]:
        plain = np.zeros((len(self.lambdas), self._trace.p))
        plain[np.repeat(np.arange(len(plain)), self._knot_sizes), self._columns] = self._values
        return self._back.restore(plain)

    @property
    def coefs(self) -> Floats:
        """The coefficients at each knot: knots x p."""
        return self._solutions[0]

    @property
    def intercepts(self) -> Floats:
        """The intercept at each knot."""
        return self._solutions[1]

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        """The columns' names: a data frame's, or x0, x1 ..."""
        return self._names or tuple(f"x{j}" for j in range(len(self._back.centre) - 1))

    @property
    def term_names(self) -> tuple[str, ...]:
        """The names of what is penalised: the columns, or the rows of `penalty_matrix`."""
        if self._matrix_rows is None:
            return self.feature_names
        return tuple(f"D[{row}]" for row in range(self._matrix_rows))

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """For each knot, the terms that `entered` and those that `left`."""
        changes: list[dict[int, int]] = [{} for _ in self.lambdas]
        for knot, pivot in zip(self._knot_of_pivot, self._trace.knots[1:], strict=True):
            if pivot[COLUMN] >= 0:
                term = int(self._back.terms[int(pivot[COLUMN])])
                changes[knot][term] = changes[knot].get(term, 0) + (1 if pivot[SIGN] else -1)
        return tuple(
            Event(
                tuple(sorted(term for term in change if change[term] > 0)),
                tuple(sorted(term for term in change if change[term] < 0)),
            )
            for change in changes
        )

    @cached_property
    def sizes(self) -> Indices:
        """The number of non-zero penalised terms on the segment after each knot."""
        starts = self._starts[np.minimum(np.arange(len(self._starts) + 1), len(self.lambdas))]
        return np.array(
            [
                len(np.unique(self._columns[starts[knot] : starts[knot + 2]]))
                for knot in range(len(self.lambdas))
            ]
        )

    @property
    def _knot_sizes(self) -> Indices:
        return np.diff(self._starts)

    def at(self, *, lambda_: float | None = None, t: float | None = None) -> Solution:
        """Return the solution at a value of λ, or of t. Beyond the last t it is the last one."""
        if (lambda_ is None) == (t is None):
            raise ValueError("Give either lambda_ or t.")
        by_norm = t is not None
        name = "t" if by_norm else "lambda_"
        value = check_amount(t if by_norm else lambda_, name, may_be_infinite=True)
        plain, penalty, norm = self._plain_at(value if by_norm else -value, by_norm)
        coefs, intercepts = self._back.restore(plain[None])
        return Solution(coefs[0], float(intercepts[0]), penalty, norm, int(np.count_nonzero(plain)))

    def _positions(self, by_norm: bool) -> Floats:
        return self.ts if by_norm else -self.lambdas

    def _plain_at(self, position: float, by_norm: bool) -> tuple[Floats, float, float]:
        """Return the engine's coefficients, λ and t."""
        positions = self._positions(by_norm)
        after = min(int(positions.searchsorted(position)), len(positions) - 1)
        before = max(after - 1, 0)
        low, high = positions[before], positions[after]
        if position > high + TIE * abs(high) and not self.complete:
            name = "t" if by_norm else "lambda"
            raise ValueError(f"The path ends at {name} = {abs(high):g}, before {abs(position):g}.")
        keep, step = 0.0, 1.0
        # Within rounding of a knot, take the knot: the column that enters there is then exactly 0.
        if position - low <= ROUNDING * abs(low):
            keep, step = 1.0, 0.0
        elif high - position > ROUNDING * abs(high):
            keep, step = (high - position) / (high - low), (position - low) / (high - low)
        plain = np.zeros(self._trace.p)
        for knot, share in (before, keep), (after, step):
            entries = slice(self._starts[knot], self._starts[knot + 1])
            plain[self._columns[entries]] += share * self._values[entries]
        penalty = keep * self.lambdas[before] + step * self.lambdas[after] if by_norm else -position
        return plain, float(penalty), float(keep * self.ts[before] + step * self.ts[after])

    def __repr__(self) -> str:
        return (
            f"<Path: {len(self.lambdas)} knots, lambda from {self.lambdas[0]:.6g} "
            f"to {self.lambdas[-1]:.6g}>"
        )


def lasso_path(
    X: ArrayLike,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = True,
    penalty_factor: ArrayLike | Mapping[Any, float] | None = None,
    penalty_matrix: ArrayLike | None = None,
    standardize: bool = False,
    positive: bool = False,
    ridge: float = 0.0,
) -> Path:
    """Minimise ½ Σ w_i (y_i − b − x_i'β)² + λ Σ f_j |β_j| + ½ γ Σ β_j² for every λ ≥ 0.

    The options are those of `LassoLOO`. The active columns always have full rank. If precision
    runs out before λ = 0, the path ends there with a `PrecisionWarning`.
    """
    sample = check_sample(X, y, sample_weight)
    options = check_options(
        sample,
        fit_intercept=fit_intercept,
        penalty_factor=penalty_factor,
        penalty_matrix=penalty_matrix,
        standardize=standardize,
        positive=positive,
        ridge=ridge,
    )
    with Workers() as workers:
        problem = reduce_problem(sample, options, workers)
        tracer = Tracer(problem.data.reduced)
        tracer.extend()
    path = Path(problem, tracer.trace)
    if not path.complete:
        warnings.warn(
            f"Precision ran out at lambda = {path.lambdas[-1]:.3g}, so the path ends there: "
            "the columns are too close to dependent.",
            PrecisionWarning,
            stacklevel=2,
        )
    return path
