"""Pickles that name only public classes, and so outlast any change to the engine.

An estimator's pickle holds its settings, its data and its plain attributes. The engine's objects
are left out, and are made again by a new fit when something first needs them. `predict` never does.
"""

import copy
import threading
import warnings
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._engine.curve.chunk import CurveChunk
from .._engine.design.design import Floats
from .._engine.folds.records import RecordedErrors, RecordSet, Span
from .._problem.validation import Sample
from .._runtime.public import public
from .._runtime.warnings import LeverageWarning, PrecisionWarning
from .fitted_table import FittedTable

Recipe = dict[str, Any]
"""How to make a fit again, and the model that it must give, as plain data."""

# Public classes, but ones that lean on the engine's objects.
_PARTS = ("curve_", "path_")
# A new fit may differ from the old by this share of y's standard deviation, in its fitted values.
_SAME_FIT = 1e-4
_REFITTING = threading.RLock()


class _Deferring:
    """An object whose pickle may leave attributes to be made again from `_recipe`."""

    _recipe: Recipe | None = None

    def _defers(self, name: str) -> bool:
        raise NotImplementedError

    def _take_from(self, fitted: Any) -> None:
        raise NotImplementedError

    if not TYPE_CHECKING:  # which would then let any name pass

        def __getattr__(self, name):
            if self._defers(name):
                with _REFITTING:
                    if self._defers(name):
                        self._take_from(_fit_again(self._recipe))
            return object.__getattribute__(self, name)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other


class EstimatorState(_Deferring):
    """The base of every estimator. Its `fit` calls `_forget_fit`, and last `_remember_fit`."""

    _deferred: tuple[str, ...] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if _is_private(cls) and cls.__name__ in import_module("lolars").__all__:
            public(cls)

    def _training_sample(self) -> Sample:
        """Return the data as `fit` was given it."""
        raise NotImplementedError

    def _training_table(self) -> FittedTable | Floats:
        """Return what is to be pickled as X."""
        raise NotImplementedError

    def _forget_fit(self) -> None:
        for name in "_recipe", "_deferred":
            vars(self).pop(name, None)

    def _remember_fit(self) -> None:
        state = vars(self)
        sample = vars(self._training_sample()) | {"X": self._training_table()}
        self._recipe = _recipe(type(self), state, sample)
        if state.get("curve_") is not None:
            state["curve_"]._recipe = self._recipe

    def _remember_point(self, x: float) -> None:
        """Note that this is now a copy at another value of the parameter."""
        self._recipe = self._recipe and self._recipe | _outcome(vars(self), x)

    def _defers(self, name: str) -> bool:
        return name in self._deferred

    def _take_from(self, fitted: Any) -> None:
        for name, value in vars(fitted).items():
            vars(self).setdefault(name, value)
        del self._deferred

    def _engine_parts(self) -> list[str]:
        if self._recipe is None:
            return []
        return [
            name
            for name, value in vars(self).items()
            if _is_private(type(value)) or (name in _PARTS and value is not None)
        ]

    def __getstate__(self) -> dict[str, Any]:
        parts = self._engine_parts()
        state = {name: value for name, value in vars(self).items() if name not in parts}
        return state | {"_deferred": (*self._deferred, *parts)} if parts else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Settings that are newer than the pickle have their defaults.
        vars(self).update(vars(_own_class(type(self))()) | state)
        if hasattr(model := state.get("_model"), "survey"):  # the release's
            self._adopt_released(model)

    def _adopt_released(self, model: Any) -> None:
        state = vars(self)
        problem = model.survey.problem
        self._recipe = _recipe(type(self), state, vars(problem.sample))
        self._means: Floats | None = np.average(problem.sample.X, 0, problem.sample.weights)
        self._spread: float = problem.spreads.item(-1) / problem.total_weight**0.5
        if state["_rule"] is None:
            self._remember_point(abs(model.stops[0][0]))
        self._deferred = tuple(self._engine_parts())
        for name in self._deferred:
            del state[name]
        if "relax" in state:
            self.relax_ = 0.0

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Share the engine's objects, which no caller can change, and not fit them again."""
        other = memo[id(self)] = copy.copy(self)
        for name in vars(self).keys() - {*self._engine_parts(), "_recipe"}:
            vars(other)[name] = copy.deepcopy(vars(self)[name], memo)
        return other


class CurveState(_Deferring):
    """The base of `Curve`. A pickle holds its pieces, or else the data to compute them from."""

    parameter: str
    complete: Any

    def _finished_chunks(self) -> list[CurveChunk] | None:
        """Return all the chunks, or None if some are yet to be computed. This never walks."""
        raise NotImplementedError

    def _adopt_chunks(self, chunks: list[CurveChunk], parameter: str, complete: bool) -> None:
        """Become the curve that is made of these chunks, whose `errors` may be absent."""
        raise NotImplementedError

    def _defers(self, name: str) -> bool:
        return vars(self).keys() == {"_recipe"} and not name.startswith("__")

    def _take_from(self, fitted: Any) -> None:
        vars(self).update(vars(fitted.curve_))

    def __getstate__(self) -> dict[str, Any]:
        if self._defers("chunks") or (chunks := self._finished_chunks()) is None:
            return {"recipe": self._recipe}
        return {
            "parameter": self.parameter,
            "complete": self.complete,
            "chunks": [(chunk.turns, chunk.continuous, chunk.pieces) for chunk in chunks],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "recipe" in state:
            self._recipe = state["recipe"]
            return
        parts = state.get("chunks") or map(_released_chunk, state["_stretches"])
        errors: Any = None
        chunks = [CurveChunk(turns, errors, *rest) for turns, *rest in parts]
        self._adopt_chunks(chunks, state["parameter"], state["complete"])


def _released_chunk(stretch: Any) -> tuple[Floats, bool, Any]:
    pieces = stretch._pieces
    if callable(pieces):
        span, *rest = pieces.args
        records = RecordedErrors([RecordSet(*batch) for batch in stretch.errors.batches])
        pieces = partial(records.assemble, Span(*span), *rest)
    return stretch.turns, stretch.continuous, pieces


def _is_private(kind: type) -> bool:
    return kind.__module__.startswith("lolars.")


def _own_class(kind: type) -> Any:
    """Return the estimator that a user's class derives from, whose `fit` saw the data as kept."""
    return next(base for base in kind.__mro__ if base.__module__ == "lolars")


def _recipe(kind: type, state: Mapping[str, Any], sample: Mapping[str, Any]) -> Recipe:
    return {
        "estimator": _own_class(kind),
        "settings": {name: each for name, each in state.items() if "_" not in (name[0], name[-1])},
        "sample": dict(sample),
        **_outcome(state, None),
    }


def _outcome(state: Mapping[str, Any], at: float | None) -> Recipe:
    return {"at": at, "coef": state["coef_"].copy(), "intercept": np.copy(state["intercept_"])}


def _fit_again(recipe: Recipe) -> Any:
    fitted = recipe["estimator"]()
    vars(fitted).update(recipe["settings"])
    try:
        with warnings.catch_warnings():
            for given_before in LeverageWarning, PrecisionWarning:
                warnings.simplefilter("ignore", given_before)
            fitted.fit(**_arguments(recipe["sample"]))
        if recipe["at"] is not None:
            fitted = fitted.at(recipe["at"])
    except ValueError as error:
        raise _another_fit() from error
    X, y = recipe["sample"]["X"], recipe["sample"]["y"]
    change = X @ (fitted.coef_ - recipe["coef"]).T + (fitted.intercept_ - recipe["intercept"])
    if not np.sqrt(np.mean(change**2)) <= _SAME_FIT * (np.std(y) or abs(y[0])):
        raise _another_fit()
    return fitted


def _another_fit() -> ValueError:
    return ValueError(
        "This needs the unpickled model to be fitted again, and the data in its pickle gives "
        "another model: X was changed in place between the fit and the pickling, or this version "
        "of lolars chooses otherwise. Its attributes and predict still hold. Call fit for the rest."
    )


def _arguments(sample: Mapping[str, Any]) -> dict[str, Any]:
    X, y = sample["X"], sample["y"]
    if "classes" in sample:
        y = sample["classes"][y.astype(np.intp)]
    if len(sample["labels"]) or sample.get("target") is not None:
        import pandas as pd

        if len(sample["labels"]):
            X = pd.DataFrame(X, columns=list(sample["labels"]), copy=False)
        y = pd.Series(y, name=sample.get("target"))
    arguments = {"X": X, "y": y, "sample_weight": sample["weights"]}
    if sample["groups"] is not None:
        arguments["groups"] = np.fromiter(sample["group_labels"], object)[sample["groups"]]
    return arguments
