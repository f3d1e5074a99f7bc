"""What the exact and the approximate curve share: a walk in order, and its early exit."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ..._runtime.progress import Progress
from ..._runtime.workers import Workers
from ..design.data import Data
from ..native.tolerances import TIE
from ..path.tracer import Tracer
from .chunk import CurveChunk


class Ending(enum.Enum):
    COMPLETE = enum.auto()
    EARLY_EXIT = enum.auto()
    PRECISION = enum.auto()


class CurveBuilder(ABC):
    """One pass along the curve from the empty model. The curve is `scale` times Σ e_i²."""

    tracer: Tracer

    def __init__(
        self,
        data: Data,
        scale: float,
        early_exit: float | None,
        workers: Workers,
        progress: Progress,
    ) -> None:
        self.data, self.scale, self.early_exit = data, scale, early_exit
        self.workers, self.progress = workers, progress
        self.ending = Ending.COMPLETE
        self.nears_exit = False
        """Whether the last chunk ended on the way up to an early exit."""

    @abstractmethod
    def _chunks(self) -> Iterator[CurveChunk]:
        """Yield the whole curve, and set `ending` if precision runs out."""

    def __iter__(self) -> Iterator[CurveChunk]:
        if self.early_exit is None:
            yield from self._chunks()
            return
        least, last = math.inf, 0.0
        for chunk in self._chunks():
            values = chunk.turns[:, 1]
            if chunk.continuous:
                least = values[0] + (least - last)  # a step between chunks is only rounding
            lows = np.minimum(np.minimum.accumulate(values), least)
            # The last term keeps rounding from ending a flat curve.
            levels = lows * (1 + self.early_exit + TIE)
            over = values > levels
            if not chunk.continuous:
                # Every entry makes the approximate curve jump up, by 2% if n is 100. That counts
                # only if the piece after the jump does not fall back under the level.
                over &= np.diff(chunk.turns[:, 2], append=math.inf) > 0
            if over.any():
                self.ending, turn = Ending.EARLY_EXIT, int(over.argmax())
                piece = chunk.turns[turn, 2]
                if turn and values[turn - 1] <= levels[turn]:
                    yield chunk.cut(-math.inf, chunk.crossing(turn, levels[turn]))
                elif piece:
                    yield chunk.cut(-math.inf, chunk.pieces[int(piece), 0])
                return
            least, last = lows[-1], values[-1]
            self.nears_exit = bool(last > least)
            yield chunk
