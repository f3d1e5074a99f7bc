from ..design.design import Floats, Indices

class Core:
    rounding: float
    def __init__(
        self, gram: Floats, places: Indices, signs: Floats, margins: Floats, by_norm: bool
    ) -> None: ...
    def inflation(
        self, columns: Floats, chosen: Indices, rows: Indices, free: Floats, peaks: Floats
    ) -> Floats: ...
