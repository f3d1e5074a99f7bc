"""One lasso path, on the quickest of a QR factorisation, the swept Gram matrix and the ridge form.

The QR homotopy takes the start, where few columns are active, and whatever the others doubt.
"""

import math
import sys
from collections import defaultdict
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..._runtime.workers import Workers
from ..design.design import Check, Design, Floats, Indices
from ..native.tolerances import TIE
from .costs import has_ridge_form, most_active, qr_seconds, sweeps_from
from .guide import Guide
from .homotopy import QRHomotopy
from .joining import JoiningHomotopy
from .log import Log
from .precision import ErrorGauge
from .ridge import RidgeHomotopy
from .ridge_start import ridge_form
from .screen import advance_paths
from .sweep import SweptGram, active_pairs
from .swept import Leg, SweptPath
from .trace import COLUMN, FIELDS, MARGIN, NORM, PENALTY, Implied, Trace

_SPELL_SECONDS = 0.05  # Ctrl-C has to wait for a spell
_LEAST_SPELL = 8  # steps
_PAIRS_AT_ONCE = 100_000  # logged in a spell; more would take fresh memory for each copy
_NEVER = sys.maxsize


def _moved(positions: Floats) -> NDArray[np.bool_]:
    """Mark the positions that are far enough beyond all earlier ones to define a slope."""
    earlier = np.maximum.accumulate(np.append(-np.inf, positions[:-1]))
    return positions - earlier > 0.1 * TIE * np.abs(positions)


def _empty_model(design: Design) -> Floats:
    return np.array([design.ceiling, MARGIN])


class Solver:
    """The path from `start`, or from the empty model.

    A fold leaves out the rows `held`, refits the unpenalised `basis`, and logs its held-out errors.
    Any other path, or a fold that `traces`, logs its knots and coefficients instead.
    A `gauge` may end the path early.
    A `guide` makes it cheaper to start, and may let a fold skip its first knots.
    About `expected` columns will be active at most.
    """

    def __init__(
        self,
        design: Design,
        by_norm: bool = False,
        start: Floats | None = None,
        held: Indices | None = None,
        basis: Floats | None = None,
        log_directions: bool = False,
        gauge: ErrorGauge | None = None,
        guide: Guide | None = None,
        expected: int = 0,
        traces: bool = False,
    ) -> None:
        self.design, self._by_norm, self._held, self._basis = design, by_norm, held, basis
        self._log_directions, self._gauge, self._guide = log_directions, gauge, guide
        self._start = _empty_model(design) if start is None else start
        self._latest = guide.position if guide and len(self._start) == 2 else None
        """The last position at which a fold may join, until it has tried."""
        self._expected, self._traces = expected, traces or held is None
        self._qr: QRHomotopy | None = None
        self._swept: SweptPath | None = None
        self._log = defaultdict[str, Log](Log)
        """The parts of a `Trace`."""
        self._errors: list[Floats] = []
        self._begun = self._repeats = False
        """Whether the first knot is logged, and whether the QR log begins with an old one."""
        self._sweeps_from = None if log_directions else sweeps_from(design)
        self._ridged = has_ridge_form(design)
        self._wait = 0 if self._ridged or self._sweeps_from is not None else _NEVER
        self._patience = _LEAST_SPELL
        """How many QR steps come before another solver is tried, now and after the next doubt."""
        self.arrived = self.exhausted = False
        self.workers: Workers | None = None
        """They share the flushes of the swept matrix."""
        self.keeps_tableau = False
        self._late: SweptGram | None = None

    def save(self) -> Floats:
        """Return λ, the screen's margin, and each active column's index, sign and coefficient."""
        if self._qr is not None:
            return self._qr.save()
        return self._start if self._swept is None else self._swept.point

    @property
    def limit(self) -> float:
        """Where precision ran out: a little before the last knot, whose place is in doubt too."""
        if self._qr is None or not self.exhausted:
            return math.inf
        return self._qr.position - 0.01 * abs(self._qr.position)

    def rest(self) -> None:
        """Give up the tableau's memory."""
        if self._swept is not None:
            self._start, self._swept = self._swept.point, None

    def _join(self, check: Check) -> None:
        """Skip the start of the path if the guide allows it. A join that fails leaves no trace."""
        guide, latest, self._latest = self._guide, self._latest, None
        if isinstance(self._qr, JoiningHomotopy) and self._qr.doubtful:
            self._qr, self._start, self._begun = None, _empty_model(self.design), False
        if guide is None or latest is None:
            return
        if self._sweeps_from is not None:
            swept = SweptPath(self.design, self._by_norm, self._held, self._basis)
            self._swept = swept if swept.join(guide, latest, check) else None
        else:
            self._start = guide.point
            homotopy = cast(JoiningHomotopy, self._homotopy(JoiningHomotopy))
            homotopy.take_over(guide.factor(self.design), latest)

    def _sweep(self, stop: float, count: int, check: Check) -> int:
        """Take steps on the tableau, while it is not the QR homotopy's turn. Say how many."""
        taken = 0
        while self._wait <= 0 and taken < count and not self.arrived:
            point, leg = self.save(), None
            if self._swept is None:
                # A tableau is not worth building for a few steps.
                missing = (self._sweeps_from or 0) - min(len(point) // 3, count)
                if missing > 0:
                    self._wait = max(missing, _LEAST_SPELL)
                    break
                swept = SweptPath(self.design, self._by_norm, self._held, self._basis, self.workers)
                self._swept = swept if swept.start(point, self._guide, check) else None
            if self._swept is not None:
                leg = self._swept.advance(stop, check)
            self._drain()
            if leg is None:
                # Factorising the active columns costs about half as many steps.
                self._wait = max(self._patience, len(point) // 6)
                self._start, self._swept, self._patience = point, None, 2 * self._wait
                break
            self._record(leg, slice(int(self._begun), None))
            if self.keeps_tableau and self._late is None and self._swept is not None:
                self._late = self._swept.late_tableau()
            self._qr, self._begun, self.arrived = None, True, leg.arrived
            taken += len(leg.knots) - 1
        return taken

    def _change_form(self) -> None:
        """Take up the ridge form when it is due. When it is in doubt, renew it or give it up."""
        doubtful = self._qr is not None and self._qr.doubtful
        if not self._ridged or (self._wait > 0 and not doubtful) or self.exhausted:
            return
        point, rows = self.save(), self.design.rows
        missing = rows - len(point) // 3
        stuck = doubtful and point[0] == self._start[0]
        form = None if stuck or missing > 0 else ridge_form(self.design, point, self._held)
        self._wait = _NEVER if form else max(missing, rows // 8, _LEAST_SPELL)
        if form or doubtful:
            self._drain()
            self._start, self._qr = point, None
        if form:
            cast(RidgeHomotopy, self._homotopy(RidgeHomotopy)).take_over(*form)

    def _homotopy(self, kind: type[QRHomotopy] = QRHomotopy) -> QRHomotopy:
        if self._qr is None:
            self._qr = kind(
                self.design.matrix,
                by_norm=self._by_norm,
                panels=self.design.screen,
                start=self._start,
                held=self._held,
                basis=self._basis,
                log_coefs=self._traces,
                log_directions=self._log_directions,
                gauge=None if kind is RidgeHomotopy else self._gauge,
                expected=0 if kind is RidgeHomotopy else self._room(),
            )
            self._begun, self._repeats = True, self._begun
        return self._qr

    def _room(self) -> int:
        """Guess how many columns the QR factorisation will have to hold."""
        most = self.design.rows if self._ridged else self._sweeps_from or _NEVER
        return max(min(self._expected, most), len(self._start) // 3) * 17 // 16 + 16

    def _record(self, leg: Leg, new: slice) -> None:
        knots = leg.knots[new]
        if self._traces:
            knots[:, COLUMN] = np.append(leg.columns, -1)[knots[:, COLUMN].astype(np.intp)]
            pairs = active_pairs(leg.columns, leg.coefs[new], leg.signs[new])
            self._append(knots=knots.ravel(), pairs=pairs)
        else:
            positions = knots[:, NORM] if self._by_norm else -knots[:, PENALTY]
            self._errors.append(np.column_stack([positions, leg.errors[new]]).ravel())

    def _append(self, **parts: Floats) -> None:
        for name, part in parts.items():
            self._log[name].extend(part)

    def _drain(self) -> None:
        if self._qr is not None and not self._traces:
            self._errors.append(self._qr.take_errors())
        elif self._qr is not None:
            knots, solutions, directions = self._qr.take_log()
            implied, stride = isinstance(self._qr, RidgeHomotopy), self.design.columns.shape[1]
            if self._repeats:
                knots, directions = knots[FIELDS:], directions[stride:]
                solutions = solutions[stride if implied else 2 * (len(self._start) // 3) :]
            if implied:
                first = self._log["knots"].size / FIELDS
                self._append(implied=first + np.arange(len(knots) / FIELDS), residuals=solutions)
            else:
                self._append(pairs=solutions)
            self._append(knots=knots, directions=directions)
            self._repeats = False

    def take_errors(self) -> Floats:
        """Return and forget a fold's records (position, held-out errors ...)."""
        assert self._held is not None
        self._drain()
        parts, self._errors = self._errors, []
        if self._sweeps_from is None and len(parts) == 1:
            return parts[0]
        records = np.concatenate(parts).reshape(-1, 1 + len(self._held))
        return records[_moved(records[:, 0])].ravel()

    def take_log(self) -> tuple[Trace, Floats]:
        """Return and forget the knots, and their directions."""
        self._drain()
        design, stride = self.design, self.design.columns.shape[1]

        def take(name: str, width: int) -> Floats:
            return self._log[name].take().reshape(-1, width)

        trace = Trace(take("knots", FIELDS), take("pairs", 2), design.p, None, self._late)
        if len(which := take("implied", 1).ravel()):
            trace.implied = Implied(design, which.astype(np.intp), take("residuals", stride))
        return trace, take("directions", stride)


def walk(
    solvers: list[Solver], stop: float, check: Check, count: int = _NEVER, last: bool = False
) -> None:
    """Take solvers of one design to a position, or at least `count` steps towards it.

    If this stop is the `last`, only one tableau is in memory at a time.
    """
    design = solvers[0].design
    for solver in solvers:
        solver.arrived = False
    while True:
        for solver in solvers:
            solver._join(check)
            # A new form has no point to give until it has been advanced.
            if count > 0 and not solver.arrived:
                solver._change_form()
            count -= solver._sweep(stop, count, check)
            if last:
                solver.rest()
        solvers = [solver for solver in solvers if not (solver.arrived or solver.exhausted)]
        if not solvers or count <= 0:
            return
        check()
        active = min(len(solvers[0].save()) // 3 + 48, most_active(design))
        spell = 1 + int(_SPELL_SECONDS / qr_seconds(design, active) / len(solvers))
        # A spell that is shorter than the time between two screens gains nothing.
        spell = max(spell, 48) if design.screened and len(solvers) > 1 else spell
        if solvers[0]._held is None and not isinstance(solvers[0]._qr, RidgeHomotopy):
            spell = min(spell, _LEAST_SPELL + _PAIRS_AT_ONCE // max(active, 1))
        steps = min(count, spell, *(solver._wait for solver in solvers))
        homotopies = [solver._homotopy() for solver in solvers]
        advance_paths(homotopies, design.screen, stop, steps)
        for solver, homotopy in zip(solvers, homotopies, strict=True):
            solver.arrived, solver.exhausted = homotopy.arrived, homotopy.exhausted
            solver._wait -= steps - homotopy.steps_left
            if solver._held is None:
                solver._drain()
        count -= 0 if any(homotopy.doubtful for homotopy in homotopies) else steps
