from ..design.design import Floats, Indices

class Core:
    size: int
    def __init__(
        self,
        tableau: Floats,
        gram: Floats,
        places: Indices,
        squares: Floats,
        signs: Floats,
        margins: Floats,
        rounding: float,
        by_norm: bool,
    ) -> None: ...
    def inflation(self, lines: Floats, free: Floats, rows: Indices, peaks: Floats) -> Floats: ...
    def inflation_of_data(
        self, columns: Floats, chosen: Indices, free: Floats, rows: Indices, peaks: Floats
    ) -> Floats: ...
