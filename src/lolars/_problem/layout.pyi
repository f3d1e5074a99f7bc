from .._engine.design.design import Floats, Indices
from .._runtime.workers import Workers

def weighted_columns(
    X: Floats, y: Floats, weights: Floats | None, centred: bool, workers: Workers
) -> tuple[Floats, Floats, Floats, list[int]]: ...
def penalised_columns(
    columns: Floats,
    norm: Floats,
    noise: Floats,
    units: Floats | None,
    factors: Floats | None,
    ridge: float,
    positive: bool,
) -> tuple[Indices, Floats, Floats, float]: ...
def project_out(columns: Floats, basis: Floats) -> tuple[Floats, Floats]: ...
