"""Columns so small beside the others that they may be nothing but those columns' rounding.

PCA leaves such columns. A lasso reaches them when λ is all but 0, and gives them coefficients that
turn any new row's value into an absurd prediction.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtr

from .._engine.design.design import Floats, Indices
from .._engine.native.tolerances import ROUNDING, WIDEST_RANGE
from .options import Options
from .validation import Sample

# The norm that marks a column which is too small to square, but not 0.
_MINUTE = float(np.finfo(np.float64).smallest_normal)
_BY_CHANCE = 1e-3
_MOST_NAMED = 5
_NONE = np.empty(0, np.intp)


@dataclass(eq=False)
class Screen:
    """Finds a problem's faint columns, stage by stage, and words what is to be said of them.

    `columns` are the reduction's own, which it changes as it goes. They end with y.
    """

    sample: Sample
    options: Options
    columns: Floats
    rows: int
    left_out: list[int] = field(default_factory=list)
    """Terms."""
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def clear_minute(self, facts: Floats) -> None:
        """Make zeros of the columns that are too small to square, if they are faint too."""
        norm = facts[1, :-1]
        if norm.item(norm.argmin()) > _MINUTE or not len(minute := np.flatnonzero(norm == _MINUTE)):
            return
        if ROUNDING * norm.max() < 1 / WIDEST_RANGE:
            raise OverflowError(minute.item(0))
        self.columns[minute], facts[:, minute] = 0, 0
        self._note(minute, self.sample.name)
        if self.options.matrix is None:
            self.left_out += minute.tolist()

    def doubt_unshrunk(self, norm: Floats, noise: Floats) -> None:
        """Name the faint columns that the penalty does not hold back. They may be real."""
        factors, standardize = self.options.factors, self.options.standardize
        if factors is None and not standardize:
            return
        faint = self._find(norm[:-1], norm, noise)
        if len(faint) and factors is not None:
            faint = faint[factors[faint] < np.inf if standardize else factors[faint] == 0]
        if len(faint):
            named = _listed(faint, self.sample.name)
            self.doubts = (
                "Some columns are under 1e-14 of the others, the size of their rounding, but are "
                f"standardised or unpenalised and so may be used: {named}. Drop one that is only "
                "rounding, as PCA leaves, or predictions can be wild. Rescale one in tiny units.",
            )

    def exclude(
        self, norm: Floats, noise: Floats, units: Floats | None, factors: Floats | None
    ) -> Floats | None:
        """Return the factors, made infinite for the terms that are faint as penalised."""
        sizes = norm[:-1] if units is None else norm[:-1] * units
        if factors is not None:
            with np.errstate(over="ignore"):
                sizes = sizes / np.where(factors > 0, factors, np.inf)
        if not len(faint := self._find(sizes, norm, noise)):
            return factors
        self._note(faint, self.sample.name if self.options.matrix is None else "D[{}]".format)
        self.left_out += faint.tolist()
        factors = np.ones(len(sizes)) if factors is None else factors.copy()
        factors[faint] = np.inf
        return factors

    def solved_options(self) -> Options:
        """Return the options of the problem that is solved: what is left out has the factor inf."""
        options = self.options
        if not self.left_out:
            return options
        count = len(self.columns) - 1 if options.matrix is None else len(options.matrix)
        given = options.factors if options.matrix is None else None
        factors = np.ones(count) if given is None else given.copy()
        factors[self.left_out] = np.inf
        return replace(options, factors=factors)

    def _note(self, terms: Indices, name: Callable[[int], str]) -> None:
        self.notes += (
            "Some columns are left out, since as penalised they are under 1e-14 of the others, the "
            f"size of their rounding: {_listed(terms, name)}. To use one that is only in tiny "
            "units, rescale it.",
        )

    def _find(self, sizes: Floats, norm: Floats, noise: Floats) -> Indices:
        if sizes.item(sizes.argmin()) >= ROUNDING * sizes.item(sizes.argmax()):
            return _NONE
        return _find_faint(np.where((norm > noise)[:-1], sizes, 0), self.columns, self.rows)


def _find_faint(sizes: Floats, columns: Floats, rows: int) -> Indices:
    """Return the columns whose size is rounding beside the others'. A size of 0 is no column.

    `columns` ends with y. The measure is the largest column, unless most columns are faint beside
    it and some of those explain y: then it is the large ones that are odd, as a timestamp in
    nanoseconds is, and the largest of the rest is the measure.
    """
    least = ROUNDING * sizes.max()
    while True:
        faint = np.flatnonzero((sizes > 0) & (sizes < least))
        large, usable = np.flatnonzero(sizes >= least), faint[sizes[faint] > 1 / WIDEST_RANGE]
        if len(usable) <= len(large) or not _explain_y(columns, usable, large, rows):
            return faint
        least = max(ROUNDING * sizes[usable].max(), 1 / WIDEST_RANGE)


def _explain_y(columns: Floats, tested: Indices, given: Indices, rows: int) -> bool:
    """Whether a `tested` column's t statistic, after the `given` ones, is beyond chance."""
    freedom = rows - len(given) - 2
    if freedom < 1:
        return False
    basis = np.linalg.qr(columns[given].T)[0]
    rest = columns[np.append(tested, -1)]
    before = np.linalg.norm(rest, axis=1)
    rest -= (rest @ basis) @ basis.T
    after = np.linalg.norm(rest, axis=1)
    rest /= np.where(after > np.sqrt(ROUNDING) * before, after, np.inf)[:, None]
    r = min(np.abs(rest[:-1] @ rest[-1]).max(), 1 - ROUNDING)
    chance = 2 * stdtr(freedom, -r * np.sqrt(freedom / (1 - r * r)))
    return bool(len(tested) * chance < _BY_CHANCE)


def _listed(indices: Indices, name: Callable[[int], str]) -> str:
    more = len(indices) - _MOST_NAMED
    names = ", ".join(f"column {name(index)}" for index in indices[:_MOST_NAMED].tolist())
    return f"{names} and {more:,} more" if more > 0 else names
