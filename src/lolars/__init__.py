"""Tune the lasso by exact leave-one-out cross-validation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._runtime.released import add_old_modules

if TYPE_CHECKING:
    from ._estimators.alo import LassoALO as LassoALO
    from ._estimators.elastic_net import ElasticNetLOO as ElasticNetLOO
    from ._estimators.gcv import LassoGCV as LassoGCV
    from ._estimators.lasso import LassoLOO as LassoLOO
    from ._estimators.logistic import LogisticLOO as LogisticLOO
    from ._problem.path import Path as Path
    from ._problem.path import lasso_path as lasso_path
    from ._results.curve import Curve as Curve
    from ._results.saving import load as load
    from ._results.saving import save as save
    from ._runtime.warnings import ExtrapolationWarning as ExtrapolationWarning
    from ._runtime.warnings import LeverageWarning as LeverageWarning
    from ._runtime.warnings import PrecisionWarning as PrecisionWarning
    from ._runtime.warnings import SlowFitWarning as SlowFitWarning

__version__ = "0.1.0"

# Names load on first use: importing scikit-learn takes a second, which `lolars --help` must not.
_HOMES = {
    "Curve": "._results.curve",
    "ElasticNetLOO": "._estimators.elastic_net",
    "ExtrapolationWarning": "._runtime.warnings",
    "LassoALO": "._estimators.alo",
    "LassoGCV": "._estimators.gcv",
    "LassoLOO": "._estimators.lasso",
    "LeverageWarning": "._runtime.warnings",
    "LogisticLOO": "._estimators.logistic",
    "Path": "._problem.path",
    "PrecisionWarning": "._runtime.warnings",
    "SlowFitWarning": "._runtime.warnings",
    "lasso_path": "._problem.path",
    "load": "._results.saving",
    "save": "._results.saving",
}
__all__ = list(_HOMES)
# What methods return. Nobody needs to import these, but their pickles find them here.
_HOMES |= {
    "Event": "._problem.path",
    "Nested": "._results.nested",
    "SavedModel": "._results.saved_model",
    "Solution": "._problem.path",
    "Verification": "._results.verification",
}

add_old_modules()


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "plot", "__version__"]
