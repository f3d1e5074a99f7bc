"""Turning what users pass into float64 arrays, or into errors that name the cause."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import column_or_1d

from .._engine.design.design import Floats, Indices
from .._engine.native.tolerances import WIDEST_RANGE
from .._runtime.memory import require_memory
from .conversion import (
    NotNumbers,
    as_labels,
    as_numbers,
    column_labels,
    is_plain,
    names_among,
    series_name,
)


@dataclass(eq=False)
class Sample:
    """The user's data. The arrays may be the user's own, and are never written to."""

    X: Floats
    y: Floats
    weights: Floats | None
    names: tuple[str, ...] | None
    labels: Sequence[Any]
    """A data frame's column labels, which unlike `names` need not be strings."""
    groups: Indices | None = None
    """Each row's group, numbered in the order of the sorted labels."""
    group_labels: Sequence[Any] = ()
    target: str | None = None
    """The name that y came with."""

    @property
    def is_tiny(self) -> bool:
        """Whether every product of matrices in a fit is too small for BLAS to use threads."""
        rows, columns = self.X.shape
        return (rows + columns) * (columns + 8) ** 2 < 200_000

    def name(self, column: int) -> str:
        """Name a column in a message."""
        return str(column) if self.names is None else repr(self.names[column])


def check_sample(X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Sample:
    """Check everything but that X and y are finite, which is left to `require_finite`."""
    if y is None:
        raise ValueError("The lasso requires y to be passed, but the target y is None.")
    labels, target = column_labels(X), series_name(y)
    X = X if is_plain(X) else _dense(as_numbers(X, "X", accept_sparse="csr"))
    if len(X) < 2:
        raise ValueError("X has only 1 sample (row): at least 2 are needed.")
    y = _check_vector(y, "y", len(X))
    weights = None
    if sample_weight is not None:
        if isinstance(sample_weight, numbers.Real):
            sample_weight = np.full(len(X), sample_weight)
        shape = np.asarray(sample_weight).shape
        if not shape or shape[1:] not in ((), (1,)):
            raise ValueError("sample_weight must be one-dimensional.")
        weights = _check_vector(sample_weight, "sample_weight", len(X))
        _require_finite(weights, "sample_weight")
        if weights.min() < 0:
            row = int(np.argmax(weights < 0))
            raise ValueError(f"sample_weight is negative in row {row}: {weights[row]:g}.")
        if not weights.any():
            raise ValueError("Every sample_weight is zero: at least 2 rows need a positive weight.")
        if np.count_nonzero(weights) < 2:
            raise ValueError("Only 1 sample has a non-zero sample_weight: at least 2 are needed.")
        if not 1 / WIDEST_RANGE <= weights.max() <= WIDEST_RANGE:
            raise ValueError("sample_weight is too large or too small to use safely: rescale it.")
    codes, group_labels = (None, ()) if groups is None else _check_groups(groups, len(X))
    return Sample(X, y, weights, names_among(labels), labels, codes, group_labels, target)


def check_table(X: Any, names: Sequence[str] | None) -> Any:
    """Return X as a finite float64 matrix, dense or sparse."""
    X = X if is_plain(X) else as_numbers(X, "X", accept_sparse="csr")
    _require_finite_table(X, names)
    return X


def require_finite(sample: Sample) -> None:
    """Name a NaN or an infinity in X or y. Laying out the data finds whether there is one."""
    _require_finite_table(sample.X, sample.names)
    _require_finite(sample.y, "y")


def _dense(X: Any) -> Floats:
    if not sparse.issparse(X):
        return X
    rows, columns = X.shape
    require_memory(
        3 * 8 * rows * columns,
        f"Sparse X is made dense, and a fit on {rows:,} x {columns:,} dense values",
        "Use fewer rows or columns.",
    )
    return X.toarray()


def _require_finite_table(X: Any, names: Sequence[str] | None) -> None:
    if np.isfinite(X.data if sparse.issparse(X) else X).all():
        return
    if sparse.issparse(X):
        entries = X.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        row, column = entries.row[first], entries.col[first]
    else:
        row, column = np.unravel_index(np.argmin(np.isfinite(X)), X.shape)
    name = column if names is None else repr(names[column])
    raise ValueError(f"X contains {_describe(X[row, column])} in row {row}, column {name}.")


def _require_finite(values: Floats, name: str) -> None:
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise ValueError(f"{name} contains {_describe(values[row])} in row {row}.")


def _describe(value: float) -> str:
    return "NaN" if np.isnan(value) else f"infinity ({value})"


def _check_vector(values: Any, name: str, rows: int) -> Floats:
    if not (type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == 1):
        try:
            values = as_numbers(values, name, ensure_2d=False)
        except NotNumbers:
            raise
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} is not an array of numbers: {error}") from error
        values = column_or_1d(values, warn=name == "y")
    _check_length(len(values), name, rows)
    return np.array(values)


def _check_length(length: int, name: str, rows: int) -> None:
    if length != rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: "
            f"X has {rows} rows, but the length of {name} is {length}."
        )


def _check_groups(groups: Any, rows: int) -> tuple[Indices, Sequence[Any]]:
    labels = as_labels(groups)
    if labels.shape[1:] == (1,):
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(f"groups must hold one label for each row, not shape {labels.shape}.")
    _check_length(len(labels), "groups", rows)
    try:
        missing = np.flatnonzero(labels != labels)
        if len(missing):
            raise ValueError(f"groups has a missing label (NaN) in row {missing[0]}.")
        distinct, codes = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise ValueError("groups has missing labels, or labels of mixed types.") from error
    if distinct.dtype.kind == "M":  # or the finer units would become counts of ticks
        distinct = np.datetime_as_string(distinct, "auto")
    return codes, distinct.tolist()


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_amount(value: Any, name: str, may_be_infinite: bool = False) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, (float, numbers.Real))
        or not float(value) >= 0
        or (value == np.inf and not may_be_infinite)
    ):
        raise ValueError(f"{name} must be a finite number that is at least 0, not {value!r}.")
    return float(value)


def check_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def is_integer(value: Any) -> bool:
    return isinstance(value, (int, numbers.Integral)) and not isinstance(value, bool)
