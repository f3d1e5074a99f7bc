from ..design.design import Floats, Indices

def segment_sums(
    columns: Floats,
    rows: Indices | None,
    log: Floats,
    pairs: Floats,
    inflation: Floats | None = None,
    extremes: Floats | None = None,
) -> Floats: ...
def coefficient_ranges(pairs: Floats, knots: int, p: int) -> Floats: ...
def least_between(sums: Floats, halves: Indices, share: float) -> Floats: ...
def residuals_on(
    columns: Floats, rows: Indices | None, log: Floats, pairs: Floats, share: float
) -> Floats: ...
