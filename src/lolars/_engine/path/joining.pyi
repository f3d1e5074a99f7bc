from typing import final

import numpy as np
from numpy.typing import NDArray

from ..design.design import Floats
from ..design.matrix import Matrix
from .homotopy import QRHomotopy
from .qr import ActiveQR

@final
class JoiningHomotopy(QRHomotopy):
    joined: bool
    def take_over(self, full: ActiveQR, latest: float) -> None: ...

def full_factor(matrix: Matrix, columns: NDArray[np.intc], basis: Floats) -> ActiveQR: ...
