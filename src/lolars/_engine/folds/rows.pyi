from ..design.design import Floats, Indices
from ..design.matrix import Matrix
from .anchor import Anchor

def advance_rows(
    matrix: Matrix,
    free: Floats,
    n_rows: int,
    fixed: int,
    anchors: list[Anchor],
    by_norm: bool,
    rows: Indices,
    table: Floats,
    signs: Floats,
    coefs: Floats | None,
    room: Floats,
) -> tuple[Floats, Floats, Floats, Indices]: ...
