"""How to run the folds of a given shape. These choices affect the time, never the answer.

None depends on the number of threads, so that not even the rounding does.
"""

import math
from typing import NamedTuple

from .data import Data
from .stable import fold_seconds

_MOST_BLOCKS = 32
_LEAST_TASK_SECONDS = 6e-4
_MOST_TASK_SECONDS = 0.1
_STAGE_BREAKPOINTS = 1_000_000
_LEAST_ANCHOR_BYTES = 4e6


class Route(NamedTuple):
    anchored: bool
    """Whether folds depart from anchors, or all take the stable route."""
    in_step: bool
    centred: bool
    window_knots: int
    stage_knots: int
    block_folds: int
    step_seconds: float
    """A guess at the cost of one fold at one knot."""


def choose_route(data: Data) -> Route:
    n, p = data.design.rows, data.design.p
    knots = min(n, p) + 1
    stage_knots = _STAGE_BREAKPOINTS // n
    # With few rows a QR step is cheap, and a fold soon has little in common with any anchor.
    if data.grouped or (n <= 256 and p >= 400 + 4 * n):
        seconds = fold_seconds(data, knots)
        block = max(math.ceil(_LEAST_TASK_SECONDS / seconds), data.n_folds // _MOST_BLOCKS)
        if data.design.screened and data.n_folds >= 16:
            # Folds share the products that screen their columns.
            block = max(block, math.ceil(data.n_folds / (2 * math.ceil(data.n_folds / 32))))
        return Route(False, False, False, 9, stage_knots, block, seconds / knots)

    in_step = n >= max(16 * p, p * p)
    seconds = 2.5e-8 + 1e-9 * p if in_step else 3e-7 + 3e-9 * p
    block = max(n / _MOST_BLOCKS, _LEAST_TASK_SECONDS / (seconds * min(knots, 64)))
    tile = 64 if p <= 512 and n > 512 else 32
    block = tile * math.ceil(block / tile)
    window_knots = 6 if n > 200_000 or (in_step and n < 2000) else 9
    anchor_bytes = 8 * p * min(p, 400)
    room = max(_LEAST_ANCHOR_BYTES, data.design.columns.nbytes)
    stage_knots = min(
        stage_knots,
        int(_MOST_TASK_SECONDS / (seconds * block)),
        window_knots * max(int(room / anchor_bytes), 2),
    )
    return Route(True, in_step, not in_step, window_knots, stage_knots, block, seconds)
