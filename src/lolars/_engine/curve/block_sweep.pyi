from ..design.design import Floats, Indices

def take_pivots(
    lines: Floats, slots: Indices, way: float, turns: Floats
) -> tuple[Floats, Floats] | None: ...
def sweep_lines(
    lines: Floats, slots: Indices, mixing: Floats, terms: Floats, way: float, free: Floats
) -> None: ...
def negated_table(
    gram: Floats, places: Indices, columns: Floats, chosen: Indices, out: Floats
) -> None: ...
