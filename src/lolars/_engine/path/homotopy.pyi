from ..design.design import Floats, Indices
from ..design.matrix import Matrix
from ..design.panels import Panels
from .precision import ErrorGauge

class QRHomotopy:
    exhausted: bool
    doubtful: bool
    arrived: bool
    position: float
    steps_left: int
    def __init__(
        self,
        matrix: Matrix,
        *,
        by_norm: bool = False,
        panels: Panels | None = None,
        start: Floats | None = None,
        held: Indices | None = None,
        basis: Floats | None = None,
        log_coefs: bool = False,
        log_directions: bool = False,
        gauge: ErrorGauge | None = None,
        expected: int = 0,
    ) -> None: ...
    def save(self) -> Floats: ...
    def take_errors(self) -> Floats: ...
    def take_log(self) -> tuple[Floats, Floats, Floats]: ...
