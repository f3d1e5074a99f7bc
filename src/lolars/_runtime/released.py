"""Opening the pickles of release 0.1.0, which name that release's private modules and classes.

Each private class has a stand-in that only holds what the pickle gives it. The public classes take
what they need from those, and an estimator is fitted again from the data among them.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, Self

_PUBLIC = {
    "_curve": "Curve",
    "_estimators": "LassoALO LassoLOO",
    "_path": "Event Path Solution",
    "_verification": "Verification",
    "_warnings": "LeverageWarning PrecisionWarning",
}
_OBJECTS = {
    "_engine.approximate": "Approximation",
    "_engine.compression": "Compression",
    "_engine.data": "Data",
    "_engine.design": "Design",
    "_engine.records": "RecordedErrors",
    "_engine.stretch": "Stretch",
    "_engine.sweep": "Ending",
    "_fold_models": "FoldModels",
    "_model": "Model",
    "_options": "Options",
    "_problem": "BackMap Problem",
    "_selection": "Rule",
    "_survey": "Survey",
    "_validation": "Sample",
}
_TUPLES = {
    "_engine.approximate": "Point",
    "_engine.records": "Batch Span",
    "_engine.trace": "Trace",
    "_path": "_Entries",
}
# These names are packages now, each of which takes its `__getattr__` from `old_classes`.
_PACKAGES = {"_engine.design", "_estimators", "_problem"}


class _Object:
    COMPLETE = EARLY_EXIT = PRECISION = None  # some Pythons pickle an enum's member by name

    def __init__(self, *fields: object) -> None:
        pass

    def assemble(self) -> None:
        """Is named by a curve whose pieces were yet to be added up."""


class _Tuple(tuple[Any, ...]):
    def __new__(cls, *fields: object) -> Self:
        return super().__new__(cls, fields)


def old_classes(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of one of the release's modules."""
    home = module.partition(".")[2]

    def find(name: str) -> Any:
        if name in _PUBLIC.get(home, "").split():
            return getattr(import_module("lolars"), name)
        for homes, stand_in in (_OBJECTS, _Object), (_TUPLES, _Tuple):
            if name in homes.get(home, "").split():
                return stand_in
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def add_old_modules() -> None:
    for home in {*_PUBLIC, *_OBJECTS, *_TUPLES} - _PACKAGES:
        module = sys.modules[f"lolars.{home}"] = ModuleType(f"lolars.{home}")
        vars(module)["__getattr__"] = old_classes(module.__name__)
