"""What the exact and the approximate curve share: legs, early exit, progress."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .data import Data
from .records import Errors
from .stretch import Stretch
from .trace import Tracer
from .workers import Workers

Progress = Callable[[float, int], None]
"""Is told how many more knots are done, and how many the path is known to have."""


class Ending(enum.Enum):
    COMPLETE = enum.auto()
    EARLY_EXIT = enum.auto()
    PRECISION = enum.auto()


@dataclass(frozen=True, eq=False)
class Leg:
    """Consecutive stretches of the curve, and the held-out errors behind them."""

    stretches: list[Stretch]
    errors: Errors

    @property
    def stop(self) -> float:
        return self.stretches[-1].stop

    def until(self, stop: float) -> "Leg":
        first, *rest = self.stretches
        kept = [first, *(stretch for stretch in rest if stretch.start < stop)]
        return Leg([*kept[:-1], kept[-1].cut(-math.inf, stop)], self.errors)


class Sweep(ABC):
    """One pass along the curve from the empty model. The curve is `scale` times Σ e_i²."""

    tracer: Tracer

    def __init__(
        self,
        data: Data,
        scale: float,
        early_exit: float | None,
        workers: Workers,
    ) -> None:
        self.data, self.scale, self.early_exit = data, scale, early_exit
        self.workers = workers
        self.progress: Progress = lambda *_: None
        self.ending = Ending.COMPLETE

    @abstractmethod
    def _legs(self) -> Iterator[Leg]:
        """Yield the whole curve, and set `ending` if precision runs out."""

    def __iter__(self) -> Iterator[Leg]:
        least = math.inf
        for leg in self._legs():
            for stretch in leg.stretches if self.early_exit is not None else ():
                assert self.early_exit is not None
                values = stretch.turns[:, 1]
                lows = np.minimum(np.minimum.accumulate(values), least)
                # The last term keeps rounding from ending a flat curve.
                levels = lows * (1 + self.early_exit + 1e-13)
                over = np.flatnonzero(values > levels)
                if len(over):
                    turn = int(over[0])
                    self.ending = Ending.EARLY_EXIT
                    if turn:
                        yield leg.until(stretch.crossing(turn, levels[turn]))
                    elif stretch is not leg.stretches[0]:
                        yield leg.until(stretch.start)
                    return
                least = lows[-1]
            yield leg
