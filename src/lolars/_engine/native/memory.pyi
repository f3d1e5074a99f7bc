import numpy as np
from numpy.typing import NDArray

def new_columns(count: int, rows: int) -> NDArray[np.float64]: ...
