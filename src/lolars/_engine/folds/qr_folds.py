"""Folds that walk their own paths.

This serves groups, data with far more columns than rows, and folds for which an anchor was not
accurate enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..design.data import Data
from ..design.design import SECONDS_PER_PRODUCT, Check, Design, Floats, Indices
from ..native.tolerances import ROUNDING, TIE
from ..path.costs import (
    has_ridge_form,
    most_active,
    qr_seconds,
    start_seconds,
    step_seconds,
    sweeps_from,
)
from ..path.guide import Guide
from ..path.probes import error_gauge
from ..path.solver import Solver, walk
from ..path.trace import PENALTY, SIZE, Trace
from .held_out import HeldOut
from .plan import Stop
from .records import RecordSet

_DOWNDATE_CALLS = 2e-4  # seconds
_FEW = 16  # folds
_LEAST_JOINED = 12  # active columns
FULLEST_JOIN = 0.85  # of the rank
_SCREENED_IN_CACHE = 2_000_000  # entries of X


@dataclass(eq=False)
class Walked:
    batch: RecordSet
    points: dict[int, Floats]
    """Where each fold stopped, to resume from."""
    limit: float
    """The first position at which some fold's precision ran out."""


def _downdate_seconds(data: Data) -> float:
    p, held = data.design.p + 1, data.design.rows / data.n_folds
    return _DOWNDATE_CALLS + 3.5e-10 * p**3 + held * p * (4e-9 + 1.5e-10 * p)


def downdates(data: Data) -> bool:
    """Whether a fold is cheaper on its own small R than on all the rows."""
    if data.compression is None:
        return False
    design, p = data.design, data.design.p
    saved = (p + 12) * (qr_seconds(design, 3 * p // 4) - qr_seconds(data.reduced, 3 * p // 4))
    # A step on the swept matrix depends less on the rows.
    return saved > _downdate_seconds(data) * (1 if sweeps_from(design) is None else 3)


def holds_interpreter(data: Data, seconds: float) -> bool:
    """Whether Python takes most of a fold's seconds, so that threads would only slow each other."""
    return downdates(data) and seconds < 3 * _DOWNDATE_CALLS


def outlier_seconds(data: Data, folds: int) -> float:
    """Guess what more each of some folds costs, that the anchors have failed.

    If they are few they are outliers, which leave too little of some direction for a downdate.
    """
    afresh = 2 * SECONDS_PER_PRODUCT * data.design.columns.size * data.design.p
    return afresh * (folds <= _FEW and downdates(data))


def fold_seconds(data: Data, knots: int, active: int | None = None) -> float:
    """Guess what it costs one fold to pass this many knots.

    It starts with `active` columns. Without that number, the knots are of average cost.
    """
    downdated = downdates(data)
    design = data.reduced if downdated else data.design
    middle = None if active is None else min(active + knots // 3, most_active(design))
    held = data.design.rows // data.n_folds
    start = start_seconds(design, active or 0, held) + downdated * _downdate_seconds(data)
    return start + knots * step_seconds(design, middle)


def walkers_at_once(data: Data, active: int) -> int:
    """Walkers share their screens six at a time. More of them push each other's factors out of the
    cache, which pays only if X does not fit in it either; and all those should not outgrow X.

    `active` is about the most columns that any will have.
    """
    design = data.design
    if not design.screened or (design.has_ridge and not has_ridge_form(design)):
        return 6 if design.columns.size < 100_000 else 1
    room = design.p / (2 * min(active + 16, design.rows))
    sixes = min(round(room / 6), max(design.columns.size // _SCREENED_IN_CACHE, 1), 6)
    together = 6 * sixes if room > 8 else 4
    return together if design.rows < design.p else 1


def joins_from(data: Data) -> int | None:
    """Find how many active columns make a join quicker than a walk from the empty model."""
    design = data.design
    if downdates(data):
        return None
    if (first := sweeps_from(design)) is not None:
        return first
    suits = design.screened and not (data.grouped or design.graded or design.has_ridge)
    return _LEAST_JOINED if suits else None


def find_guide(
    data: Data, trace: Trace, position: float, by_norm: bool, may_join: bool
) -> Guide | None:
    """Choose the last knot up to a position at which every fold has rows to spare."""
    design, first, swept = data.design, joins_from(data), sweeps_from(data.design) is not None
    if first is None or not (swept or may_join):
        return None
    rank = design.rows - len(data.basis) - np.diff(data.fold_starts).max()
    most = max(0.97 * rank, rank - 10) if swept else FULLEST_JOIN * rank
    usable = (trace.positions(by_norm) <= position) & (trace.knots[:, PENALTY] > 0)
    usable &= design.has_ridge | (trace.knots[:, SIZE] <= most)
    point = trace.point(max(int(np.append(usable, False).argmin()) - 1, 0))
    joins = may_join and len(point) // 3 >= first
    return Guide(point, position if joins else None, trace.late_tableau)


def walk_folds(
    data: Data,
    points: dict[int, Floats | None],
    stops: Sequence[Stop],
    by_norm: bool,
    coefs: dict[int, Floats],
    check: Check,
    guide: Guide | None = None,
    active: int = 0,
) -> Walked:
    """Take folds from their points (None: the empty model) through `stops`.

    At each stop with a weight, that multiple of a fold's coefficients is added to its `coefs`.
    With a `guide` that has a position, a fold that has no point may begin anywhere up to that.
    `active` is about the most columns that any will have.
    """
    # A tableau is as large as X can be, and lasts until its fold's last stop.
    alone = downdates(data) or (sweeps_from(data.design) is not None and len(stops) > 1)
    folds, together = list(points), 1 if alone else walkers_at_once(data, active)
    records, ends, limit = [], {}, math.inf
    for first in range(0, len(folds), together):
        some = folds[first : first + together]
        # Coefficients are wanted only where the curve is known to hold.
        begun = [fold_solver(data, f, by_norm, points[f], guide, not coefs, active) for f in some]
        walkers = [walker for walker, _ in begun]
        for stop, weight in stops:
            walk(walkers, stop, check, last=len(stops) == 1)
            for fold, walker in zip(some, walkers, strict=True) if weight else ():
                _add_coefficients(walker.design, walker.save(), by_norm, weight, coefs[fold])
        for fold, (walker, held) in zip(some, begun, strict=True):
            if held is None:
                records.append(walker.take_errors())
            else:
                trace = walker.take_log()[0].whole()
                records.append(held.errors(trace.knots, trace.pairs, by_norm))
            ends[fold], limit = walker.save(), min(limit, walker.limit)
    return Walked(RecordSet.of(records, [data.held_out(fold) for fold in folds]), ends, limit)


def fold_solver(
    data: Data,
    fold: int,
    by_norm: bool,
    point: Floats | None,
    guide: Guide | None,
    gauged: bool = True,
    active: int = 0,
    traces: bool = False,
) -> tuple[Solver, HeldOut | None]:
    """Set a fold on its own path. If that is on a small design, the rows it lacks come with it."""
    rows = data.held_out(fold)
    design, held = design_without(data, rows) if downdates(data) else (data.design, None)
    own, basis = (rows, data.basis) if held is None else (None, None)
    gauge = error_gauge(data, rows) if gauged else None
    return Solver(design, by_norm, point, own, basis, False, gauge, guide, active, traces), held


def _add_coefficients(
    design: Design, point: Floats, by_norm: bool, weight: float, total: Floats
) -> None:
    """Leave out what is only rounding: in the fit, and if t binds, in that too."""
    penalty, columns, signs, coef = point[0], point[2::3].astype(np.intp), point[3::3], point[4::3]
    noise = ROUNDING * design.y_norm / design.scales[0, columns]
    if by_norm and penalty > 0:
        noise = np.minimum(noise, TIE * np.abs(coef).sum())
    total[columns] += weight * coef * (signs * coef > noise)


def design_without(data: Data, rows: Indices) -> tuple[Design, HeldOut]:
    """Return a small design for the other rows, and what it takes to predict these."""
    design, compression, fixed = data.design, data.compression, len(data.basis)
    assert compression is not None
    held = HeldOut(design.columns, data.basis, rows)
    r = held.downdate(compression.products(rows, held.table), compression.r)
    r = compression.factor_without(rows) if r is None else r
    held.refit_unpenalised(r)
    rest = r[fixed:, fixed:] if len(r) > fixed else np.zeros((1, design.p + 1))
    return design.with_rows(rest.T), held
