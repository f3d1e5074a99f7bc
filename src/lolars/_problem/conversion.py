"""Turning arrays, series and data frames of any library into float64, without misreading them."""

import datetime
from collections import Counter, defaultdict
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._engine.design.design import Floats

# NumPy would turn these into counts of ticks, whose unit is an accident, and NaT into -9e18.
_DATES = (datetime.date, datetime.time, np.datetime64)
_DURATIONS = (datetime.timedelta, np.timedelta64)


class NotNumbers(ValueError):
    """A refusal that names its subject and its cause already."""


def is_plain(X: Any) -> bool:
    """Whether X needs no conversion. scikit-learn's checks take as long as a small fit."""
    return type(X) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and X.size > 0


def column_labels(X: Any) -> tuple[Any, ...]:
    """Return a data frame's column labels, which need not be strings. An array has none."""
    if type(X) is np.ndarray:
        return ()
    if nw.dependencies.is_polars_lazyframe(X):
        raise ValueError("The data is a LazyFrame: pass the result of its collect().")
    # Arrow's `columns` are the values. It is the type that is asked, as a frame's column can
    # have any name.
    labels = tuple(
        getattr(X, "column_names" if hasattr(type(X), "column_names") else "columns", ())
    )
    if len(set(labels)) < len(labels):
        label, count = Counter(labels).most_common(1)[0]
        raise ValueError(f"{count} columns have the same name, {label!r}: give each its own.")
    return labels


def names_among(labels: tuple[Any, ...]) -> tuple[str, ...] | None:
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def column_names(X: Any) -> tuple[str, ...] | None:
    return names_among(column_labels(X))


def series_name(values: Any) -> str | None:
    """Return the name of a series, or of a frame's only column."""
    if type(values) is np.ndarray:
        return None
    names = column_labels(values) or (getattr(values, "name", None),)
    return names[0] if len(names) == 1 and isinstance(names[0], str) and names[0] else None


def as_numbers(values: Any, name: str, **settings: Any) -> Any:
    """Return float64 values, with NaN for missing ones. `settings` are `check_array`'s."""
    if (frame := _as_frame(values)) is not None:
        values = _frame_numbers(frame, name)
    elif not sparse.issparse(values):
        values = decoded(values)
        array = np.asarray(values)
        if array.dtype.kind in "mMO":
            _refuse_times(array, name)
        if np.ma.is_masked(values):
            values = values.astype(np.float64).filled(np.nan)
        elif array.dtype.kind in "biuf" and array.ndim == 2:
            values = array
    return check_array(
        values, dtype=np.float64, ensure_all_finite=False, input_name=name, **settings
    )


def as_labels(values: Any) -> Any:
    """Return an array of labels, in which a missing one is None, or unequal to itself."""
    labels = np.asarray(decoded(values))
    if labels.dtype.kind == "U" and not isinstance(values, np.ndarray):
        return np.asarray(values, dtype=object)  # or NaN among strings would become "nan"
    return labels


def decoded(values: Any) -> Any:
    """Expand Arrow's dictionaries. On the way to NumPy their nulls would become some category."""
    if (pa := nw.dependencies.get_pyarrow()) is None:
        return values

    def plain(kind: Any) -> Any:
        return kind.value_type if pa.types.is_dictionary(kind) else kind

    if isinstance(values, pa.RecordBatch):
        values = pa.Table.from_batches([values])
    if isinstance(values, pa.Table):
        return values.cast(pa.schema(field.with_type(plain(field.type)) for field in values.schema))
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values.cast(plain(values.type))
    return values


def _as_frame(values: Any) -> "nw.DataFrame[Any] | None":
    if not column_labels(values):
        return None
    frame = nw.from_native(decoded(values), eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def _frame_numbers(frame: "nw.DataFrame[Any]", name: str) -> Any:
    """Convert the columns type by type: a library finds a common type by casting dates too."""
    native, places = frame.to_native(), defaultdict(list)
    types = native.dtypes if hasattr(type(native), "dtypes") else native.schema.types
    for place, dtype in enumerate(types):
        places[dtype].append(place)
    # SciPy takes every value that is not stored for 0.
    if all(str(getattr(dtype, "fill_value", None)) in ("0", "0.0", "False") for dtype in places):
        return native.sparse.to_coo() if name == "X" else frame.to_numpy()
    if len(places) == 1:
        return _block_numbers(frame, name)
    table = np.empty(frame.shape, order="F")
    for columns in places.values():
        table[:, columns] = _block_numbers(frame[:, columns], name)
    return table


def _block_numbers(block: "nw.DataFrame[Any]", name: str) -> Floats:
    array = block.to_numpy()
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    table = np.empty(array.shape, order="F")
    for place, column in enumerate(block.iter_columns()):
        subject, values = f"Column {block.columns[place]!r} of {name}", array[:, place]
        _refuse_times(values, subject)
        if values.dtype.kind == "c":
            raise NotNumbers(f"{subject} is complex: only real numbers are supported.")
        try:
            table[:, place] = np.where(column.is_null().to_numpy(), np.nan, values.astype(object))
        except (TypeError, ValueError) as error:
            raise NotNumbers(f"{subject} is not numeric: {error}") from error
    return table


def _refuse_times(array: Any, subject: str) -> None:
    if array.ndim == 2:
        for place, column in enumerate(array.T):
            _refuse_times(column, f"Column {place} of {subject}")
        return
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    if any(issubclass(kind, _DURATIONS) for kind in kinds):
        raise NotNumbers(
            f"{subject} holds durations: convert them to numbers in a unit of your choice, such "
            "as days."
        )
    if any(issubclass(kind, _DATES) or kind.__name__ == "Period" for kind in kinds):
        raise NotNumbers(
            f"{subject} holds dates or times: convert them to numbers, such as the days since a "
            "fixed date."
        )
