"""The kernels under their former names. Import them from their own modules instead."""

from importlib import import_module
from typing import Any

from ..native import AVAILABLE as AVAILABLE
from ..native import BUILD as BUILD
from ..native.tolerances import ACCURACY as ACCURACY
from ..native.tolerances import ROUNDING as ROUNDING
from ..native.tolerances import TIE as TIE
from ..native.tolerances import WIDEST_RANGE as WIDEST_RANGE

_RENAMED = {
    "Factor": "ActiveQR",
    "Walker": "QRHomotopy",
    "advance_walkers": "advance_paths",
    "Records": "RecordView",
}
_MODULES = {
    "_engine.native.memory": "new_columns",
    "_engine.design.matrix": "Matrix",
    "_engine.design.gram": "thin_gram cholesky",
    "_engine.path.qr": "Factor",
    "_engine.path.homotopy": "Walker",
    "_engine.path.screen": "Screen advance_walkers",
    "_engine.path.knots": "point_on_path",
    "_engine.folds.anchor": "Anchor",
    "_engine.folds.rows": "advance_rows",
    "_engine.folds.error_paths": "Records",
    "_engine.curve.assembly": "Assembly",
    "_engine.curve.pieces": "turning_points locate_piece evaluate_pieces lowest_turn local_minima",
    "_engine.curve.leverages": "pass_knots approximate_pieces approximate_errors",
    "_problem.layout": "weighted_columns penalised_columns project_out",
}


class _Compiled:
    def __getattr__(self, name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names.split():
                found = getattr(import_module(f"lolars.{module}"), _RENAMED.get(name, name))
                setattr(self, name, found)
                return found
        raise AttributeError(name)


compiled: Any = _Compiled()
