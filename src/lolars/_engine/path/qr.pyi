from typing import final

from ..design.design import Floats, Indices
from ..design.matrix import Matrix
from .trace import Signs

@final
class ActiveQR:
    def __init__(
        self, matrix: Matrix, held: Indices | None = None, fixed: int = 0, expected: int = 0
    ) -> None: ...
    def move_to(self, signs: Signs) -> None: ...
    def snapshot(self) -> tuple[Indices, Floats, Floats]: ...
