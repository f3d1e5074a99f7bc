"""Tune the lasso by exact leave-one-out cross-validation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._curve import Curve
    from ._estimators import LassoALO, LassoLOO
    from ._path import Path, lasso_path
    from ._warnings import LeverageWarning, PrecisionWarning

__version__ = "0.1.0"
__all__ = [
    "Curve",
    "LassoALO",
    "LassoLOO",
    "LeverageWarning",
    "Path",
    "PrecisionWarning",
    "lasso_path",
]

# Names load on first use: importing scikit-learn takes a second, which `lolars --help` must not.
_HOMES = {
    "Curve": "._curve",
    "LassoALO": "._estimators",
    "LassoLOO": "._estimators",
    "LeverageWarning": "._warnings",
    "Path": "._path",
    "PrecisionWarning": "._warnings",
    "lasso_path": "._path",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "plot", "__version__"]
