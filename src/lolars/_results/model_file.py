"""The model file: plain JSON, described in docs/model-file.md. Reading one runs no code.

This needs only NumPy, so that `lolars predict` starts quickly.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import __version__
from .._runtime.callers import warn_caller
from .columns import Column, Feature
from .extrapolation import warn_of_extrapolation

if TYPE_CHECKING:
    from .intervals import Jackknife

FORMAT = "lolars-model"
# The format's versions. A file has the lowest whose readers predict all that it holds.
ONE_LINEAR_TARGET, NEWEST = 1, 2
MOST_BYTES_OF_FOLDS = 1024**3
_BYTES_PER_FOLD_COEFFICIENT = 25  # roughly: its digits, and those of its position


@dataclass(frozen=True, eq=False)
class Equation:
    """One target's model. A logistic one gives the log odds of the second class."""

    target: str
    fit: dict[str, Any]
    """For the record."""
    intercept: float
    coef: np.ndarray
    """One for each feature of each column, in order."""
    spread: float
    """The size of an ordinary prediction's distance from the mean, or 0 if it is not known."""
    jackknife: "Jackknife | None"


@dataclass(frozen=True, eq=False)
class ModelFile:
    columns: Sequence[Column]
    equations: Sequence[Equation]
    classes: Sequence[Any] | None = None
    named: bool = True
    """False if the columns came with no names, and were given x0, x1 ..."""
    missing: str = "drop"
    missing_words: Sequence[str] = field(default_factory=list)
    reading: Sequence[str] = field(default_factory=list)
    """The flags with which the command read the fitted file."""
    width: int | None = None
    """How many columns that file had, if they are known by their numbers."""

    @property
    def features(self) -> list[Feature]:
        return [feature for column in self.columns for feature in column.features]

    @property
    def has_folds(self) -> bool:
        return all(each.jackknife is not None for each in self.equations)

    def linear_predictors(self, X: Any) -> np.ndarray:
        """Return rows x targets from a matrix of features, and warn of an absurd value."""
        features, results = self.features, []
        means = np.array([feature.mean for feature in features])
        names = [feature.name for feature in features] if self.named else None
        for each in self.equations:
            results.append(np.asarray(X @ each.coef + each.intercept))
            warn_of_extrapolation(
                X, results[-1], each.coef, each.intercept, means, each.spread, names
            )
        return np.column_stack(results)

    def intervals(self, X: Any, level: float) -> np.ndarray:
        """Return rows x targets x 2. The file must have the folds."""
        folds = (each.jackknife for each in self.equations)
        return np.stack([each.interval(X, level) for each in folds if each is not None], axis=1)


class NotAModel(ValueError):
    """The file is of another kind altogether."""


def dump_model(model: ModelFile, intervals: bool = True) -> bytes:
    first, *others = model.equations
    with_folds, coefs = intervals and _folds_have_room(model), iter(first.coef.tolist())
    columns = [
        {
            "name": column.name,
            "levels": column.levels,
            **_given(unit=column.unit, unfitted_levels=column.unfitted_levels),
            "features": [
                {"name": each.name, "level": each.level, "mean": each.mean, "coef": next(coefs)}
                for each in column.features
            ],
        }
        for column in model.columns
    ]
    other_targets = [
        _about(each) | {"coefs": each.coef.tolist(), "folds": _folds(each, with_folds)}
        for each in others
    ]
    document = {
        "format": FORMAT,
        "format_version": ONE_LINEAR_TARGET if model.classes is None and not others else NEWEST,
        "lolars_version": __version__,
        **({} if model.classes is None else {"family": "binomial", "classes": model.classes}),
        **_about(first),
        "missing": model.missing,
        "missing_words": model.missing_words,
        **_given(reading=model.reading, width=model.width, unnamed=not model.named),
        "columns": columns,
        "folds": _folds(first, with_folds),
        **_given(other_targets=other_targets),
    }
    return (_lay_out(document) + "\n").encode()


def _given(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value}


def _about(equation: Equation) -> dict[str, Any]:
    about = {"target": equation.target, "fit": equation.fit, "intercept": equation.intercept}
    implied = math.isclose(equation.spread, _implied_spread(equation.fit), rel_tol=1e-6)
    return about if implied else about | {"spread": equation.spread}


def _implied_spread(fit: dict[str, Any]) -> float:
    """Return the target's standard deviation, from the error and the share that it explains."""
    try:
        return math.sqrt(fit["loo_mse"] / (1 - fit["loo_r2"]))
    except (LookupError, TypeError, ValueError, ArithmeticError):
        return 0.0


def _folds_have_room(model: ModelFile) -> bool:
    count = sum(each.jackknife.coefs.nnz for each in model.equations if each.jackknife)
    size = _BYTES_PER_FOLD_COEFFICIENT * count
    if size > MOST_BYTES_OF_FOLDS:
        warn_caller("The folds are too large to save, so the file gives no intervals.", UserWarning)
    elif size > MOST_BYTES_OF_FOLDS / 10:
        warn_caller("The model file is large. With intervals=False it would be small.", UserWarning)
    return size <= MOST_BYTES_OF_FOLDS


def _folds(equation: Equation, wanted: bool) -> dict[str, Any] | None:
    if (jackknife := equation.jackknife) is None or not wanted:
        return None
    return {
        "intercepts": jackknife.intercepts.tolist(),
        "starts": jackknife.coefs.indptr.tolist(),
        "features": jackknife.coefs.indices.tolist(),
        "coefs": jackknife.coefs.data.tolist(),
        "fold_of_row": jackknife.fold_of_row.tolist(),
        "residuals": jackknife.residuals.tolist(),
    }


def _lay_out(value: Any, depth: int = 0) -> str:
    """JSON with a line for each field and each column, not for each of a million numbers."""
    inner, outer = "\n" + "  " * (depth + 1), "\n" + "  " * depth
    if isinstance(value, dict) and depth < 2:
        fields = (f'"{key}": {_lay_out(each, depth + 1)}' for key, each in value.items())
        return "{" + inner + f",{inner}".join(fields) + outer + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[" + inner + f",{inner}".join(_lay_out(each, 2) for each in value) + outer + "]"
    return json.dumps(value, allow_nan=False, ensure_ascii=False)


def parse_model(data: bytes, name: str) -> ModelFile:
    """Read a file's content, or raise a ValueError that calls it by this name."""
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in data[:200]:
            raise ValueError(f"The model file {name} is damaged: {error}.") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise NotAModel(f"{name} is not a model written by `lolars fit --save` or `lolars.save`.")
    version = document.get("format_version")
    if version not in (ONE_LINEAR_TARGET, NEWEST):
        raise ValueError(
            f"The model file {name} has format version {version}, and lolars {__version__} reads "
            f"versions up to {NEWEST}. Upgrade lolars, or fit the model again."
        )
    try:
        return _read_model(document)
    except _InvalidError as error:
        raise ValueError(
            f"The model file {name} is damaged: for format version {version}, {error}."
        ) from None


class _InvalidError(Exception):
    pass


def _invalid(key: str) -> NoReturn:
    raise _InvalidError(f'"{key}" is missing or wrong')


def _field(parent: Any, key: str, *kinds: type) -> Any:
    if not isinstance(parent, dict) or key not in parent or type(parent[key]) not in kinds:
        _invalid(key)
    return parent[key]


def _list(parent: Any, key: str, *kinds: type) -> list[Any]:
    values: list[Any] = _field(parent, key, list)
    if not set(map(type, values)) <= set(kinds):
        _invalid(key)
    return values


def _finite(values: list[Any], key: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except OverflowError:
        _invalid(key)
    if not np.isfinite(array).all():
        _invalid(key)
    return array


def _number(parent: Any, key: str) -> float:
    return float(_finite([_field(parent, key, float, int)], key)[0])


def _numbers(parent: Any, key: str) -> np.ndarray:
    return _finite(_list(parent, key, float, int), key)


def _positions(parent: Any, key: str, count: int, end: int) -> np.ndarray:
    """`count` whole numbers from 0 up to, but not including, `end`."""
    values = _list(parent, key, int)
    if len(values) != count or (values and not 0 <= min(values) <= max(values) < end):
        _invalid(key)
    return np.array(values, dtype=np.int64)


def _read_model(document: dict[str, Any]) -> ModelFile:
    document = {"reading": [], "width": None, "unnamed": False, "other_targets": []} | document
    entries = _list(document, "columns", dict)
    columns = [_read_column(entry) for entry in entries]
    if not columns or len({column.name for column in columns}) < len(columns):
        _invalid("columns")
    coef = np.array([_number(each, "coef") for entry in entries for each in entry["features"]])
    if _field(document, "missing", str) not in ("drop", "mean", "error"):
        _invalid("missing")
    equations = [_read_equation(document, coef)]
    for other in _list(document, "other_targets", dict):
        if len(_list(other, "coefs", float, int)) != len(coef):
            _invalid("coefs")
        equations.append(_read_equation(other, _numbers(other, "coefs")))
    is_logistic = document["format_version"] == NEWEST and (
        "family" in document or len(equations) == 1
    )
    return ModelFile(
        columns=columns,
        equations=equations,
        classes=_read_classes(document) if is_logistic else None,
        named=not _field(document, "unnamed", bool),
        missing=document["missing"],
        missing_words=_list(document, "missing_words", str),
        reading=_list(document, "reading", str),
        width=_field(document, "width", int, type(None)),
    )


def _read_classes(document: dict[str, Any]) -> list[Any]:
    if _field(document, "family", str) != "binomial":
        _invalid("family")
    classes = _list(document, "classes", str, int, float, bool)
    if len(classes) != 2 or classes[0] == classes[1] or document["other_targets"]:
        _invalid("classes")
    return classes


def _read_equation(entry: dict[str, Any], coef: np.ndarray) -> Equation:
    folds, fit = _field(entry, "folds", dict, type(None)), entry.get("fit", {})
    return Equation(
        target=_field(entry, "target", str),
        fit=fit,
        intercept=_number(entry, "intercept"),
        coef=coef,
        spread=_number(entry, "spread") if "spread" in entry else _implied_spread(fit),
        jackknife=None if folds is None else _read_folds(folds, len(coef)),
    )


def _read_column(entry: dict[str, Any]) -> Column:
    levels = None
    if _field(entry, "levels", list, type(None)) is not None:
        levels = tuple(_list(entry, "levels", str))
    features = tuple(
        Feature(
            _field(each, "name", str), _number(each, "mean"), _field(each, "level", str, type(None))
        )
        for each in _list(entry, "features", dict)
    )
    if not features or not {each.level for each in features} <= set(levels or [None]):
        _invalid("features")
    unit = _field(entry, "unit", str) if "unit" in entry else ""
    unfitted = _list(entry, "unfitted_levels", str) if "unfitted_levels" in entry else ()
    return Column(_field(entry, "name", str), features, levels, unit, tuple(unfitted))


def _read_folds(folds: dict[str, Any], n_features: int) -> "Jackknife":
    from scipy.sparse import csr_array

    from .intervals import Jackknife

    intercepts, coefs = _numbers(folds, "intercepts"), _numbers(folds, "coefs")
    residuals = _numbers(folds, "residuals")
    starts = _positions(folds, "starts", len(intercepts) + 1, len(coefs) + 1)
    if starts[0] or starts[-1] != len(coefs) or (np.diff(starts) < 0).any():
        _invalid("starts")
    if not len(residuals):
        _invalid("residuals")
    features = _positions(folds, "features", len(coefs), n_features)
    return Jackknife(
        coefs=csr_array((coefs, features, starts), shape=(len(intercepts), n_features)),
        intercepts=intercepts,
        fold_of_row=_positions(folds, "fold_of_row", len(residuals), len(intercepts)),
        residuals=residuals,
    )
