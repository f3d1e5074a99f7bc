"""The folds' own models at a chosen point, in the user's units."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._engine.design.data import Data
from .._engine.design.design import Floats, Indices
from .._engine.folds.plan import Stop
from .._engine.folds.retrace import retrace
from .._engine.native.tolerances import ACCURACY
from .._problem.reduction import Problem
from .._runtime.callers import warn_caller
from .._runtime.warnings import PrecisionWarning
from .._runtime.workers import Workers
from .._select.source import CurveSource

# Below this, one less a leverage has lost too many digits, and the other rows are refitted.
_CANCELLED = 1e-4
# A curve's errors are held to this share of y's spread.
_NOTICEABLE = 1e-5
_ENTRIES_IN_CACHE = 65_536
_SECONDS_AN_ENTRY = 1.5e-8


@dataclass(frozen=True, eq=False)
class FoldModels:
    """One model for each row or group. A fold that leaves out no weight has the full model."""

    coefs: sparse.csr_array
    intercepts: Floats
    has_weight: np.ndarray
    influence: Floats
    """The root mean square change in the fitted values of all rows."""


def fold_of_row(problem: Problem) -> Indices:
    groups = problem.sample.groups
    return np.arange(len(problem.sample.y)) if groups is None else groups


def solve_folds(
    source: CurveSource, stops: list[Stop], errors: Floats, workers: Workers
) -> tuple[Floats, Floats]:
    """Return the folds' plain coefficients at the stops, and what `_missed` gives for them.

    `errors` are the engine's there, which these coefficients must give again.
    """
    data = source.problem.data
    if source.approximation is not None:
        plain = source.approximation.fold_coefficients(stops, workers)
        return plain, _missed(data, plain)[0]
    plain = source.fold_coefficients(stops, workers, source.unanchored)
    tolerance = 4 * ACCURACY * min(sum(abs(weight) for _, weight in stops), 1e3)
    # Where rounding decides between a fold's solutions, only the way that the fit took finds the
    # same one again: the very same walks on its own path, or else anchors with no join.
    for way in "as before", "on anchors", "alone", None:
        missed, again = _missed(data, plain)
        gaps = _gaps(data, again, errors)
        astray = np.flatnonzero(~(gaps <= tolerance))
        if way is None or len(astray) == 0:
            break
        if way == "as before":
            _retrace(source, stops, errors, astray, plain, workers)
            continue
        unanchored = set(astray.tolist()) if way == "alone" else source.unanchored
        plain[astray] = source.fold_coefficients(stops, workers, unanchored, way == "alone")[astray]
    if len(wrong := np.flatnonzero(~(gaps <= _NOTICEABLE))):
        _warn_astray(source.problem, wrong, gaps)
    return plain, missed


def _retrace(
    source: CurveSource,
    stops: list[Stop],
    errors: Floats,
    folds: Indices,
    plain: Floats,
    workers: Workers,
) -> None:
    """Put in `plain` the solutions of those of some folds that passed the stops on their own paths.

    A fold may have passed a stop more than once, and its errors there tell which time counted.
    """
    data, (positions, weights) = source.problem.data, np.transpose(stops)
    wanted = errors[:, None] / weights if len(stops) == 1 else source.errors_at(positions, workers)
    for fold in folds.tolist():
        held = data.held_out(fold)
        passes = retrace(data, source.trace, source.by_norm, fold, positions, workers.check)
        if all(map(len, passes)):
            plain[fold] = weights @ [
                coefs[np.abs(_held_out(data, held, coefs)[1] - goal).max(axis=1).argmin()]
                for coefs, goal in zip(passes, wanted[held].T, strict=True)
            ]


def _gaps(data: Data, again: Floats, errors: Floats) -> Floats:
    """Return how far each fold's two sets of held-out errors differ, beside y's spread."""
    scale = (data.design.y_spread or 1.0) / np.sqrt(data.design.rows) + np.abs(errors)
    gaps = np.abs(again - errors) / scale
    return np.maximum.reduceat(gaps[data.fold_rows], data.fold_starts[:-1])


def _warn_astray(problem: Problem, folds: Indices, gaps: Floats) -> None:
    sample, worst = problem.sample, int(gaps.argmax())
    row = int(problem.rows[problem.data.held_out(worst)[0]])
    name = f"row {row}"
    if sample.groups is not None:
        name = f"group {sample.group_labels[sample.groups[row]]!r}"
    warn_caller(
        f"Solved again, {len(folds):,} of the folds do not give the fit's held-out errors: that "
        f"of {name} is off by {gaps[worst]:.2g} of y's spread. The columns are too close to "
        "dependent for those folds' coefficients, and what follows from them, to be trusted.",
        PrecisionWarning,
    )


def _missed(data: Data, plain: Floats) -> tuple[Floats, Floats]:
    """Return each fold's held-out errors as coordinates in the unpenalised basis, and by row."""
    rows, columns = data.design.rows, data.design.columns
    if data.grouped:
        missed, errors = np.empty((len(plain), len(data.basis))), np.empty(rows)
        one_by_one = np.arange(len(plain))
    else:
        errors = columns[-1, :rows] - np.einsum("ji,ij->i", columns[:-1, :rows], plain)
        errors /= data.free[:rows]
        missed = (data.basis[:, :rows] * errors).T
        one_by_one = np.flatnonzero(data.free[:rows] < _CANCELLED)
    for fold in one_by_one.tolist():
        held = data.held_out(fold)
        missed[fold], errors[held] = _held_out(data, held, plain[fold])
    return missed, errors


def _held_out(data: Data, rows: Indices, coefs: Floats) -> tuple[Floats, Floats]:
    """Return `missed_by` and the held-out errors of these rows, for one model or for each."""
    missed, held = missed_by(data, rows, coefs), data.design.columns[:, rows]
    return missed, held[-1] - coefs @ held[:-1] + missed @ data.basis[:, rows]


def missed_by(data: Data, rows: Indices, coefs: Floats) -> Floats:
    """Return those coordinates for the fold without these rows, for one model or a row for each."""
    columns = data.design.columns
    held, basis = columns[:, rows], data.basis[:, rows]
    remaining = np.eye(len(basis)) - basis @ basis.T
    if np.linalg.eigvalsh(remaining).min(initial=1) >= _CANCELLED:
        return np.linalg.solve(remaining, basis @ (held[-1] - coefs @ held[:-1]).T).T
    residuals = np.delete(columns[-1] - coefs @ columns[:-1], rows, axis=-1)
    return -np.linalg.lstsq(np.delete(data.basis, rows, axis=1).T, residuals.T)[0].T


def fold_models(
    problem: Problem, plain: Floats, missed: Floats, full: Floats, workers: Workers
) -> FoldModels:
    """Turn the engine's folds into the user's, a few at a time. `full` is the engine's model."""
    data, owners = problem.data, fold_of_row(problem)
    places = np.full(owners.max() + 1, -1)
    places[owners[problem.rows[data.fold_rows[data.fold_starts[:-1]]]]] = np.arange(len(plain))
    has_weight, width = places >= 0, problem.sample.X.shape[1]
    used = np.flatnonzero(plain.any(axis=0) | (full != 0))
    columns, back = data.reduced.columns[used], problem.back
    height = max(_ENTRIES_IN_CACHE // max(width + 1, columns.shape[1]), 16)
    most = width if back.transform is not None else min(len(used) + len(back.free_terms), width)
    table, (intercepts, squares) = _SparseRows(len(places), width, most), np.empty((2, len(places)))

    def convert(first: int) -> None:
        some = slice(first, first + height)
        own, shifts = plain.take(places[some], axis=0), missed[places[some]]
        own[~has_weight[some]], shifts[~has_weight[some]] = full, 0
        change = (own - full if len(used) == len(full) else own[:, used] - full[used]) @ columns
        squares[some] = np.einsum("ij,ij->i", change, change) + (shifts**2).sum(axis=1)
        coefs, intercepts[some] = back.restore(own, shifts)
        table.write(first, coefs)

    firsts = range(0, len(places), height)
    workers.map(convert, firsts, _SECONDS_AN_ENTRY * len(places) * width)
    influence = np.sqrt(squares / problem.total_weight)
    return FoldModels(table.finish(firsts), intercepts, has_weight, influence)


class _SparseRows:
    """A CSR array whose blocks of rows are written in any order. A row has room for `most`."""

    def __init__(self, rows: int, width: int, most: int) -> None:
        kind = np.int32 if max(rows * most, width) <= np.iinfo(np.int32).max else np.int64
        self._values, self._indices = np.empty(rows * most), np.empty(rows * most, kind)
        self._counts, self._numbers = np.zeros(rows + 1, kind), np.arange(width, dtype=kind)
        self._most = most

    def write(self, first: int, block: Floats) -> None:
        values, indices = self._values[first * self._most :], self._indices[first * self._most :]
        counts, stored = self._counts[first + 1 : first + 1 + len(block)], block != 0
        if stored.all():
            counts[:] = block.shape[1]
            values[: block.size].reshape(block.shape)[:] = block
            indices[: block.size].reshape(block.shape)[:] = self._numbers
        else:
            counts[:] = stored.sum(axis=1)
            values[: counts.sum()] = block[stored]
            indices[: counts.sum()] = np.broadcast_to(self._numbers, block.shape)[stored]

    def finish(self, firsts: range) -> sparse.csr_array:
        """Close the gaps between the blocks, and give back the room that is left."""
        starts, rows = self._counts.cumsum(dtype=self._counts.dtype), len(self._counts) - 1
        for array in self._values, self._indices:
            for first, last in pairwise([*firsts, rows]):
                start, stop = starts[first], starts[last]
                array[start:stop] = array[first * self._most :][: stop - start]
            array.resize(starts[-1], refcheck=False)
        return sparse.csr_array((self._values, self._indices, starts), (rows, len(self._numbers)))
