from typing import final

from ..design.design import Floats, Indices

@final
class RecordView:
    def __init__(
        self, data: Floats, starts: Indices, rows: Indices, row_starts: Indices
    ) -> None: ...
    def errors_at(self, positions: Floats, out: Floats, slots: Indices) -> None: ...
