"""A block of folds through one stage of the path: the unit of work of threads and clusters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .anchor import window_view
from .data import Data
from .design import Floats
from .kernels import ACCURACY, compiled
from .plan import Stop, Window
from .records import Batch, RecordedErrors
from .route import Route
from .stable import walk_folds
from .workers import Workers

_FAILED = -1


@dataclass(frozen=True, eq=False)
class Stage:
    windows: list[Window]
    route: Route
    by_norm: bool
    earlier_stops: Sequence[Stop] = ()

    @property
    def knots(self) -> int:
        return sum(len(window.events) + 1 for window in self.windows)

    def stops(self) -> list[Stop]:
        weighted = [(window.stop, window.weight) for window in self.windows if window.weight]
        return weighted if self.windows[-1].weight else [*weighted, (self.windows[-1].stop, 0.0)]


@dataclass(frozen=True, eq=False)
class Block:
    """The state of consecutive folds between stages."""

    first: int
    table: Floats | None
    """For each fold on the anchors: λ, the held-out error, and its count of entries in `signs`."""
    signs: Floats
    points: dict[int, Floats | None]
    """The folds on the stable route, and where each is."""
    coefs: Floats | None


@dataclass(eq=False)
class Outcome:
    block: Block
    batches: list[Batch] = field(default_factory=list)
    limit: float = math.inf
    """Where some fold's precision ran out."""
    disowned: list[int] = field(default_factory=list)
    """Folds whose results from earlier stages the stable route does not confirm."""


def first_blocks(data: Data, route: Route, unanchored: set[int], with_coefs: bool) -> list[Block]:
    """Split the folds into blocks, at the empty model."""
    blocks = []
    for first in range(0, data.n_folds, route.block_folds):
        folds = range(first, min(first + route.block_folds, data.n_folds))
        table, stable = None, list(folds) if not route.anchored else []
        if route.anchored:
            stable = sorted(fold for fold in unanchored if fold in folds)
            table = np.empty((len(folds), 3))
            table[:] = data.design.ceiling, np.nan, 0
            for fold in stable:
                table[fold - first, 2] = _FAILED
        coefs = np.zeros((len(folds), data.design.p)) if with_coefs else None
        blocks.append(Block(first, table, np.empty(0), dict.fromkeys(stable), coefs))
    return blocks


def advance_blocks(
    data: Data,
    stage: Stage,
    blocks: list[Block],
    workers: Workers,
    factor: Any = None,
    on_block: Callable[[], None] = lambda: None,
) -> list[Outcome]:
    """Take blocks through a stage. `factor` is a factorisation near the stage's first anchor."""
    views = _views(data, stage, workers, factor) if stage.route.anchored else []

    def advance(block: Block) -> Outcome:
        outcome = _advance_block(data, stage, views, block, workers)
        on_block()
        return outcome

    folds = len(blocks) * stage.route.block_folds
    return workers.map(advance, blocks, folds * stage.knots * stage.route.step_seconds)


def _views(data: Data, stage: Stage, workers: Workers, factor: Any) -> list[Any]:
    design = data.reduced
    factor = factor or compiled.Factor(design.matrix)
    snapshots = []
    for window in stage.windows:
        factor.move_to(window.signs)
        snapshots.append((window, factor.snapshot()))
    size = sum(len(snapshot[0]) + 16 for _, snapshot in snapshots)
    return workers.map(
        lambda pair: window_view(design, *pair, data.design.rows, stage.route.in_step),
        snapshots,
        2e-10 * size * design.columns.size,
    )


def _advance_block(
    data: Data, stage: Stage, views: list[Any], block: Block, workers: Workers
) -> Outcome:
    # A cluster may run a task twice, so the block that came in is left as it was.
    coefs = None if block.coefs is None else block.coefs.copy()
    outcome = Outcome(replace(block, coefs=coefs, points={}))
    failed: list[int] = []
    if block.table is not None:
        table, signs, records, starts = compiled.advance_rows(
            data.design.matrix,
            data.free,
            data.design.rows,
            views,
            stage.by_norm,
            block.first,
            block.table,
            block.signs,
            coefs,
        )
        rows = data.fold_rows[block.first : block.first + len(table)]
        outcome.batches.append(Batch(records, starts, rows, data.fold_starts[: len(table) + 1]))
        outcome.block = replace(outcome.block, table=table, signs=signs)
        failed = rows[(table[:, 2] == _FAILED) & (block.table[:, 2] != _FAILED)].tolist()

    def take_stable_route(points: dict[int, Floats | None], stops: list[Stop]) -> Batch:
        own = {} if coefs is None else {fold: coefs[fold - block.first] for fold in points}
        walked = walk_folds(data, points, stops, stage.by_norm, own, workers.check)
        outcome.batches.append(walked.batch)
        outcome.block.points.update(walked.points)
        outcome.limit = min(outcome.limit, walked.limit)
        return walked.batch

    if block.points:
        take_stable_route(block.points, stage.stops())
    if failed:
        assert block.table is not None
        places = np.subtract(failed, block.first)
        if coefs is not None:
            coefs[places] = 0
        batch = take_stable_route(dict.fromkeys(failed), [*stage.earlier_stops, *stage.stops()])
        outcome.disowned = _unconfirmed(data, stage, batch, block.table[places, 1], outcome.limit)
    return outcome


def _unconfirmed(data: Data, stage: Stage, batch: Batch, errors: Floats, limit: float) -> list[int]:
    """Name the folds whose errors at the stage's start differ between the two routes."""
    start = stage.windows[0].start
    again = np.empty((data.design.rows, 1))
    RecordedErrors([batch]).fill(np.array([start]), again, np.zeros(1, np.intp))
    spread = data.design.y_norm / math.sqrt(data.design.rows)
    differ = np.abs(again[batch.rows, 0] - errors) > 4 * ACCURACY * (spread + np.abs(errors))
    return [int(fold) for fold in batch.rows[differ | (limit < start)]]
