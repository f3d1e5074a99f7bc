from typing import final

from ..design.design import Floats
from .homotopy import QRHomotopy

@final
class RidgeHomotopy(QRHomotopy):
    def take_over(
        self, inverse: Floats, vectors: Floats, largest: float, largest_of_inverse: float
    ) -> None: ...
