from ..design.design import Floats, Indices
from ..design.matrix import Matrix
from .precision import ErrorGauge

class QRHomotopy:
    exhausted: bool
    doubtful: bool
    arrived: bool
    position: float
    def __init__(
        self,
        matrix: Matrix,
        *,
        by_norm: bool = False,
        screened: bool = False,
        start: Floats | None = None,
        held: Indices | None = None,
        basis: Floats | None = None,
        log_coefs: bool = False,
        log_directions: bool = False,
        gauge: ErrorGauge | None = None,
    ) -> None: ...
    def save(self) -> Floats: ...
    def take_errors(self) -> Floats: ...
    def take_log(self) -> tuple[Floats, Floats, Floats]: ...
