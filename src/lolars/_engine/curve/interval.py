"""A run of cells of a lazy curve, and what is known there."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..design.design import Floats
from ..folds.records import Part
from .chunk import CurveChunk


@dataclass(eq=False)
class Interval:
    """Cells between two cuts, in all of which the same folds have been walked."""

    first: int
    last: int
    walked: NDArray[np.bool_]
    floor: Floats
    """In each cell, from some or all of those folds and the other rows' plain residuals."""
    parts: list[Part] = field(default_factory=list)
    chunks: list[CurveChunk] | None = None
    """Once all have been."""

    def floor_in(self, first: int, last: int) -> Floats:
        return self.floor[first - self.first : last - self.first]

    def within(self, first: int, last: int) -> "Interval":
        parts = [part for part in self.parts if part.first < last and part.last > first]
        return Interval(first, last, self.walked, self.floor_in(first, last), parts)
