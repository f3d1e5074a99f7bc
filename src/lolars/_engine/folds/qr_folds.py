"""Folds that walk their own paths.

This serves groups, data with far more columns than rows, and folds for which an anchor was not
accurate enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._runtime.workers import Workers
from ..design.data import Data
from ..design.design import Check, Design, Floats, Indices
from ..native.memory import new_columns
from ..native.tolerances import ROUNDING, TIE
from ..path.costs import (
    has_ridge_form,
    most_active,
    qr_seconds,
    start_seconds,
    step_seconds,
    sweeps_from,
)
from ..path.probes import error_gauge
from ..path.solver import Solver, moved, walk
from ..path.trace import PENALTY, SIZE, Trace
from ..path.working_set import Guide
from .plan import Stop
from .records import RecordSet

# Taking rows out of R loses at most a digit while this much of every direction remains.
_LEAST_REMAINING = 0.1
_DOWNDATE_CALLS = 2e-4  # seconds
_SECONDS_PER_PRODUCT = 1e-10
_FEW = 16  # folds


@dataclass(eq=False)
class Walked:
    batch: RecordSet
    points: dict[int, Floats]
    """Where each fold stopped, to resume from."""
    limit: float
    """The first position at which some fold's precision ran out."""


def _downdate_seconds(data: Data) -> float:
    p, held = data.design.p + 1, data.design.rows / data.n_folds
    return _DOWNDATE_CALLS + 1e-9 * p**3 + held * p * (4e-9 + 1.5e-10 * p)


def downdates(data: Data) -> bool:
    """Whether a fold is cheaper on its own small R than on all the rows."""
    if data.compression is None:
        return False
    design, p = data.design, data.design.p
    saved = p * (qr_seconds(design, 3 * p // 4) - qr_seconds(data.reduced, 3 * p // 4))
    return saved > _downdate_seconds(data)


def holds_interpreter(data: Data) -> bool:
    """Whether Python takes most of a fold's time, so that threads would only slow each other."""
    return downdates(data) and fold_seconds(data, data.design.p) < 3 * _DOWNDATE_CALLS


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
    """Walkers share their screens six at a time, but all their factors should not outgrow X.

    `active` is about the most columns that any will have.
    """
    design = data.design
    if not design.screened or (design.has_ridge and not has_ridge_form(design)):
        return 6 if design.columns.size < 100_000 else 1
    room = design.p / (2 * min(active + 16, design.rows))
    together = min(6 * round(room / 6), 36) if room > 8 else 4
    return together if design.rows < design.p else 1


def find_guide(
    data: Data, trace: Trace, position: float, by_norm: bool, may_join: bool
) -> Guide | None:
    """Choose the last knot up to a position at which every fold has rows to spare."""
    design, first = data.design, sweeps_from(data.design)
    if first is None or downdates(data):
        return None
    rank = design.rows - len(data.basis) - np.diff(data.fold_starts).max()
    usable = (trace.positions(by_norm) <= position) & (trace.knots[:, PENALTY] > 0)
    usable &= design.has_ridge | (trace.knots[:, SIZE] <= max(0.97 * rank, rank - 10))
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
    downdated = downdates(data)
    # A tableau is as large as X can be, and lasts until its fold's last stop.
    sweeps = sweeps_from(data.design) is not None
    alone = downdated or (sweeps and len(stops) > 1)
    folds, together = list(points), 1 if alone else walkers_at_once(data, active)
    records, ends, limit = [], {}, math.inf
    for first in range(0, len(folds), together):
        some = folds[first : first + together]
        design, held = (
            design_without(data, data.held_out(some[0])) if downdated else (data.design, None)
        )
        walkers = []
        for fold in some:
            rows = data.held_out(fold)
            # Coefficients are wanted only where the curve is known to hold.
            gauge = None if coefs else error_gauge(data, rows)
            own, basis = (None, None) if downdated else (rows, data.basis)
            walkers.append(
                Solver(design, by_norm, points[fold], own, basis, False, gauge, guide, active)
            )
        for stop, weight in stops:
            walk(walkers, stop, check, last=len(stops) == 1)
            for fold, walker in zip(some, walkers, strict=True) if weight else ():
                _add_coefficients(design, walker.save(), by_norm, weight, coefs[fold])
        for fold, walker in zip(some, walkers, strict=True):
            records.append(walker.take_errors() if held is None else _errors(walker, held, by_norm))
            ends[fold] = walker.save()
            limit = min(limit, walker.limit)
    return Walked(RecordSet.of(records, [data.held_out(fold) for fold in folds]), ends, limit)


def _add_coefficients(
    design: Design, point: Floats, by_norm: bool, weight: float, total: Floats
) -> None:
    """Leave out what is only rounding: in the fit, and if t binds, in that too."""
    penalty, columns, signs, coef = point[0], point[2::3].astype(np.intp), point[3::3], point[4::3]
    noise = ROUNDING * design.y_norm / design.scales[0, columns]
    if by_norm and penalty > 0:
        noise = np.minimum(noise, TIE * np.abs(coef).sum())
    total[columns] += weight * coef * (signs * coef > noise)


class _HeldOut(NamedTuple):
    table: Floats
    """The held-out rows of [X y], then of the unpenalised basis."""
    refit: Floats
    """For each column of [X y], minus its coefficients on that basis in the other rows."""


def _table(rows: int, columns: int) -> Floats:
    """Allocate without padding, from the memory that the kernels recycle."""
    return new_columns(1, rows * columns)[0, : rows * columns].reshape(rows, columns)


def _errors(walker: Solver, held: _HeldOut, by_norm: bool) -> Floats:
    trace, _ = walker.take_log()
    width, rows = len(held.refit), held.table.shape[1]
    knot, column, value = trace.entries()
    factors = np.zeros((len(trace.knots), len(held.table)))
    factors[knot, column], factors[:, width - 1] = -value, 1
    factors[:, width:] = factors[:, :width] @ held.refit
    positions = trace.positions(by_norm)
    apart = moved(positions)
    records = _table(int(np.count_nonzero(apart)), 1 + rows)
    records[:, 0] = positions[apart]
    np.matmul(factors[apart], held.table, out=records[:, 1:])
    return records.ravel()


def factorise_outliers(data: Data, folds: Indices, workers: Workers) -> None:
    """Let threads share the dear part of `design_without`, which a few folds on long data need."""
    seconds = len(folds) * data.design.columns.size * data.design.p * _SECONDS_PER_PRODUCT
    if 1 < len(folds) <= _FEW and seconds > 10 * _DOWNDATE_CALLS * len(folds) and downdates(data):
        workers.map(lambda fold: design_without(data, data.held_out(fold)), folds.tolist(), seconds)


def design_without(data: Data, rows: Indices) -> tuple[Design, _HeldOut]:
    """Return a small design for the other rows, and what it takes to predict these."""
    assert data.compression is not None
    design, width, fixed = data.design, data.design.p + 1, len(data.basis)
    table = _table(width + fixed, len(rows))
    # Any mode but the default lets NumPy write straight to `out`.
    design.columns.take(rows, axis=1, out=table[:width], mode="clip")
    data.basis.take(rows, axis=1, out=table[width:], mode="clip")
    # [basis Q] is orthonormal, so this is its Gram matrix on the other rows.
    order = np.arange(-fixed, width)
    identity = np.eye(len(table))
    remaining = identity - data.compression.products(rows, table)[order][:, order]
    if lapack.dpotrf(remaining - _LEAST_REMAINING * identity)[1] == 0:
        r = lapack.dpotrf(remaining)[0]
        r[:, fixed:] = r[:, fixed:] @ data.compression.r
    else:
        r = data.compression.factor_without(rows)
    fit = np.linalg.solve(r[:fixed, :fixed], r[:fixed, fixed:])
    rest = r[fixed:, fixed:] if len(r) > fixed else np.zeros((1, width))
    return design.with_rows(rest.T), _HeldOut(table, -fit.T)
