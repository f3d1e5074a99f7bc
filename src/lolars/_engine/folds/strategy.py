"""How to run the folds of a given shape. These choices affect the time, never the answer.

None depends on the number of threads, so that not even the rounding does.
"""

import math
from typing import NamedTuple

from ..design.data import Data
from .qr_folds import fold_seconds, walkers_at_once

_MOST_BLOCKS = 32
_LEAST_TASK_SECONDS = 6e-4
_MOST_TASK_SECONDS = 0.1
_STAGE_BREAKPOINTS = 1_000_000
_LEAST_ANCHOR_BYTES = 6e5


class Strategy(NamedTuple):
    anchored: bool
    """Whether folds depart from anchors, or all take the stable route."""
    in_step: bool
    centred: bool
    largest_anchor: int
    """Beyond this many active columns, all folds change to the stable route."""
    window_knots: int
    stage_knots: int
    block_folds: int
    step_seconds: float
    """A guess at the cost of one fold at one knot."""


def _block(data: Data, step_seconds: float) -> int:
    n, p = data.design.rows, data.design.p
    least = max(n / _MOST_BLOCKS, _LEAST_TASK_SECONDS / (step_seconds * min(n + 1, p + 1, 64)))
    tile = 64 if p <= 512 and n > 512 else 32
    return tile * math.ceil(least / tile)


def choose_strategy(data: Data, may_stop: bool) -> Strategy:
    """Plan for the whole path, or if the folds `may_stop` early, for its first part."""
    n, p = data.design.rows, data.design.p
    knots, stage_knots = min(n, p) + 1, _STAGE_BREAKPOINTS // n
    # As the active columns near the rows in number, a fold has less and less in common with any
    # anchor, and with very many columns each difference is dear.
    very_wide = p >= 400 + (8 if n <= 256 else 16) * n
    if data.grouped or (very_wide and (n < 100 or p >= 60 * n or not may_stop)):
        seconds = fold_seconds(data, knots)
        block = max(round(_LEAST_TASK_SECONDS / seconds), data.n_folds // _MOST_BLOCKS, 1)
        if data.design.screened and data.n_folds >= 12:
            block = max(block, min(walkers_at_once(data), math.ceil(data.n_folds / 2)))
        return Strategy(
            False, False, False, 0, 9 if may_stop else 24, stage_knots, block, seconds / knots
        )

    in_step = n >= max(16 * p, p * p)
    seconds = 2.5e-8 + 1e-9 * p if in_step else 3e-7 + 3e-9 * p
    block = _block(data, seconds)
    window_knots = 4 if in_step and n < 2000 else 6 if n > 200_000 else 9
    anchor_bytes = 8 * p * min(p, n, 400)
    room = max(_LEAST_ANCHOR_BYTES, data.design.columns.nbytes)
    stage_knots = min(
        stage_knots,
        int(_MOST_TASK_SECONDS / (seconds * block)),
        window_knots * max(int(room / anchor_bytes), 2),
    )
    largest = n // 4 if very_wide else p
    return Strategy(True, in_step, not in_step, largest, window_knots, stage_knots, block, seconds)
