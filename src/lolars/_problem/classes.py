"""Binary targets: their labels and weights, and refusing those that have no finite fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, optimize
from sklearn.utils import column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._engine.design.design import Floats, Indices
from .conversion import decoded, series_name
from .reduction import Problem
from .validation import Sample, check_sample

# Rows that miss a direction by less than this are taken to reach it.
_REACHED = 1e-9


@dataclass(eq=False, kw_only=True)
class LabelledSample(Sample):
    """Its y is 0 or 1, for the first or second of the sorted `classes`."""

    classes: np.ndarray


def check_labelled(X: Any, y: Any, sample_weight: Any, groups: Any) -> LabelledSample:
    classes, codes = _encode_classes(y)
    sample = replace(check_sample(X, codes, sample_weight, groups), target=series_name(y))
    return LabelledSample(**vars(sample), classes=classes)


def _encode_classes(y: Any) -> tuple[np.ndarray, Floats]:
    """Return the two labels in sorted order, and 0 or 1 for each row."""
    if y is None:
        raise ValueError("LogisticLOO requires y to be passed, but the target y is None.")
    if isinstance(y, (list, tuple)) and any(label != label for label in y if np.isscalar(label)):
        y = np.array(y, dtype=object)  # or NaN among strings would become "nan"
    labels = column_or_1d(decoded(y), warn=True)
    try:
        if len(missing := np.flatnonzero(labels != labels)):
            raise ValueError(f"y contains NaN in row {missing[0]}.")
        classes, codes = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise ValueError("y has missing labels, or labels of mixed types.") from error
    if labels.dtype.kind == "f" and np.isinf(classes).any():
        raise ValueError(f"y contains infinity in row {np.isinf(labels).argmax()}.")
    check_classification_targets(labels)
    if len(classes) > 2:
        shown = ", ".join(map(repr, classes[:5].tolist())) + ", ..." * (len(classes) > 5)
        raise ValueError(
            f"Only binary classification is supported, but y has {len(classes)} classes: {shown}."
        )
    return classes, codes.astype(np.float64)


def weigh_classes(sample: LabelledSample, class_weight: Any) -> LabelledSample:
    """Fold the classes' weights into the rows', and require two rows or groups of each class."""
    classes, codes = sample.classes, sample.y.astype(np.intp)
    weights = np.ones(len(codes)) if sample.weights is None else sample.weights
    _require_both(sample, classes, weights)
    if class_weight is None:
        return sample
    if isinstance(class_weight, Mapping):
        factors = compute_class_weight(dict(class_weight), classes=classes, y=classes)
        if not (np.isfinite(factors) & (factors > 0)).all():
            raise ValueError(f"class_weight must be positive and finite, not {class_weight!r}.")
    elif isinstance(class_weight, str) and class_weight == "balanced":
        factors = weights.sum() / (2 * np.bincount(codes, weights))
    else:
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, not {class_weight!r}.")
    return replace(
        sample, weights=check_sample(sample.X, sample.y, weights * factors[codes]).weights
    )


def _require_both(sample: Sample, classes: np.ndarray, weights: Floats) -> None:
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}: two are needed.")
    for code, label in enumerate(classes.tolist()):
        rows = np.flatnonzero((sample.y == code) & (weights > 0))
        if len(rows) == 0:
            raise ValueError(f"No row of class {label!r} has weight, so only one class is left.")
        if len(rows) == 1:
            raise ValueError(
                f"Class {label!r} has only one row (row {rows[0]}), so the fit that leaves it out "
                "has a single class. Each class needs at least 2 rows with weight."
            )
        if sample.groups is not None and np.ptp(sample.groups[rows]) == 0:
            raise ValueError(
                f"Class {label!r} occurs only in {_fold_name(sample, rows[0])}, so the fit that "
                "leaves it out has a single class. Each class needs at least 2 groups."
            )


def _fold_name(sample: Sample, row: int) -> str:
    if sample.groups is None:
        return f"row {row}"
    return f"group {sample.group_labels[sample.groups[row]]!r}"


def check_overlap(problem: Problem) -> None:
    """Refuse unpenalised columns that separate the classes, in all the rows or in a fold.

    They do not if, and only if, positive sums of the rows (signed by class) reach every direction.
    A few rows are enough for that, and only their folds can differ from the whole.
    """
    data, sample = problem.data, problem.sample
    if (problem.back.free_terms >= sample.X.shape[1]).all():
        return
    rows = data.basis[:, : data.design.rows].T * (2 * sample.y[problem.rows] - 1)[:, None]
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = np.divide(rows, lengths, out=np.zeros_like(rows), where=lengths > 0)
    needed = _spanning_rows(problem, rows, "")
    owners = np.empty(len(rows), np.intp)
    owners[data.fold_rows] = np.repeat(np.arange(data.n_folds), np.diff(data.fold_starts))
    for fold in np.unique(owners[needed]).tolist():
        name = _fold_name(sample, problem.rows[data.held_out(fold)[0]])
        _spanning_rows(problem, rows[owners != fold], f" once {name} is left out")


def _spanning_rows(problem: Problem, rows: Floats, when: str) -> Indices:
    """Return a basis among the rows, and others whose positive sum cancels that of the basis."""
    basis = linalg.qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]]
    target = -rows[basis].sum(axis=0)
    shares, _ = optimize.nnls(rows.T, target, maxiter=50 * rows.shape[1] + len(rows))
    direction = shares @ rows - target
    if np.linalg.norm(direction) <= _REACHED * np.linalg.norm(target):
        return np.union1d(basis, np.flatnonzero(shares))
    back, p = problem.back, problem.sample.X.shape[1]
    is_column = back.free_terms < p
    terms = back.free_terms[is_column]
    sizes = np.abs(direction @ back.from_basis)[is_column] / np.linalg.norm(
        back.from_basis[:, is_column], axis=0
    )
    names = [problem.sample.name(term) for term in terms[sizes >= 1e-6 * sizes.max()].tolist()]
    what = (
        f"column {names[0]} separates"
        if len(names) == 1
        else f"columns {', '.join(names)} separate"
    )
    raise ValueError(
        f"The unpenalised {what} the classes{when}, wholly or in part, so no finite coefficient "
        "fits best. Give a penalty_factor above 0, or drop the column."
    )
