import numpy as np
from numpy.typing import NDArray

from .design import Floats
from .matrix import Matrix

class Panels:
    def __init__(self, matrix: Matrix) -> None: ...
    def products(self, vectors: Floats) -> tuple[NDArray[np.float32], float]: ...

def row_peaks(matrix: Matrix) -> Floats: ...
