from ..design.design import Floats, Indices

class Core:
    rounding: float
    size: int
    def __init__(
        self,
        gram: Floats,
        ridge_roots: Floats,
        places: Indices,
        signs: Floats,
        margins: Floats,
        by_norm: bool,
    ) -> None: ...
    def inflation(self, columns: Floats, rows: Indices, free: Floats, peaks: Floats) -> Floats: ...
