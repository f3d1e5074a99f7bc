from ..design.design import Floats, Indices
from .table import Table

class Hessian:
    size: int
    working_set: Indices
    def __init__(
        self,
        table: Table,
        whole: Table,
        working_set: Indices,
        lasso: float,
        ridge: float,
        by_rows: bool,
    ) -> None: ...
    def share(self, coef: Floats) -> None: ...
