from typing import final

import numpy as np
from numpy.typing import NDArray

from ..design.design import Floats
from ..folds.error_paths import RecordView

@final
class Assembly:
    def __init__(
        self, batches: list[RecordView], start: float, stop: float, begin: float, last: float
    ) -> None: ...
    def collect(self) -> NDArray[np.uint64]: ...
    def sweep(
        self, keys: NDArray[np.uint64], scale: float, keep_pieces: bool
    ) -> tuple[Floats, Floats | None]: ...
