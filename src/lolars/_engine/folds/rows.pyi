from ..design.data import Data
from ..design.design import Floats, Indices
from .anchor import Anchor

def advance_rows(
    data: Data,
    anchors: list[Anchor],
    by_norm: bool,
    rows: Indices,
    table: Floats,
    signs: Floats,
    coefs: Floats | None,
    room: Floats,
) -> tuple[Floats, Floats, Floats, Indices]: ...
