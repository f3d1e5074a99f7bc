"""Guesses at the time that one path takes, by which its solver is chosen."""

from weakref import WeakKeyDictionary

from ..design.design import Design
from ..native.tolerances import ACCURACY
from .working_set import shares_tableau, spare_columns

_LEAST_SWEPT = 256  # rows and columns
_LEAST_RIDGED = 128  # columns
_sweeps_from: WeakKeyDictionary[Design, int | None] = WeakKeyDictionary()


def most_active(design: Design) -> int:
    return design.p if design.has_ridge else min(design.p, design.rows)


def has_ridge_form(design: Design) -> bool:
    """Whether a path goes on in the n x n form, once its active columns outnumber the rows."""
    if design.graded:
        return False
    return design.has_ridge and design.p > max(1.5 * design.rows, _LEAST_RIDGED)


def qr_seconds(design: Design, active: int) -> float:
    """Guess what a step on the QR factorisation costs. Out of the cache it is slower."""
    active = min(active, design.rows) if has_ridge_form(design) else active
    watched = min(design.p - active, 96) if design.screened else design.p - active
    entries = design.rows * (active + watched) + (0.5 + design.has_ridge) * active**2
    screens = 3e-14 * design.screened * design.rows * design.p * min(active, design.rows)
    return 1e-6 + 1.7e-10 * entries + 2.5e-10 * max(entries - 2e5, 0) + screens


def _sweep_seconds(design: Design, active: int) -> float:
    rows, width = design.rows, min(active + spare_columns(design), design.p)
    renewal = 1.2e-4 + 6e-11 * width * (rows + width) + 1e-11 * rows * design.p
    return 5e-6 + width * (4.5e-11 * width + 1.5e-11 * rows) + (width < design.p) * renewal


def _tableau_seconds(design: Design, active: int, held: int) -> float:
    rows, width = design.rows, min(active + spare_columns(design), design.p)
    if not shares_tableau(design, held):
        return 3e-3 + 4e-11 * width**2 * (rows + active) + 1e-9 * rows * design.p
    return 2e-3 + width * (4e-9 * (rows + width) + 2.5e-10 * width * held)


def _find_sweeps_from(design: Design) -> int | None:
    if has_ridge_form(design) or design.graded:
        return None
    if (design.scales[1] > ACCURACY * design.scales[0]).any():
        return None  # only the QR homotopy tells a column's own rounding from a new direction
    for size in range(64, 9 * most_active(design) // 10, 16):
        # A short walk loses little if the tableau costs little more than the steps before it.
        earned = 1.5 * size * qr_seconds(design, size // 2) > _tableau_seconds(design, size, 50)
        if earned and qr_seconds(design, size) > 1.1 * _sweep_seconds(design, size):
            return size
    return None


def sweeps_from(design: Design) -> int | None:
    """Find how many active columns make the swept Gram matrix the quicker, if any do."""
    if min(design.p, design.rows) < _LEAST_SWEPT:
        return None
    if design not in _sweeps_from:
        _sweeps_from[design] = _find_sweeps_from(design)
    return _sweeps_from[design]


def step_seconds(design: Design, active: int | None = None) -> float:
    """Guess what a step costs with this many active columns, or on average over the path."""
    active = 3 * most_active(design) // 4 if active is None else active
    first = sweeps_from(design)
    return (qr_seconds if first is None or active < first else _sweep_seconds)(design, active)


def start_seconds(design: Design, active: int, held: int) -> float:
    """Guess what it costs to start from a point with this many active columns."""
    first = sweeps_from(design)
    if has_ridge_form(design) and active >= design.rows:
        return 3e-4 + 1e-10 * design.rows**2 * (active + design.rows)
    if first is None or active < first:
        return 2e-5 + active * qr_seconds(design, active // 2) / 3
    return _tableau_seconds(design, active, held)
