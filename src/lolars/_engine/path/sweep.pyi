from typing import final

from ..design.design import Floats, Indices
from ..design.matrix import Matrix
from .swept_matrix import SweptMatrix

@final
class SweptGram(SweptMatrix):
    penalty: float
    end_penalty: float
    rank: int
    def __init__(self, matrix: Matrix, capacity: int, rank: int) -> None: ...
    @property
    def state(self) -> Floats: ...
    def set_signs(self, slots: Indices, signs: Floats) -> bool: ...
    def walk(
        self, stop: float, by_norm: bool, steps: int
    ) -> tuple[Floats, Floats, Floats, Floats, bool]: ...

def active_pairs(columns: Indices, coefs: Floats, signs: Floats) -> Floats: ...
def sags(penalties: Floats, coefs: Floats, correlations: Floats, posts: Indices) -> Floats: ...
