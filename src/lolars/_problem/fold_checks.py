"""Refusing data in which some fold has no answer, or none that double precision can find."""

import numpy as np

from .._engine.design.design import Floats
from .._engine.native.tolerances import ROUNDING
from .reduction import Problem

# A leverage this close to 1 is 1.
_DETERMINED = 1e-11
# A fold cannot tell this share of a column's norm from rounding.
_SWAMPED = 1e-11
# Nor can a fold on anchors, which work with squares, tell this share.
_FAINT = 1e-6


def check_folds(problem: Problem) -> None:
    _check_unpenalised(problem)
    if problem.data.design.graded:
        _check_weights(problem)
    if problem.spiky:
        _check_spikes(problem)


def _name(problem: Problem, fold: int) -> str:
    sample, row = problem.sample, int(problem.rows[problem.data.held_out(fold)[0]])
    if sample.groups is None:
        return f"row {row}"
    return f"group {sample.group_labels[sample.groups[row]]!r}"


def _outweighs(where: str) -> ValueError:
    return ValueError(f"sample_weight is almost all on {where}, so it cannot be left out.")


def _check_weights(problem: Problem) -> None:
    """Refuse a fold whose remaining rows are no more than the rounding of those that it leaves."""
    data = problem.data
    weights = np.add.reduceat(data.roots[data.fold_rows] ** 2, data.fold_starts[:-1])
    heaviest = int(weights.argmax())
    if np.delete(weights, heaviest).sum() < _SWAMPED**2 * weights[heaviest]:
        raise _outweighs(_name(problem, heaviest))


def _check_unpenalised(problem: Problem) -> None:
    """Refuse a fold in which an unpenalised coefficient, and so the prediction, is arbitrary."""
    data, sample, back = problem.data, problem.sample, problem.back
    if len(data.basis) == 0 or (not data.grouped and data.free[data.free.argmin()] > _DETERMINED):
        return
    leverage = np.add.reduceat(1 - data.free[data.fold_rows], data.fold_starts[:-1])
    for fold in np.flatnonzero(leverage > 1 - _DETERMINED).tolist():
        rows = data.held_out(fold)
        shares, directions = np.linalg.eigh(data.basis[:, rows] @ data.basis[:, rows].T)
        if shares[-1] <= 1 - _DETERMINED:
            continue
        where = _name(problem, fold)
        loose = np.abs(directions[:, -1] @ back.from_basis) / np.linalg.norm(
            back.from_basis, axis=0
        )
        is_column = back.free_terms < sample.X.shape[1]
        term = int(back.free_terms[np.argmax(loose * is_column)])
        if not is_column.any():
            raise _outweighs(where)
        what = f"the unpenalised column {sample.name(term)}"
        if back.transform is not None:
            what = "a combination of columns that penalty_matrix leaves unpenalised"
        raise ValueError(
            f"Only {where} determines {what}, so it cannot be predicted when it is left out. "
            "Penalise that column or drop it, or drop the rows."
        )


def _check_spikes(problem: Problem) -> None:
    """Refuse a value, such as a code for "missing", that swamps the rest of its column.

    The rest is all that the value's own fold has of that column. It may be ignored only if it is
    negligible beside another column of that fold, so that it could not enter before λ is all but 0.
    """
    sample, back, rows = problem.sample, problem.back, problem.rows
    owners = rows if sample.groups is None else sample.groups[rows]

    def size_without(peak: int, column: int) -> float:
        others = owners != owners[peak]
        rest, roots = sample.X[rows[others], column], problem.root_weights[others]
        centre = np.average(rest, weights=roots**2) if problem.options.fit_intercept else 0
        size = float(np.linalg.norm(roots * (rest - centre)))
        return size if size > ROUNDING * np.linalg.norm(roots * rest) else 0.0

    sizes, peaks = problem.spreads[:-1].copy(), {}
    offsets = problem.means[:-1] * (not problem.options.fit_intercept)
    norms, scales = np.hypot(sizes, offsets * problem.total_weight**0.5), np.ones_like(sizes)
    if back.transform is None:
        scales[:] = 0
        scales[back.terms] = back.term_scale
    for column in problem.spiky:
        peak = int(np.abs(sample.X[rows, column]).argmax())
        size = size_without(peak, column)
        if 0 < size < _FAINT * sizes[column] and not problem.data.grouped:
            problem.data.unanchored.add(peak)
        if 0 < size < _SWAMPED * sizes[column]:
            sizes[column], peaks[column] = size, peak

    def is_negligible(column: int, units: Floats) -> bool:
        least = sizes[column] * units[column] / _SWAMPED
        larger = np.flatnonzero(sizes * units >= least).tolist()
        if sizes[column] > ROUNDING * norms[column]:
            return bool(larger)  # the fold does see the rest, and its curve ends if that matters
        return any(size_without(peaks[column], each) * units[each] >= least for each in larger)

    for column, peak in peaks.items():
        # Standardising by the value itself would make any rest look negligible.
        if scales[column] and not (
            is_negligible(column, scales) and is_negligible(column, np.ones_like(sizes))
        ):
            row = rows[peak]
            raise ValueError(
                f"X has {sample.X[row, column]:g} in row {row}, column {sample.name(column)}, "
                "which swamps that column's other values in double precision. If it is a code for "
                "a missing value, replace it or drop the row."
            )
