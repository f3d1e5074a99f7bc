from typing import final

import numpy as np
from numpy.typing import NDArray

from ..design.design import Floats
from ..design.matrix import Matrix
from .homotopy import QRHomotopy

@final
class RidgeHomotopy(QRHomotopy):
    def take_over(
        self, inverse: Floats, vectors: Floats, largest: float, largest_of_inverse: float
    ) -> None: ...

def implied_pairs(
    matrix: Matrix, signs: NDArray[np.int8], residual: Floats, penalty: float
) -> Floats: ...
