from typing import final

from ..design.matrix import Matrix
from .homotopy import QRHomotopy

@final
class Screen:
    def __init__(self, matrix: Matrix, spare: int) -> None: ...

def advance_paths(
    paths: list[QRHomotopy], screen: Screen | None, stop: float, steps: int
) -> None: ...
