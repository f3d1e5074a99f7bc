"""What the elastic net and logistic regression share: a model chosen on a refined grid."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.design.design import Floats
from .._engine.smooth.path import CurvedPath
from .._engine.smooth.ridge import solver_for
from .._engine.smooth.table import Folds, Table, lay_out, shorten
from .._problem.classes import check_overlap
from .._problem.fold_checks import check_folds
from .._problem.reduction import Problem, reduce_problem
from .._problem.validation import Sample, check_choice
from .._results.grid_model import GridModel, spread_of_loss
from .._results.summary import (
    Fact,
    Summary,
    choice_fact,
    coefficients_of,
    data_fact,
    exact_method,
    most_influential,
    optimism,
    penalty_fact,
)
from .._results.view import View
from .._runtime.memory import NotEnoughMemory
from .._runtime.progress import Progress
from .._runtime.workers import Workers
from .._select.grid_search import GridSearch
from .._select.rules import Rule
from .held_out import HeldOutModel

_ADVICE = "A few lambdas, or groups of rows (as in 10-fold cross-validation), would shorten it."
_OUT_OF_MEMORY = (
    "The fit ran out of memory. It needs up to 6 times the size of X, and each row's error at each "
    "penalty. Try fewer lambdas or fewer threads."
)


class CurvedModel(HeldOutModel):
    _logistic = False

    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike = 0.5,
        lambdas: ArrayLike | None = None,
        fit_intercept: bool = True,
        penalty_factor: ArrayLike | Mapping[Any, float] | None = None,
        standardize: bool = False,
        positive: bool = False,
        select: str = "min",
        max_features: int | None = None,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.lambdas = lambdas
        self.fit_intercept = fit_intercept
        self.penalty_factor = penalty_factor
        self.standardize = standardize
        self.positive = positive
        self.select = select
        self.max_features = max_features
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_rule(self) -> Rule:
        self._check_shared_settings()
        return Rule(check_choice(self.select, "select", ("min", "1se")), 0.0, self.max_features)

    def _check_ratios(self) -> list[float]:
        """Return the ratios, largest first: of equal errors the sparser model's is kept."""
        ratios = _check_numbers(self.l1_ratio, "l1_ratio")
        if not ((ratios >= 0) & (ratios <= 1)).all():
            raise ValueError(f"l1_ratio must be between 0 and 1, not {self.l1_ratio!r}.")
        return list(ratios.tolist())

    def _check_lambdas(self) -> Floats | None:
        if self.lambdas is None:
            return None
        lambdas = _check_numbers(self.lambdas, "lambdas")
        if not (valid := (lambdas > 0) & (lambdas < np.inf)).all():
            raise ValueError(f"lambdas must be finite and above 0, not {lambdas[~valid][0]:g}.")
        return lambdas

    def _lay_out(
        self, sample: Sample, ridge: bool, workers: Workers
    ) -> tuple[Problem, Table, Table]:
        options = replace(self._check_options(sample), ridge=float(ridge))
        problem = reduce_problem(sample, options, workers)
        check_folds(problem)
        data, labels = problem.data, None
        if self._logistic:
            check_overlap(problem)
            labels = sample.y[problem.rows]
        short = table = lay_out(data, problem.root_weights, labels)
        if data.compression is not None and not self._logistic:
            short = shorten(table, data.reduced)
        return problem, table, short

    def _tune_on_grid(
        self, sample: Sample, ratios: list[float], rival: float = math.inf
    ) -> tuple[GridModel | None, list[float]]:
        """Choose among the ratios; the model is None if none has a mean loss under the `rival`.

        Also return the penalties that were passed over because something did not converge.
        """
        try:
            with (
                Workers(self.n_jobs, sample.is_tiny) as workers,
                Progress(bool(self.verbose and ratios), _ADVICE) as progress,
            ):
                return self._search(sample, ratios, rival, workers, progress)
        except NotEnoughMemory:
            raise
        except MemoryError:
            raise NotEnoughMemory(_OUT_OF_MEMORY) from None

    def _search(
        self,
        sample: Sample,
        ratios: list[float],
        rival: float,
        workers: Workers,
        progress: Progress,
    ) -> tuple[GridModel | None, list[float]]:
        rule, lambdas = self._check_rule(), self._check_lambdas()
        winner, problem, doubts = None, None, []
        for done, ratio in enumerate(ratios, 1):
            if problem is None or bool(problem.options.ridge) != (ratio < 1):
                problem, table, short = self._lay_out(sample, ratio < 1, workers)
            path = CurvedPath(solver_for(table, short, ratio), Folds.of(problem.data))
            search = GridSearch(path, rule.max_features, workers, progress, len(ratios) - done)
            if search.minimise(lambdas, rival * problem.total_weight) is not None:
                winner, rival = (problem, search), search.least / problem.total_weight
            doubts += search.doubtful_penalties()
        if winner is None:
            if rival == math.inf:
                raise self._nothing_to_choose(doubts)
            return None, doubts
        problem, search = winner
        best = point = search.best
        assert best is not None and point is not None
        if rule.select == "1se":
            spread = spread_of_loss(problem, search.path, best) * problem.total_weight
            point = search.most_shrunk_under(best.floor + spread)
            doubts += search.doubtful_penalties()
        return GridModel(problem, search.path, point, self.n_jobs), doubts

    def _nothing_to_choose(self, doubts: list[float]) -> Exception:
        if doubts or self.max_features is None:
            return ValueError(
                "At no penalty did the fit and all its folds converge: X or sample_weight spans "
                "too many orders of magnitude, or the lambdas are too small for double precision."
            )
        return ValueError(
            f"No penalty that was tried gives a model with at most max_features = "
            f"{self.max_features} terms. Use larger lambdas, or an l1_ratio above 0."
        )

    def _adopt_point(self, model: Any, l1_ratio: float, notes: tuple[str, ...]) -> None:
        self._model, self.notes_ = model, notes
        self.coef_, self.intercept_ = model.coef.copy(), model.intercept
        self.lambda_, self.l1_ratio_ = model.penalty, l1_ratio
        self.alpha_ = model.penalty / model.problem.total_weight

    def _adopt_grid(self, model: GridModel) -> None:
        notes = model.problem.notes + model.notes(self.max_features)
        self._adopt_point(model, model.l1_ratio, notes)

    def _caveat(self) -> str:
        return optimism(self._nested is None)

    def _summarise(self, name: str, errors: list[Fact], response: str) -> Summary:
        model, on_grid = self._model, isinstance(self._model, GridModel)
        # The ridge term is part of λ here, and scikit-learn's alpha covers it too.
        problem = replace(model.problem, options=replace(model.problem.options, ridge=0.0))
        curve = "the exact errors on a refined grid" if on_grid else "the curve"
        if self.lambdas is not None:
            curve = "the exact errors at the given penalties"
        facts = [
            data_fact(problem),
            choice_fact(self._check_rule(), curve),
            penalty_fact(problem, model.penalty, on_path=not self._logistic),
            Fact("l1 ratio", self.l1_ratio_, "the lasso's share of the penalty; the rest is ridge"),
            Fact("non-zero terms", int(model.size)),
        ]
        frequency = self.selection_frequency()
        return Summary(
            f"{name} by {exact_method(problem)}",
            facts + errors + self._nested_facts(),
            coefficients_of(problem, model.coef, model.intercept, frequency, response),
            most_influential(problem, model.folds.influence, model.residuals),
            self.notes_,
        )

    def _view_of_grid(self, held_out: Floats) -> View:
        model: GridModel = self._model
        point = model.coef, model.penalty, model.loss, held_out
        return View(model.problem, model.grid(), *point, setting=f"l1 ratio {model.l1_ratio:g}")


def note_doubts(problem: Problem, penalties: list[float]) -> None:
    """Have the fit say that it could not judge these penalties."""
    if penalties:
        note = (
            f"The fit or a fold did not converge at {len(set(penalties))} of the penalties tried, "
            f"the largest being lambda = {max(penalties):.6g}. Their errors are not known, so they "
            "were not chosen, and a better model may have been passed over."
        )
        problem.notes, problem.doubts = (*problem.notes, note), (*problem.doubts, note)


def _check_numbers(given: Any, name: str) -> Floats:
    """Return the distinct values of a number or a sequence, largest first."""
    values = np.asarray(given, dtype=object)
    is_real = (isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values.flat)
    if values.ndim > 1 or values.size == 0 or not all(is_real):
        raise ValueError(f"{name} must be a number or a sequence of numbers, not {given!r}.")
    return np.unique(values.astype(np.float64))[::-1]
