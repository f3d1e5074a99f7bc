from ..design.design import Floats, Indices
from .hessian import Hessian

class Block:
    def __init__(self, hessian: Hessian, count: int, capacity: int, patience: int) -> None: ...
    def solve(
        self,
        rows: Indices,
        starts: Indices,
        coefs: Floats,
        residuals: Floats,
        held_fits: Floats,
        slacks: Floats,
        alone: bool,
    ) -> None: ...
