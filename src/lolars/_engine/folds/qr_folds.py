"""The stable route: a fold walks its own path on its own QR factorisation.

It serves groups, data with far more columns than rows, and folds for which an anchor was not
accurate enough.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._runtime.workers import Workers
from ..design.compression import triangular_factor
from ..design.data import Data
from ..design.design import Design, Floats, Indices, new_columns
from ..native.tolerances import ROUNDING, TIE
from ..path.homotopy import QRHomotopy
from ..path.trace import MOVED, Trace, step_seconds, walk
from .plan import Stop
from .records import RecordSet

# Taking rows out of R loses at most a digit while this much of every direction remains.
_LEAST_REMAINING = 0.1


@dataclass(eq=False)
class Walked:
    batch: RecordSet
    points: dict[int, Floats]
    """Where each fold stopped, to resume from."""
    limit: float
    """The first position at which some fold's precision ran out."""


def _downdate_seconds(data: Data) -> float:
    p, held = data.design.p + 1, data.design.rows / data.n_folds
    return 2e-4 + 1e-9 * p**3 + held * p * (4e-9 + 1.5e-10 * p)


def downdates(data: Data) -> bool:
    """Whether a fold is cheaper on its own small R than on all the rows."""
    saved = data.design.p * (step_seconds(data.design) - step_seconds(data.reduced))
    return data.compression is not None and saved > _downdate_seconds(data)


def fold_seconds(data: Data, knots: int) -> float:
    """Guess what it costs one fold to pass this many knots."""
    if downdates(data):
        return _downdate_seconds(data) + knots * step_seconds(data.reduced)
    return 2e-5 + knots * step_seconds(data.design)


def walkers_at_once(data: Data) -> int:
    """Walkers share their screens six at a time, but all their factors should not outgrow X."""
    design = data.design
    if not design.screened or design.has_ridge:
        return 6 if design.columns.size < 100_000 else 1
    return 6 * min(max(round(design.p / (24 * design.rows)), 1), 3) if design.rows < design.p else 1


def walk_folds(
    data: Data,
    points: dict[int, Floats | None],
    stops: Sequence[Stop],
    by_norm: bool,
    coefs: dict[int, Floats],
    check: Callable[[], None],
) -> Walked:
    """Take folds from their points (None: the empty model) through `stops`.

    At each stop with a weight, that multiple of a fold's coefficients is added to its `coefs`.
    """
    downdated = downdates(data)
    folds, together = list(points), 1 if downdated else walkers_at_once(data)
    records, ends, limit = [], {}, math.inf
    for first in range(0, len(folds), together):
        some = folds[first : first + together]
        design, held = _without(data, data.held_out(some[0])) if downdated else (data.design, None)
        walkers = [
            QRHomotopy(
                design.matrix,
                by_norm=by_norm,
                screened=design.screened,
                start=points[fold],
                held=None if downdated else data.held_out(fold),
                basis=None if downdated else data.basis,
                log_coefs=downdated,
            )
            for fold in some
        ]
        for stop, weight in stops:
            walk(walkers, design, stop, check)
            for fold, walker in zip(some, walkers, strict=True) if weight else ():
                _add_coefficients(design, walker.save(), by_norm, weight, coefs[fold])
        for fold, walker in zip(some, walkers, strict=True):
            records.append(walker.take_errors() if held is None else _errors(walker, held, by_norm))
            ends[fold] = walker.save()
            if walker.exhausted:
                limit = min(limit, walker.position)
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


def _errors(walker: Any, held: _HeldOut, by_norm: bool) -> Floats:
    knots, pairs, _ = walker.take_log()
    width, rows = len(held.refit), held.table.shape[1]
    trace = Trace.from_log(knots, pairs, width - 1)
    knot, column, value = trace.entries()
    factors = np.zeros((len(trace.knots), len(held.table)))
    factors[knot, column], factors[:, width - 1] = -value, 1
    factors[:, width:] = factors[:, :width] @ held.refit
    moved = trace.knots[:, MOVED] > 0
    records = _table(int(np.count_nonzero(moved)), 1 + rows)
    records[:, 0] = trace.positions(by_norm)[moved]
    np.matmul(factors[moved], held.table, out=records[:, 1:])
    return records.ravel()


def _factor_afresh(data: Data, rows: Indices) -> Floats:
    """Return R of [basis X y] on the other rows. It is dear, so it is kept for later stages."""
    assert data.compression is not None
    known, fold = data.compression.fold_factors, rows.item(0)
    if fold not in known:
        others = np.delete(np.arange(data.design.rows), rows)
        parts = [part.take(others, axis=1) for part in (data.basis, data.design.columns)]
        known[fold] = triangular_factor(np.concatenate(parts), Workers())
    return known[fold]


def _without(data: Data, rows: Indices) -> tuple[Design, _HeldOut]:
    """Return a small design for the other rows, and what it takes to predict these."""
    assert data.compression is not None
    design, width, fixed = data.design, data.design.p + 1, len(data.basis)
    table = _table(width + fixed, len(rows))
    # Any mode but the default lets NumPy write straight to `out`.
    design.columns.take(rows, axis=1, out=table[:width], mode="clip")
    data.basis.take(rows, axis=1, out=table[width:], mode="clip")
    # [basis Q] is orthonormal, so this is its Gram matrix on the other rows.
    order = np.roll(np.arange(len(table)), fixed)
    identity = np.eye(len(table))
    remaining = identity - data.compression.products(rows, table)[order][:, order]
    if lapack.dpotrf(remaining - _LEAST_REMAINING * identity)[1] == 0:
        r = lapack.dpotrf(remaining)[0]
        r[:, fixed:] = r[:, fixed:] @ data.compression.r
    else:
        r = _factor_afresh(data, rows)
    fit = np.linalg.solve(r[:fixed, :fixed], r[:fixed, fixed:])
    rest = r[fixed:, fixed:] if len(r) > fixed else np.zeros((1, width))
    return design.with_rows(rest.T), _HeldOut(table, -fit.T)
