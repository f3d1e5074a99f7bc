from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class ErrorGauge:
    def __init__(
        self, dimension: int, fetch: Callable[[], tuple[_Floats, _Floats, float]]
    ) -> None: ...
