"""The full data's path, in the user's units."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine.design.design import Floats, Indices
from .._engine.native.tolerances import ROUNDING, TIE
from .._engine.path.knots import point_on_path
from .._engine.path.trace import COLUMN, NORM, PENALTY, SIGN, TIED, Trace
from .._engine.path.tracer import Tracer
from .._runtime.public import public
from .._runtime.warnings import PrecisionWarning
from .._runtime.workers import Workers
from .options import check_options
from .reduction import BackMap, Problem, reduce_problem
from .validation import check_amount, check_sample


@public
class Event(NamedTuple):
    """What happens at a knot, as indices into `Path.term_names`."""

    entered: tuple[int, ...]
    left: tuple[int, ...]


@public
@dataclass(frozen=True, eq=False)
class Solution:
    """The lasso at one point of its path. `size` counts the non-zero penalised terms."""

    coef: Floats
    intercept: float
    lambda_: float
    t: float
    size: int


class PlainPoint(NamedTuple):
    """A solution in the engine's terms."""

    coef: Floats
    penalty: float
    norm: float
    size: int


class _Entries(NamedTuple):
    """The engine's non-zero coefficients, knot after knot."""

    starts: Indices
    columns: Indices
    values: Floats


@public
class Path:
    """The lasso's solution at every λ: linear between knots, from the empty model down.

    Attributes
    ----------
    complete : bool
        Whether the path reaches λ = 0.
    """

    def __init__(self, problem: Problem, trace: Trace) -> None:
        self._back, self._names = problem.back, problem.sample.names
        self._matrix_rows = None if problem.options.matrix is None else len(problem.options.matrix)
        self._trace, self._norms = trace, problem.data.design.scales[0]
        self.complete = trace.knots.item(-1, PENALTY) == 0

    @cached_property
    def _knot_of_pivot(self) -> Indices:
        """Pivots at a tie make one knot. The walk's starting point belongs to none."""
        return np.cumsum(self._trace.knots[:, TIED] == 0) - 1

    @cached_property
    def _last_pivots(self) -> Indices:
        return np.flatnonzero(np.diff(self._knot_of_pivot, append=-2))[1:]

    @cached_property
    def lambdas(self) -> Floats:
        """The knots, strictly descending from where the first column enters."""
        lambdas = self._trace.knots[self._trace.knots[:, TIED] == 0, PENALTY]
        # Columns that are nearly copies can change places in less than the last digit of λ.
        while len(same := np.flatnonzero(lambdas[1:] >= lambdas[:-1])):
            lambdas[same + 1] = np.nextafter(lambdas[same], 0)
        return lambdas

    @cached_property
    def ts(self) -> Floats:
        """The penalty's norm at each knot."""
        return self._trace.positions(by_norm=True)[self._last_pivots]

    @cached_property
    def _entries(self) -> _Entries:
        pivot, column, value = self._trace.entries()
        knot = self._knot_of_pivot[pivot]
        real = np.abs(value) * self._norms[column] > ROUNDING * self._norms[-1]
        keep = real & (self._last_pivots[knot] == pivot)
        starts = np.searchsorted(knot[keep], np.arange(len(self.lambdas) + 1))
        return _Entries(starts, column[keep], value[keep])

    @cached_property
    def _solutions(self) -> tuple[Floats, Floats]:
        plain = np.zeros((len(self.lambdas), self._trace.p))
        starts, columns, values = self._entries
        plain[np.repeat(np.arange(len(plain)), np.diff(starts)), columns] = values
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
        return self._names or tuple(f"x{j}" for j in range(len(self._back.shares) - 1))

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
        for knot, pivot in zip(self._knot_of_pivot, self._trace.knots, strict=True):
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
        starts, columns, _ = self._entries
        starts = np.append(starts, starts[-1])
        return np.array(
            [
                len(np.unique(columns[starts[knot] : starts[knot + 2]]))
                for knot in range(len(self.lambdas))
            ]
        )

    def at(self, *, lambda_: float | None = None, t: float | None = None) -> Solution:
        """Return the solution at a value of λ, or of t. Beyond the last t it is the last one."""
        if (lambda_ is None) == (t is None):
            raise ValueError("Give either lambda_ or t.")
        by_norm = t is not None
        name = "t" if by_norm else "lambda_"
        value = check_amount(t if by_norm else lambda_, name, may_be_infinite=True)
        point = self._plain_at(value if by_norm else -value, by_norm)
        coef, intercept = self._back.restore(point.coef)
        return Solution(coef, float(intercept), *point[1:])

    def _positions(self, by_norm: bool) -> Floats:
        return self.ts if by_norm else -self.lambdas

    def _plain_at(self, position: float, by_norm: bool) -> PlainPoint:
        knots = self._trace.knots
        end = knots.item(-1, NORM) if by_norm else -knots.item(-1, PENALTY)
        if not self.complete and position > end + TIE * abs(end):
            name = "t" if by_norm else "lambda"
            raise ValueError(f"The path ends at {name} = {abs(end):g}, before {abs(position):g}.")
        near = self._trace.around(position, by_norm)
        coef, penalty, norm, size = point_on_path(
            near.knots, near.pairs, self._norms, position, by_norm
        )
        return PlainPoint(coef, penalty if by_norm else abs(position), norm, size)

    def __getstate__(self) -> dict[str, Any]:
        trace = self._trace.whole()
        plain = {"_back": vars(self._back), "_trace": (trace.knots, trace.pairs, trace.p)}
        return _uncached(vars(self)) | plain

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_uncached(state))
        back = getattr(state["_back"], "__dict__", state["_back"])  # the release's is an object
        self._back, self._trace = BackMap(**back), Trace(*state["_trace"])

    def __repr__(self) -> str:
        return (
            f"<Path: {len(self.lambdas)} knots, lambda from {self.lambdas[0]:.6g} "
            f"to {self.lambdas[-1]:.6g}>"
        )


def _uncached(state: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in state.items() if name not in vars(Path)}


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
    with Workers(tiny=sample.is_tiny) as workers:
        problem = reduce_problem(sample, options, workers)
        tracer = Tracer(problem.data.reduced)
        tracer.extend()
    path = Path(problem, tracer.trace)
    for note in problem.notes:  # a path has no other place for them
        warnings.warn(note, PrecisionWarning, stacklevel=2)
    if not path.complete:
        warnings.warn(
            f"Precision ran out at lambda = {path.lambdas[-1]:.3g}, so the path ends there: "
            "the columns are too close to dependent.",
            PrecisionWarning,
            stacklevel=2,
        )
    return path
