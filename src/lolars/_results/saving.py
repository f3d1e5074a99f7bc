"""`save` and `load`: between a fitted estimator and the model file."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.files import write_files
from .columns import Column, Feature
from .model_file import Equation, ModelFile, dump_model, parse_model
from .saved_model import SavedModel

_NUMBERS = (
    *("lambda", "t", "alpha", "l1_ratio"),
    *("loo_mse", "loo_r2", "gcv_mse", "loo_log_loss"),
)


def save(model: Any, path: str | os.PathLike[str], *, intervals: bool = True) -> None:
    """Write a fitted estimator as a model file, for `load` and for `lolars predict`.

    The file is JSON, lasts from one version of lolars to the next, and holds no training data. With
    `intervals=False` it does not hold the folds' models and held-out errors either, which only
    `predict_interval` needs.
    """
    if isinstance(model, (str, os.PathLike)):
        raise TypeError("The model comes first: lolars.save(model, path).")
    contents = model._file if isinstance(model, SavedModel) else describe(model, intervals)
    write_files({os.fspath(path): dump_model(contents, intervals)})


def load(path: str | os.PathLike[str]) -> SavedModel:
    """Open a file that `save` or `lolars fit --save` wrote. This runs no code from the file."""
    return SavedModel(parse_model(Path(path).read_bytes(), os.fspath(path)))


def describe(model: Any, intervals: bool) -> ModelFile:
    from sklearn.utils.validation import check_is_fitted

    if not hasattr(type(model), "_remember_fit"):
        steps = " A file cannot hold a pipeline's other steps." if hasattr(model, "steps") else ""
        raise TypeError(f"save takes an estimator of lolars, not a {type(model).__name__}.{steps}")
    check_is_fitted(model)
    parts = getattr(model, "estimators_", [model])
    names = parts[0]._recipe["sample"]["names"]
    columns = [
        Column(name, (Feature(name, mean),))
        for name, mean in zip(
            names or (f"x{j}" for j in range(model.n_features_in_)),
            parts[0]._means.tolist(),
            strict=True,
        )
    ]
    classes = model.classes_.tolist() if hasattr(model, "classes_") else None
    if not all(isinstance(label, (str, int, float)) for label in classes or ()):
        raise ValueError(f"A model file's classes must be text or numbers, not {classes!r}.")
    return ModelFile(columns, equations_of(parts, intervals), classes, named=names is not None)


def equations_of(estimators: Sequence[Any], intervals: bool) -> list[Equation]:
    """Take one target from each estimator."""
    return [
        Equation(
            target=each._recipe["sample"].get("target") or f"y{index if estimators[1:] else ''}",
            fit=facts_of(each),
            intercept=float(np.ravel(each.intercept_)[0]),
            coef=np.ravel(each.coef_),
            spread=each._spread,
            jackknife=each._jackknife() if intervals and hasattr(each, "_jackknife") else None,
        )
        for index, each in enumerate(estimators)
    ]


def facts_of(estimator: Any) -> dict[str, Any]:
    """Return what the model file, and the command's JSON, record about one target's fit."""
    settings, state = estimator._recipe["settings"], vars(estimator)
    numbers = {name: state[f"{name}_"] for name in _NUMBERS if f"{name}_" in state}
    if settings.get("relax"):
        numbers["relax"] = estimator.relax_
    if (nested := state.get("_nested")) is not None:
        numbers |= {"nested_mse": nested.mse, "nested_r2": nested.r2}
        if nested.log_loss is not None:
            numbers["nested_log_loss"] = nested.log_loss
    method = "alo" if getattr(estimator, "_approximate", False) else "exact"
    return {
        "n_rows": len(estimator._recipe["sample"]["y"]),
        "n_features": estimator.coef_.size,
        "method": "gcv" if "gcv_mse" in numbers else method,
        "parameter": settings.get("parameter", "lambda"),
        "select": settings["select"],
        "standardize": bool(settings["standardize"]),
        # JSON has no NaN or infinity.
        **{name: float(value) if math.isfinite(value) else None for name, value in numbers.items()},
    }
