"""What `load` returns: a model that predicts, with none of the data or the engine behind it."""

from collections.abc import Callable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._problem.conversion import as_numbers, column_labels
from .._problem.validation import check_table
from .._runtime.public import public
from .columns import UNSEEN, Column, Feature, encode
from .model_file import ModelFile, dump_model, parse_model

_MOST_NAMED = 10


@public
class SavedModel:
    """A model from a file.

    Its methods take a data frame, whose columns they find by name and whose categories they code as
    the fit did, or a matrix with a column for each of `feature_names_in_`.

    Attributes
    ----------
    coef_, intercept_, classes_, n_features_in_, feature_names_in_
        As the estimator had them.
    """

    def __init__(self, file: ModelFile) -> None:
        self._file = file
        self.coef_ = np.array([each.coef for each in file.equations])
        self.intercept_: Any = np.array([each.intercept for each in file.equations])
        self.n_features_in_ = self.coef_.shape[1]
        if file.named:
            self.feature_names_in_ = np.array([each.name for each in file.features], dtype=object)
        if file.classes is not None:
            self.classes_ = np.array(file.classes)
        elif len(file.equations) == 1:
            self.coef_, self.intercept_ = self.coef_[0], self.intercept_.item()

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the target, or each target, or the more probable class."""
        linear = self._file.linear_predictors(self._features(X))
        if self._file.classes is not None:
            return self.classes_[(linear[:, 0] > 0).astype(np.intp)]
        return linear if linear.shape[1] > 1 else linear[:, 0]

    @property
    def predict_interval(self) -> Callable[..., np.ndarray]:
        """`predict_interval(X, level=0.9)`: bounds, len(X) x 2, or len(X) x targets x 2."""
        if not self._file.has_folds:
            raise AttributeError("This model has no predict_interval: its file holds no folds.")
        return self._predict_interval

    def _predict_interval(self, X: ArrayLike, level: float = 0.9) -> np.ndarray:
        features = self._features(X)
        self._file.linear_predictors(features)  # for its warning
        bounds = self._file.intervals(features, level)
        return bounds if bounds.shape[1] > 1 else bounds[:, 0]

    @property
    def predict_proba(self) -> Callable[[ArrayLike], np.ndarray]:
        """`predict_proba(X)`: the probability of each of `classes_`, len(X) x 2."""
        if self._file.classes is None:
            raise AttributeError("This model has no predict_proba: it is not a classifier.")
        return self._predict_proba

    def _predict_proba(self, X: ArrayLike) -> np.ndarray:
        return np.asarray(expit(self._file.linear_predictors(self._features(X)) * [-1, 1]))

    def _features(self, X: Any) -> Any:
        file, labels = self._file, column_labels(X)
        names = [feature.name for feature in file.features]
        if file.named and any(isinstance(label, str) for label in labels):
            columns = file.columns
            if set(names) <= set(labels):  # its categories, if any, are coded already
                columns = [
                    Column(each.name, (Feature(each.name, each.mean),)) for each in file.features
                ]
            X = _code(file, columns, nw.from_native(X, eager_only=True), labels)
        X = check_table(X, names if file.named else None)
        if X.shape[1] != len(names):
            raise ValueError(
                f"X has {X.shape[1]} columns, but the model has {len(names)} features."
            )
        return X

    def __getstate__(self) -> bytes:
        return dump_model(self._file)

    def __setstate__(self, state: bytes) -> None:
        SavedModel.__init__(self, parse_model(state, "in the pickle"))

    def __repr__(self) -> str:
        targets = _listed([each.target for each in self._file.equations])
        return f"<SavedModel: {targets} from {self.n_features_in_:,} features>"


def _code(file: ModelFile, columns: Sequence[Column], frame: Any, labels: Sequence[Any]) -> Any:
    places = _find(columns, labels)
    numeric = [column.name for column in columns if column.levels is None]
    values = {}
    if numeric:
        numbers = np.array(
            as_numbers(frame[:, [places[name] for name in numeric]].to_native(), "X")
        )
        sentinels = [key for key in map(_loosely, file.missing_words) if isinstance(key, float)]
        numbers[np.isin(numbers, sentinels)] = np.nan
        values = dict(zip(numeric, numbers.T, strict=True))
    for column in columns:
        if column.levels is not None:
            values[column.name] = _levels(file, column, frame[:, places[column.name]])
        if file.missing != "mean" and (gaps := np.isnan(values[column.name])).any():
            hint = ' If that was a level such as "NA", read it as text.' if column.levels else ""
            raise ValueError(
                f"X has a missing value (NaN) in row {gaps.argmax()}, column {column.name!r}.{hint}"
            )
    return encode(columns, [values[column.name] for column in columns], len(frame))


def _find(columns: Sequence[Column], labels: Sequence[Any]) -> dict[str, int]:
    """Match names as they are, or but for the spaces that the command takes out of a header."""
    places = {" ".join(str(label).split()): place for place, label in enumerate(labels)}
    places |= {label: place for place, label in enumerate(labels)}
    if absent := [column.name for column in columns if column.name not in places]:
        raise ValueError(f"X lacks these of the model's columns: {_listed(absent)}.")
    return places


def _levels(file: ModelFile, column: Column, series: Any) -> np.ndarray:
    """Return level codes, with NaN for a missing value."""
    labels = [
        "" if is_null else " ".join(str(value).split())
        for value, is_null in zip(series.to_list(), series.is_null().to_list(), strict=True)
    ]
    codes = column.codes(labels, _loosely) | dict.fromkeys(["", "?", *file.missing_words], np.nan)
    values = np.array([codes[label] for label in labels])
    if (unseen := values == UNSEEN).any():
        row = int(unseen.argmax())
        raise ValueError(
            f"X has {labels[row]!r} in row {row}, column {column.name!r}, a category that the fit "
            f"never saw. It knows {_listed(column.levels or ())}."
        )
    return values


def _loosely(label: str) -> str | float:
    """Return what a level keeps in a data frame: 020 becomes 20, and true becomes True."""
    try:
        return number if abs(number := float(label)) < 2**53 else label.casefold()
    except ValueError:
        return label.casefold()


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(map(repr, names[:_MOST_NAMED])) + (f" and {more:,} more" if more > 0 else "")
