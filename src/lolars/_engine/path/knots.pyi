from ..design.design import Floats

def point_on_path(
    log: Floats, pairs: Floats, norms: Floats, position: float, by_norm: bool
) -> tuple[Floats, float, float, int]: ...
