"""What the folds on their own paths borrow from the full fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.once import Once
from ..design.design import Check, Design, Floats
from .joining import full_factor
from .qr import ActiveQR
from .sweep import SweptGram
from .working_set import WorkingSet, is_polished_for_all


@dataclass(eq=False)
class Guide:
    """A point of the full path, whose tableau or factorisation the folds near it share."""

    point: Floats
    position: float | None
    """If a fold may skip the start of its path, the last position at which it may begin."""
    late: SweptGram | None = None
    """A tableau from near the path's end."""

    def __post_init__(self) -> None:
        self._gram, self._factor = Once[SweptGram | None](), Once[ActiveQR]()

    def sharing(self, earlier: "Guide | None") -> "Guide":
        """Take over what an earlier guide has built, if that is at the same point."""
        if earlier is not None and np.array_equal(earlier.point, self.point):
            self._gram, self._factor = earlier._gram, earlier._factor
        return self

    def tableau(self, design: Design, check: Check) -> SweptGram | None:
        def build() -> SweptGram | None:
            full = WorkingSet(design, np.empty(0, np.intp), design.columns[:0])
            late, size = self.late, len(self.point) // 3
            near = late is not None and np.count_nonzero(late.state[2]) < 1.4 * size
            if full.load(self.point, late if near else None, check) is None:
                return None
            if not full.polished and is_polished_for_all(full.gram, design):
                full.polish()
            full.gram.widen(design.p)  # which leaves no pivots pending
            return full.gram

        return self._gram.get(build)

    def factor(self, design: Design) -> ActiveQR:
        columns = self.point[2::3].astype(np.intc)
        return self._factor.get(lambda: full_factor(design.matrix, columns, design.basis))

    def __reduce__(self) -> tuple[Any, ...]:
        return Guide, (self.point, self.position)
