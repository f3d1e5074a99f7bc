import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def add_combinations(columns: _Floats, factors: _Floats, out: _Floats) -> None: ...
def add_correlations(columns: _Floats, vectors: _Floats, out: _Floats) -> None: ...
