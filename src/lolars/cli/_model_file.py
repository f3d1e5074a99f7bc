"""The saved model: plain JSON, described in docs/model-file.md. Reading one runs no code."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import __version__
from ._coding import Column, Feature
from ._errors import CommandError
from ._reading import read_bytes

if TYPE_CHECKING:
    from .._results.intervals import Jackknife

FORMAT = "lolars-model"
VERSION = 1
BYTES_PER_FOLD_COEFFICIENT = 25  # roughly: its digits, and those of its position


@dataclass(frozen=True)
class SavedModel:
    target: str
    columns: list[Column]
    missing: str
    missing_words: list[str]
    intercept: float
    coef: np.ndarray  # one for each feature of each column, in order
    jackknife: "Jackknife | None"


def dump_model(model: SavedModel, about_fit: dict[str, Any]) -> bytes:
    coefs = iter(model.coef.tolist())
    columns = [
        {
            "name": column.name,
            "levels": column.levels,
            "features": [
                {"name": each.name, "level": each.level, "mean": each.mean, "coef": next(coefs)}
                for each in column.features
            ],
        }
        for column in model.columns
    ]
    folds = None
    if (jackknife := model.jackknife) is not None:
        folds = {
            "intercepts": jackknife.intercepts.tolist(),
            "starts": jackknife.coefs.indptr.tolist(),
            "features": jackknife.coefs.indices.tolist(),
            "coefs": jackknife.coefs.data.tolist(),
            "fold_of_row": jackknife.fold_of_row.tolist(),
            "residuals": jackknife.residuals.tolist(),
        }
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "lolars_version": __version__,
        "target": model.target,
        "fit": about_fit,
        "missing": model.missing,
        "missing_words": model.missing_words,
        "intercept": model.intercept,
        "columns": columns,
        "folds": folds,
    }
    return (_lay_out(document) + "\n").encode()


def _lay_out(value: Any, depth: int = 0) -> str:
    """JSON with a line for each field and each column, not for each of a million numbers."""
    inner, outer = "\n" + "  " * (depth + 1), "\n" + "  " * depth
    if isinstance(value, dict) and depth < 2:
        fields = (f'"{key}": {_lay_out(each, depth + 1)}' for key, each in value.items())
        return "{" + inner + f",{inner}".join(fields) + outer + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[" + inner + f",{inner}".join(_lay_out(each, 2) for each in value) + outer + "]"
    return json.dumps(value, allow_nan=False, ensure_ascii=False)


def load_model(path: str) -> SavedModel:
    data = read_bytes(path)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in data[:200]:
            raise CommandError(f"The model file {path} is damaged: {error}.") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CommandError(
            f"{path} is not a model written by `lolars fit --save`. "
            "The model comes first: lolars predict MODEL FILE."
        )
    version = document.get("format_version")
    if version != VERSION:
        raise CommandError(
            f"The model file {path} has format version {version}, and lolars {__version__} reads "
            f"version {VERSION}. Upgrade lolars, or fit the model again."
        )
    try:
        return _read_model(document)
    except _InvalidError as error:
        raise CommandError(f"The model file {path} is damaged: {error}.") from None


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


def _read_model(document: dict[str, Any]) -> SavedModel:
    entries = _list(document, "columns", dict)
    columns = [_read_column(entry) for entry in entries]
    if not columns or len({column.name for column in columns}) < len(columns):
        _invalid("columns")
    coef = np.array([_number(each, "coef") for entry in entries for each in entry["features"]])
    if _field(document, "missing", str) not in ("drop", "mean", "error"):
        _invalid("missing")
    folds = _field(document, "folds", dict, type(None))
    return SavedModel(
        target=_field(document, "target", str),
        columns=columns,
        missing=document["missing"],
        missing_words=_list(document, "missing_words", str),
        intercept=_number(document, "intercept"),
        coef=coef,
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
    return Column(_field(entry, "name", str), features, levels)


def _read_folds(folds: dict[str, Any], n_features: int) -> "Jackknife":
    from scipy.sparse import csr_array

    from .._results.intervals import Jackknife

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
