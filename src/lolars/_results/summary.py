"""A readable account of a fit."""

import textwrap

import numpy as np

from .._engine.curve.builder import Ending
from .._select.rules import Rule
from .fold_models import fold_of_row
from .model import Model

_MOST_COLUMNS = 25
_MOST_ROWS = 5
_WIDEST_NAME = 40


def notes_on(model: Model, rule: Rule | None) -> tuple[str, ...]:
    """Return what a reader should know about where the model lies."""
    source, notes = model.source, []
    start, stop = source.domain
    name = "t" if source.by_norm else "lambda"
    if source.ending is Ending.PRECISION:
        notes.append(
            f"Precision ran out at {name} = {abs(stop):.6g}, so the curve ends there and nothing "
            "is chosen beyond: the columns are too close to dependent."
        )
    elif source.ending is Ending.EARLY_EXIT:
        cause = " A jump of the approximate curve can set that off." if source.approximate else ""
        notes.append(
            f"The curve stops at {name} = {abs(stop):.6g} by early exit; a lower error may lie "
            f"beyond.{cause}"
        )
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


def _describe(rule: Rule | None) -> str:
    if rule is None:
        return "a given point"
    text = {
        "min": "the minimum of the curve",
        "1se": "the most shrunk model within one standard error of the minimum",
        "average": "an average of the path's models, weighted by the curve",
    }[rule.select]
    if rule.within:
        text = f"the most shrunk model within {100 * rule.within:g}% of the minimum"
    return text if rule.max_features is None else f"{text}, with at most {rule.max_features} terms"


def _printable(name: object) -> str:
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
    return text if len(text) <= _WIDEST_NAME else text[: _WIDEST_NAME - 3] + "..."


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "  ".join([f"  {row[0]:<{widths[0]}}", *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in (header, *rows)
    ]


def _coefficients(model: Model, frequency: np.ndarray) -> list[str]:
    problem = model.source.problem
    used = np.flatnonzero((model.coef != 0) | (frequency >= 0.5))
    effect = np.abs(model.coef[used]) * problem.spreads[used]
    shown = used[np.argsort(-effect, kind="stable")[:_MOST_COLUMNS]]
    names = model.source.path.feature_names
    rows: list[tuple[str, ...]] = [
        (_printable(names[j]), f"{model.coef[j]:.6g}", f"{frequency[j]:.0%}") for j in shown
    ]
    if problem.options.fit_intercept:
        rows.insert(0, ("(intercept)", f"{model.intercept:.6g}", ""))
    lines = _table(("column", "coefficient", "selected in folds"), rows)
    if len(used) > len(shown):
        lines.append(f"  ... and {len(used) - len(shown)} more with smaller effects")
    return ["Coefficients, largest effect first", *lines]


def _influential(model: Model) -> list[str]:
    problem, influence = model.source.problem, model.folds.influence
    labels, owners = problem.sample.group_labels, fold_of_row(problem)
    rows: list[tuple[str, ...]] = []
    for fold in np.argsort(-influence, kind="stable")[:_MOST_ROWS]:
        errors = model.residuals[owners == fold]
        error = np.sqrt(np.mean(errors**2)) if labels else errors[0]
        name = _printable(labels[fold]) if labels else str(fold)
        rows.append((name, f"{influence[fold]:.4g}", f"{error:.4g}"))
    if labels:
        header = ("group", "change in the fit", "held-out RMS error")
        return ["Most influential groups", *_table(header, rows)]
    header = ("row", "change in the fit", "held-out error")
    return ["Most influential rows (counted from 0)", *_table(header, rows)]


def summarise(
    model: Model, rule: Rule | None, r2: float, frequency: np.ndarray, notes: tuple[str, ...]
) -> str:
    source, problem = model.source, model.source.problem
    n, p = problem.sample.X.shape
    method = "approximate leave-one-out (ALO)" if source.approximate else "exact leave-one-out"
    if problem.sample.groups is not None:
        method = f"exact leave-one-group-out, {len(problem.sample.group_labels):,} groups"
    facts = {
        "data": f"{n:,} rows, {p:,} columns",
        "folds share": "t" if source.by_norm else "lambda",
        "choice": _describe(rule),
        "lambda": f"{model.penalty:.6g}  (scikit-learn's alpha: "
        f"{model.penalty / problem.total_weight:.6g})",
        "t": f"{model.norm:.6g}",
        "non-zero terms": f"{model.size:,}",
        "leave-one-out MSE": f"{model.mse:.6g}  (root: {np.sqrt(model.mse):.6g})",
        "leave-one-out R²": f"{r2:.4f}",
    }
    parts = [
        [f"Lasso by {method}", *(f"  {name:<19}{value}" for name, value in facts.items())],
        _coefficients(model, frequency),
        _influential(model),
        [textwrap.fill(f"Note: {note}", 88) for note in notes],
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)
