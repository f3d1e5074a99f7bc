"""Rows of the Gram matrix for those few columns of wide data that anchors use."""

from typing import NamedTuple

import numpy as np

from ..._runtime.workers import Workers, even_parts
from .design import SECONDS_PER_PRODUCT, Design, Floats, Indices


class GramRows(NamedTuple):
    rows: Floats
    places: Indices
    """Each column's row, or −1."""

    @classmethod
    def of_all(cls, gram: Floats) -> "GramRows":
        return cls(gram, np.arange(len(gram)))

    @classmethod
    def of_none(cls, design: Design) -> "GramRows":
        return cls(np.empty((0, design.p)), np.full(design.p, -1))

    def including(self, design: Design, columns: Indices, workers: Workers) -> "GramRows":
        """Add the rows of some distinct columns. If room runs out, all other rows are forgotten.

        Rows that are in use are never overwritten, so this one stays sound.
        """
        rows, places = self.rows, self.places.copy()
        if not len(new := columns[places[columns] < 0]):
            return self
        if (used := int(places.max()) + 1) + len(new) > len(rows):
            kept = columns[places[columns] >= 0]
            rows, used = np.empty((max(len(columns), design.rows // 2), design.p)), len(kept)
            rows[:used], places[:] = self.rows[places[kept]], -1
            places[kept] = np.arange(used)
        places[new] = np.arange(used, used + len(new))
        chosen, target = design.columns[new], rows[used : used + len(new)]
        seconds = chosen.size * design.p * SECONDS_PER_PRODUCT

        def multiply(some: slice) -> None:
            workers.check()
            np.matmul(chosen, design.columns[some].T, out=target[:, some])

        workers.map(multiply, even_parts(design.p, seconds), seconds)
        return GramRows(rows, places)
