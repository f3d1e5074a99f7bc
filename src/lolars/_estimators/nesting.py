"""Leaving each row, or group, out of a whole fit."""

from dataclasses import replace

import numpy as np

from .._engine.curve.precedent import Precedent
from .._engine.design.design import Floats
from .._problem.validation import Sample
from .._runtime.tasks import map_fits
from .base import PenalisedModel

_FEWEST_FOLDS = 3


def held_out_fits(
    template: PenalisedModel, sample: Sample, precedent: Precedent | None
) -> tuple[Floats, Floats]:
    """Return each row's linear predictor from the fit without its fold, and those fits' λ."""
    owners = np.arange(len(sample.y)) if sample.groups is None else sample.groups
    weights = np.bincount(owners, sample.weights)
    if (count := np.count_nonzero(weights)) < _FEWEST_FOLDS:
        unit = "rows" if sample.groups is None else "groups"
        raise ValueError(
            f"nested() needs at least {_FEWEST_FOLDS} {unit} that have weight, since it leaves out "
            f"two at a time, but there are {count}."
        )
    # The folds that have no weight all leave the same fit, so they are taken as one.
    tasks = np.where(weights > 0, np.cumsum(weights > 0) - 1, count)
    shared, total = (template, sample, tasks[owners], precedent), int(tasks.max()) + 1
    verbose, advice = bool(template.verbose), template._advice()
    fits = map_fits(_fit_without, shared, total, template.n_jobs, verbose, advice)
    predictions = np.empty(len(owners))
    predictions[np.argsort(tasks[owners], kind="stable")] = np.concatenate([f[0] for f in fits])
    return predictions, np.array([penalty for _, penalty in fits])[tasks]


def _fit_without(
    shared: tuple[PenalisedModel, Sample, np.ndarray, Precedent | None], task: int, threads: int
) -> tuple[Floats, float]:
    template, sample, tasks, precedent = shared
    held = tasks == task
    try:
        estimator = template._unfitted(n_jobs=threads, verbose=False)
        estimator._precedent = precedent.without(task) if precedent else None
        model = estimator._tune(_rows_of(sample, ~held))
    except ValueError as error:
        row = int(held.argmax())
        fold = f"row {row} (later rows then count one less)"
        if sample.groups is not None:
            fold = f"group {sample.group_labels[sample.groups[row]]!r}"
        raise ValueError(f"nested() cannot fit without {fold}. {error}") from error
    return sample.X[held] @ np.ravel(model.coef) + model.intercept, model.penalty


def _rows_of(sample: Sample, kept: np.ndarray) -> Sample:
    weights = None if sample.weights is None else sample.weights[kept]
    part = replace(sample, X=sample.X[kept], y=sample.y[kept], weights=weights)
    if sample.groups is not None:
        used, part.groups = np.unique(sample.groups[kept], return_inverse=True)
        part.group_labels = [sample.group_labels[group] for group in used]
    return part
