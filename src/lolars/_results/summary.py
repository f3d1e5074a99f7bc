"""What a fit's summary says, as data. `summary_text` lays it out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._engine.curve.builder import Ending
from .._engine.design.design import Floats, Indices
from .._problem.reduction import Problem
from .._select.rules import Rule
from .fold_models import fold_of_row
from .model import Model

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = "(intercept)"
_MOST_INFLUENTIAL = 5


class Fact(NamedTuple):
    """A named value, what it means in plain words, and its format if it is not the usual one."""

    name: str
    value: str | int | float
    meaning: str = ""
    spec: str = ""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The columns that the model or most of its folds use, largest effect first."""

    names: Sequence[str]
    values: Floats
    effects: Floats
    """Each coefficient times its column's standard deviation."""
    frequencies: Floats | None
    intercept: float | None
    response: str

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {
            "coefficient": self.values,
            "selection_frequency": self.frequencies,
            "effect": self.effects,
        }
        table = pd.DataFrame(
            {name: values for name, values in columns.items() if values is not None},
            index=list(self.names),
        )
        if self.intercept is not None:
            table = pd.concat([pd.DataFrame({"coefficient": self.intercept}, [INTERCEPT]), table])
        return table.rename_axis("column")


@dataclass(frozen=True, eq=False)
class Influence:
    """The folds that move the fit most, largest first."""

    folds: Indices
    group_labels: Sequence[object]
    """Every group's label, or none if the folds are rows."""
    changes: Floats
    errors: Floats
    """A row's held-out error, or the root mean square of a group's."""


@dataclass(frozen=True, eq=False)
class Summary:
    title: str
    facts: Sequence[Fact]
    coefficients: Coefficients
    influence: Influence | None
    notes: Sequence[str]


def coefficients_of(
    problem: Problem,
    coef: Floats,
    intercept: float,
    frequency: Floats | None,
    response: str = "the prediction",
) -> Coefficients:
    """Tabulate a model. `response` is what its coefficients add up to, such as "the log odds"."""
    used = np.flatnonzero(coef if frequency is None else (coef != 0) | (frequency >= 0.5))
    effects = coef * problem.spreads[:-1] / math.sqrt(problem.total_weight)
    used = used[np.argsort(-np.abs(effects[used]), kind="stable")]
    names = problem.sample.names
    return Coefficients(
        [f"x{j}" if names is None else names[j] for j in used],
        coef[used],
        effects[used],
        None if frequency is None else frequency[used],
        intercept if problem.options.fit_intercept else None,
        response,
    )


def most_influential(problem: Problem, changes: Floats, residuals: Floats) -> Influence:
    """Rank the folds, given each one's change in the fit and each row's held-out error."""
    least = np.sort(changes)[-_MOST_INFLUENTIAL:][0]  # a stable sort of all is ten times slower
    folds = np.flatnonzero(~(changes < least))
    folds = folds[np.argsort(-changes[folds], kind="stable")[:_MOST_INFLUENTIAL]]
    if problem.sample.groups is None:
        errors = residuals[folds]
    else:
        owners = fold_of_row(problem)
        errors = np.sqrt([np.mean(residuals[owners == fold] ** 2) for fold in folds])
    return Influence(folds, problem.sample.group_labels, changes[folds], errors)


def exact_method(problem: Problem) -> str:
    """Name the cross-validation, for a title."""
    if problem.sample.groups is None:
        return "exact leave-one-out"
    return f"exact leave-one-group-out, {len(problem.sample.group_labels):,} groups"


def data_fact(problem: Problem) -> Fact:
    n, p = problem.sample.X.shape
    return Fact("data", f"{n:,} rows, {p:,} columns")


def choice_fact(rule: Rule | None, curve: str = "the curve") -> Fact:
    if rule is None:
        return Fact("choice", "a given point")
    text = {
        "min": f"the minimum of {curve}",
        "1se": "the most shrunk model within one standard error of the minimum",
        "average": f"an average of the path's models, weighted by {curve}",
    }[rule.select]
    if rule.within:
        text = f"the most shrunk model within {100 * rule.within:g}% of the minimum"
    if rule.max_features is not None:
        text = f"{text}, with at most {rule.max_features} terms"
    return Fact("choice", text)


def penalty_fact(problem: Problem, penalty: float, on_path: bool = True) -> Fact:
    """State λ, and scikit-learn's alpha if its estimator would fit the same model with it."""
    options, meaning = problem.options, "the penalty"
    alike = options.factors is None or (options.factors == 1).all()
    if on_path and alike and not (options.standardize or options.ridge) and options.matrix is None:
        meaning += f" (scikit-learn's alpha: {penalty / problem.total_weight:.6g})"
    return Fact("lambda", float(penalty), meaning)


def optimism(has_nested: bool) -> str:
    """Say that an error which has been tuned on is too low, and where to get an honest one."""
    text = "optimistic, since the choice was made on it"
    return f"{text}: nested() gives the error to report" if has_nested else text


def error_facts(
    mse: float, r2: float | None, caveat: str = "", name: str = "leave-one-out"
) -> list[Fact]:
    return [
        Fact(f"{name} MSE", float(mse), caveat),
        Fact(f"{name} RMSE", math.sqrt(mse), "its root: a typical error, in the target's units"),
        *([] if r2 is None else [Fact(f"{name} R²", float(r2), spec=".4f")]),
    ]


def nested_facts(mse: float, r2: float) -> list[Fact]:
    return [
        Fact("nested MSE", float(mse), "the error to report: each fold made its own choice"),
        Fact("nested R²", float(r2), spec=".4f"),
    ]


def path_facts(model: Model, rule: Rule | None, relax: float | None = None) -> list[Fact]:
    """Say where on the lasso's path a model lies, and what its folds have in common.

    `relax` is None unless a share was asked for, or chosen.
    """
    problem = model.problem
    shared = Fact("folds share", "lambda", "each refit has the same penalty, and its own t")
    if model.source.by_norm:
        shared = Fact("folds share", "t", "each refit has the same t, and its own penalty")
    curve = "the curve"
    if relax is not None and rule is not None and rule.select != "average":
        curve = "the curve, smoothed and tilted towards shrinkage"
    facts = [
        choice_fact(rule, curve),
        penalty_fact(problem, model.penalty, on_path=len(model.stops) == 1 and not relax),
        Fact("t", float(model.norm), "the sum of the coefficients' sizes, as penalised"),
        shared,
    ]
    if relax is not None:
        facts.append(Fact("relax", float(relax), "the share of the shrinkage that is undone"))
    return [*facts, Fact("non-zero terms", int(model.size))]


def summarise_lasso(
    model: Model,
    rule: Rule | None,
    r2: float,
    frequency: Floats,
    notes: Sequence[str],
    *,
    relax: float | None = None,
    has_nested: bool = False,
    nested: Sequence[Fact] = (),
) -> Summary:
    source, problem = model.source, model.source.problem
    method = "approximate leave-one-out (ALO)" if source.approximate else exact_method(problem)
    caveat = "" if rule is None else optimism(has_nested and not nested)
    return Summary(
        f"{'Relaxed lasso' if relax else 'Lasso'} by {method}",
        [
            data_fact(problem),
            *path_facts(model, rule, relax),
            *error_facts(model.mse, r2, caveat),
            *nested,
        ],
        coefficients_of(problem, model.coef, model.intercept, frequency),
        most_influential(problem, model.folds.influence, model.residuals),
        notes,
    )


def notes_on(model: Model, rule: Rule | None) -> tuple[str, ...]:
    """Return what a reader should know about where the model lies."""
    source, notes = model.source, []
    start, stop = source.domain
    name = "t" if source.by_norm else "lambda"
    if source.ending is Ending.PRECISION:
        notes.append(source.precision_note())
    elif source.ending is Ending.EARLY_EXIT:
        cause = " A jump of the approximate curve can set that off." if source.approximate else ""
        notes.append(
            f"The curve stops at {name} = {abs(stop):.6g} by early exit; a lower error may lie "
            f"beyond.{cause}"
        )
    notes += source.problem.notes
    if rule is None or len(model.stops) > 1:
        return tuple(notes)
    position = model.stops[0][0]
    if model.size == 0 and (position <= start or rule.max_features != 0):
        notes.append("The choice lies at the empty end of the curve: no penalised column is used.")
    elif model.penalty == 0:
        notes.append("The choice lies at the unpenalised end of the curve, lambda = 0.")
    elif position >= stop:
        notes.append("The choice lies at the end of the computed curve.")
    return tuple(notes)
