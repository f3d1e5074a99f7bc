"""Blocks of folds through a batch of windows: the unit of work of threads and clusters."""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, Indices
from ..design.gram_rows import GramRows
from ..native.memory import new_columns
from ..path.qr import ActiveQR
from .anchor import Anchor
from .plan import Window
from .records import RecordSet
from .rows import advance_rows

PENALTY, ERROR, COUNT, OFFSET = range(4)  # the rows of a block's table
_PART_KINKS = 12_000  # enough to be worth a call from Python


class Gram(enum.Enum):
    """How much of the Gram matrix some anchors are worth."""

    NONE = enum.auto()
    ROWS = enum.auto()
    WHOLE = enum.auto()


@dataclass(eq=False)
class WindowBatch:
    """The work between two cuts. With no windows, each fold walks its own path."""

    first: int
    last: int
    seconds: float
    """A guess at the cost of one fold in one cell."""
    windows: list[Window] = field(default_factory=list)
    in_step: bool = False
    anchor_seconds: float = 0.0
    gram: Gram = Gram.NONE
    anchors: list[Anchor] = field(default_factory=list)
    """One for each window, once they are built."""

    def around(self, first: int, last: int) -> "WindowBatch":
        """Keep the windows that overlap the cells between two cuts."""
        low = sum(window.last <= first for window in self.windows)
        high = sum(window.first < last for window in self.windows)
        windows, anchors = self.windows[low:high], self.anchors[low:high]
        first, last = windows[0].first, windows[-1].last
        return replace(self, first=first, last=last, windows=windows, anchors=anchors)

    def parts(self, folds: int) -> list[slice]:
        """Divide the windows into runs, each of which has its own records."""
        edges, kinks = [0], 0
        for index, window in enumerate(self.windows):
            if kinks >= _PART_KINKS:
                edges, kinks = [*edges, index], 0
            kinks += folds * len(window.events)
        return [slice(*pair) for pair in pairwise([*edges, len(self.windows)])]

    def build(
        self, data: Data, workers: Workers, factor: ActiveQR, known: GramRows | None = None
    ) -> GramRows | None:
        """Make the anchors. `factor` is a factorisation near the first.

        Takes and returns the rows of the Gram matrix that the next batch may use again.
        """
        anchors = [Anchor(factor, window, workers.check) for window in self.windows]
        design, seconds = data.reduced, len(anchors) * self.anchor_seconds
        given = data.design.rows, data.compression is not None
        if self.gram is not Gram.ROWS:
            gram = GramRows.of_all(design.gram(workers.check)) if self.gram is Gram.WHOLE else None

            def build(anchor: Anchor) -> None:
                anchor.lay_out(*given, gram)
                anchor.finish(self.in_step, gram)

            workers.map(build, anchors, seconds)
            self.anchors = anchors
            return None
        active = np.any([window.signs for window in self.windows], axis=0).nonzero()[0]
        known = (known or GramRows.of_none(design)).including(design, active, workers)
        workers.map(lambda anchor: anchor.lay_out(*given, known), anchors, seconds / 4)
        wanted = np.unique(np.concatenate([active, *(anchor.wanted() for anchor in anchors)]))
        known = known.including(design, wanted.astype(np.intp), workers)
        workers.map(lambda anchor: anchor.finish(self.in_step, known), anchors, seconds / 4)
        self.anchors = anchors
        return known


class Block(NamedTuple):
    """Some folds at one cut, as `advance_rows` has them, and their records up to there."""

    folds: Indices
    table: Floats
    signs: Floats
    coefs: Floats | None
    records: Sequence[RecordSet] = ()
    """One set for each part of the batch."""


def advance_blocks(
    batch: WindowBatch,
    parts: list[slice],
    by_norm: bool,
    data: Data,
    blocks: Sequence[Block],
    workers: Workers,
    on_block: Callable[[Block], None] = lambda _: None,
) -> list[Block]:
    """Take blocks through a batch. What came in is left as it was."""
    if not batch.anchors:
        batch.build(data, workers, ActiveQR(data.reduced.matrix))
    # A fold has a record for each knot, two for the ends, and a few more.
    counts = [2 + 1.06 * sum(len(window.events) for window in batch.windows[p]) for p in parts]
    sizes = [8 * math.ceil(count * len(blocks[0].folds) / 4) for count in counts]
    memory = new_columns(len(blocks), sum(sizes))

    def advance(index: int) -> Block:
        folds, table, signs, coefs, _ = blocks[index]
        coefs, sets = None if coefs is None else coefs.copy(), []
        for part, (low, high) in zip(parts, pairwise(accumulate(sizes, initial=0)), strict=True):
            table, signs, records, starts = advance_rows(
                data,
                batch.anchors[part],
                by_norm,
                folds,
                table,
                signs,
                coefs,
                memory[index, low:high],
            )
            sets.append(RecordSet(records, starts, folds, data.fold_starts[: len(starts)]))
        block = Block(folds, table, signs, coefs, sets)
        on_block(block)
        return block

    seconds = len(blocks) * len(blocks[0].folds) * (batch.last - batch.first + 1) * batch.seconds
    return workers.map(advance, range(len(blocks)), seconds)
