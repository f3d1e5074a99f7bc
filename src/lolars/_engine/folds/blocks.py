"""A block of folds through one stage of the path: the unit of work of threads and clusters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain, pairwise

import numpy as np

from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Floats, new_columns
from ..native.tolerances import ACCURACY
from ..path.qr import ActiveQR
from .anchor import Anchor
from .plan import Stop, Window
from .qr_folds import walk_folds
from .records import RecordedErrors, RecordSet, errors_at
from .rows import advance_rows
from .strategy import Strategy

_FAILED = -1
_NO_SIGNS = np.empty(0)


@dataclass(eq=False)
class WindowBatch:
    parts: list[list[Window]]
    """Consecutive windows. Each part has its own records."""
    route: Strategy
    by_norm: bool
    earlier_stops: Sequence[Stop] = ()

    def __post_init__(self) -> None:
        self.part_knots = [sum(len(window.events) for window in part) for part in self.parts]
        self.knots = sum(self.part_knots)

    @property
    def is_anchored(self) -> bool:
        signs, largest = self.parts[0][0].signs, self.route.largest_anchor
        return self.route.anchored and (
            len(signs) <= largest or int(np.count_nonzero(signs)) <= largest
        )

    def stops(self) -> list[Stop]:
        windows = chain.from_iterable(self.parts)
        weighted = [(window.stop, window.weight) for window in windows if window.weight]
        last = self.parts[-1][-1]
        return weighted if last.weight else [*weighted, (last.stop, 0.0)]


@dataclass(eq=False)
class Block:
    """The state of consecutive folds, and what they gave in the last stage."""

    first: int
    table: Floats | None
    """For each fold on the anchors: λ, the held-out error, and its count of entries in `signs`."""
    signs: Floats
    points: dict[int, Floats | None]
    """The folds on the stable route, and where each is."""
    coefs: Floats | None
    anchored: list[RecordSet] = field(default_factory=list)
    """One batch for each part of the stage."""
    stable: list[RecordSet] = field(default_factory=list)
    """Batches that span the whole stage."""
    limit: float = math.inf
    """Where some fold's precision ran out."""
    unconfirmed: list[int] = field(default_factory=list)
    """Folds whose results from earlier stages the stable route does not confirm."""


def first_blocks(
    data: Data, route: Strategy, unanchored: set[int], with_coefs: bool
) -> list[Block]:
    """Split the folds into blocks, at the empty model."""
    table = np.array([[data.design.ceiling, np.nan, 0.0]]).repeat(data.n_folds, 0)
    for fold in unanchored:
        table[fold, 2] = _FAILED
    blocks = []
    for first in range(0, data.n_folds, route.block_folds):
        folds = range(first, min(first + route.block_folds, data.n_folds))
        stable = sorted(filter(folds.__contains__, unanchored)) if route.anchored else folds
        own = table[first : folds.stop] if route.anchored else None
        coefs = np.zeros((len(folds), data.design.p)) if with_coefs else None
        blocks.append(Block(first, own, _NO_SIGNS, dict.fromkeys(stable), coefs))
    return blocks


def advance_blocks(
    data: Data,
    stage: WindowBatch,
    blocks: list[Block],
    workers: Workers,
    factor: ActiveQR | None = None,
    on_block: Callable[[], None] = lambda: None,
) -> None:
    """Take blocks through a stage. `factor` is a factorisation near the stage's first anchor."""
    anchors, rooms = [], []
    if stage.is_anchored and blocks[0].table is not None:
        anchors = _anchors(data, stage, workers, factor or ActiveQR(data.reduced.matrix))
        rooms = _rooms(stage, len(blocks))

    def advance(index: int) -> None:
        own_rooms = [room[index] for room in rooms]
        _advance_block(data, stage, anchors, own_rooms, blocks[index], workers.check)
        on_block()

    folds = len(blocks) * stage.route.block_folds
    workers.map(advance, range(len(blocks)), folds * stage.knots * stage.route.step_seconds)


def _rooms(stage: WindowBatch, blocks: int) -> list[Floats]:
    """Allocate for each part's records: one a knot, the two ends, and a little more."""
    records = [2 + 1.06 * knots for knots in stage.part_knots]
    sizes = [8 * math.ceil(count * stage.route.block_folds / 4) for count in records]
    memory = new_columns(blocks, sum(sizes))
    return [memory[:, start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]


def _anchors(
    data: Data, stage: WindowBatch, workers: Workers, factor: ActiveQR
) -> list[list[Anchor]]:
    parts = [[Anchor(factor, window, workers.check) for window in part] for part in stage.parts]
    anchors = [anchor for part in parts for anchor in part]
    route, compressed = stage.route, data.compression is not None
    workers.map(
        lambda anchor: anchor.build(data.design.rows, compressed, route.in_step),
        anchors,
        3e-10 * len(anchors) * min(data.design.p, 100) * data.reduced.columns.size,
    )
    return parts


def _advance_block(
    data: Data,
    stage: WindowBatch,
    anchors: list[list[Anchor]],
    rooms: list[Floats],
    block: Block,
    check: Callable[[], None],
) -> None:
    before, coefs, failures = block.table, block.coefs, 0
    block.anchored, block.stable = [], []
    for part, room in zip(anchors, rooms, strict=True):
        assert block.table is not None
        block.table, block.signs, records, starts, failures = advance_rows(
            data.design.matrix,
            data.free,
            data.design.rows,
            part,
            stage.by_norm,
            block.first,
            block.table,
            block.signs,
            coefs,
            room,
        )
        rows = data.fold_rows[block.first : block.first + len(starts) - 1]
        block.anchored.append(RecordSet(records, starts, rows, data.fold_starts[: len(starts)]))
    if before is not None and not anchors:
        block.table, failures = None, len(before)

    def take_stable_route(points: dict[int, Floats | None], stops: list[Stop]) -> RecordSet:
        own = {} if coefs is None else {fold: coefs[fold - block.first] for fold in points}
        walked = walk_folds(data, points, stops, stage.by_norm, own, check)
        block.stable.append(walked.batch)
        block.points.update(walked.points)
        block.limit = min(block.limit, walked.limit)
        return walked.batch

    if block.points:
        take_stable_route(block.points, stage.stops())
    if before is not None and failures > len(block.points):
        failed = block.table is None or block.table[:, 2] == _FAILED
        places = np.flatnonzero(failed & (before[:, 2] != _FAILED))
        for batch in block.anchored:
            batch.withdraw(places)
        if coefs is not None:
            coefs[places] = 0
        points: dict[int, Floats | None] = dict.fromkeys((block.first + places).tolist())
        batch = take_stable_route(points, [*stage.earlier_stops, *stage.stops()])
        block.unconfirmed = _unconfirmed(data, stage, batch, before[places, 1], block.limit)


def _unconfirmed(
    data: Data, stage: WindowBatch, batch: RecordSet, errors: Floats, limit: float
) -> list[int]:
    """Name the folds whose errors at the stage's start differ between the two routes."""
    start = stage.parts[0][0].start
    again = errors_at(RecordedErrors([batch]), start, data.design.rows, Workers())[batch.rows]
    spread = data.design.y_spread / math.sqrt(data.design.rows)
    differ = np.abs(again - errors) > 4 * ACCURACY * (spread + np.abs(errors))
    return [int(fold) for fold in batch.rows[differ | (limit < start)]]
