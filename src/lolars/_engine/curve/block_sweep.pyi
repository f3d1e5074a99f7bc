from ..design.design import Floats, Indices

def sweep_lines(
    lines: Floats, slots: Indices, mixing: Floats, terms: Floats, way: float, free: Floats
) -> None: ...
def negated_table(
    gram: Floats, places: Indices, columns: Floats, chosen: Indices, out: Floats
) -> None: ...
