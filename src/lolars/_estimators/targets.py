"""Several targets in one fit. X is converted and checked once, and each target is tuned alone."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._engine.design.design import Floats
from .._problem.conversion import as_numbers, column_labels, names_among
from .._problem.validation import Sample, check_sample, require_finite
from .._runtime.tasks import map_fits
from .on_curve import CurveModel

Estimator = TypeVar("Estimator", bound=CurveModel)


def has_several_targets(y: Any) -> bool:
    try:
        shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    except ValueError:
        return False  # a ragged list, which the check of one target names
    return len(shape) == 2 and shape[1] > 1


def fit_targets(
    template: Estimator, X: Any, Y: Any, sample_weight: Any, groups: Any
) -> tuple[list[Estimator], list[str]]:
    """Return a fitted estimator for each column of Y, and how to name each in a message."""
    labels, values = column_labels(Y), as_numbers(Y, "y")
    names = [repr(label) for label in labels or range(values.shape[1])]
    # What is wrong with X or the settings is found first, so as not to be blamed on a target.
    sample = check_sample(X, np.zeros(len(values)), sample_weight, groups)
    require_finite(sample)
    template._check_settings()
    template._check_options(sample)
    for name, y in zip(names, values.T, strict=True):
        try:
            require_finite(replace(sample, X=sample.X[:0], y=y))
        except ValueError as error:
            raise ValueError(f"Target {name}: {error}") from None
    shared = template._unfitted(), sample, values, names, names_among(labels)
    verbose, advice = bool(template.verbose), template._advice()
    return map_fits(_fit_target, shared, len(names), template.n_jobs, verbose, advice), names


def _fit_target(
    shared: tuple[Estimator, Sample, Floats, list[str], tuple[str, ...] | None],
    index: int,
    threads: int,
) -> Estimator:
    template, sample, values, names, targets = shared
    target = None if targets is None else targets[index]
    try:
        model = template._unfitted(n_jobs=threads, verbose=False)._tune(
            replace(sample, y=values[:, index].copy(), target=target)
        )
    except ValueError as error:
        raise ValueError(f"Target {names[index]}: {error}") from error
    estimator, model.n_jobs = template._unfitted(), template.n_jobs
    estimator._finish(sample.X, model)
    return estimator
