"""Walking the full data's path."""

import sys

import numpy as np

from ..._runtime.workers import Workers
from ..design.design import Check, Design, Floats
from .precision import ErrorGauge
from .solver import Solver, walk
from .trace import FIELDS, Trace


class Tracer:
    """Goes as far as it is asked to."""

    def __init__(
        self,
        design: Design,
        log_directions: bool = False,
        gauge: ErrorGauge | None = None,
        workers: Workers | None = None,
        keeps_tableau: bool = False,
    ) -> None:
        self._solver = Solver(design, log_directions=log_directions, gauge=gauge)
        self._solver.workers, self._solver.keeps_tableau = workers, keeps_tableau
        self.trace = Trace(np.empty((0, FIELDS)), np.empty((0, 2)), design.p)

    @property
    def exhausted(self) -> bool:
        """Whether precision ran out before λ = 0."""
        return self._solver.exhausted

    @property
    def finished(self) -> bool:
        return self._solver.arrived or self._solver.exhausted

    def extend(self, count: int | None = None, check: Check = lambda: None) -> Floats:
        """Add at least `count` knots, or all the rest. Return their directions, if logged."""
        if not self.finished:
            walk([self._solver], 0.0, check, sys.maxsize if count is None else count)
            if self.finished:
                self._solver.rest()
        new, directions = self._solver.take_log()
        self.trace = self.trace.followed_by(new) if len(self.trace.knots) else new
        return directions
