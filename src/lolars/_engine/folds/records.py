"""The folds' held-out errors, as piecewise linear functions of position."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._runtime.workers import Workers
from ..curve.assembly import Assembly
from ..design.design import Floats, Indices
from ..native.tolerances import TIE
from .error_paths import RecordView

_FIRST = np.zeros(1, np.intp)


class RecordSet(NamedTuple):
    """Records (position, e_1 ... e_g) of some folds, each of which holds out g rows."""

    data: Floats
    starts: Indices
    rows: Indices
    row_starts: Indices

    @classmethod
    def of(cls, records: list[Floats], rows: list[Indices]) -> "RecordSet":
        data = records[0] if len(records) == 1 else np.concatenate(records)
        return cls(data, _starts(records), np.concatenate(rows), _starts(rows))

    def withdraw(self, folds: Indices) -> None:
        """Make the kernels pass over the records of these of the batch's folds."""
        self.data[self.starts[folds[self.starts[folds] < self.starts[folds + 1]]]] = np.nan

    def align(self, start: float, stop: float) -> None:
        """Move first and last records that miss these ends by rounding, lest they be kinks."""
        lasts = self.starts[1:] - np.diff(self.row_starts) - 1
        for places, end in (self.starts[:-1], start), (lasts, stop):
            self.data[places[abs(self.data[places] - end) < 0.05 * TIE * abs(end)]] = end


class Part(NamedTuple):
    """Records of some folds, which hold between two cuts."""

    first: int
    last: int
    sets: list[RecordSet]


def _starts(parts: list[Any]) -> Indices:
    return np.array([0, *accumulate(map(len, parts))], np.intp)


class Span(NamedTuple):
    """The positions that a chunk covers; the kernels' `Assembly` explains the last two."""

    start: float
    stop: float
    begin: float
    last: float


class Errors(Protocol):
    def fill(self, positions: Floats, out: Floats, slots: Indices, workers: Workers) -> None:
        """Write every row's held-out error at each position into these columns of `out`."""


def errors_at(source: Errors, position: float, rows: int, workers: Workers) -> Floats:
    errors = np.zeros((rows, 1))
    source.fill(np.array([position]), errors, _FIRST, workers)
    return errors[:, 0]


@dataclass(eq=False)
class RecordedErrors:
    batches: list[RecordSet]

    def fill(self, positions: Floats, out: Floats, slots: Indices, workers: Workers) -> None:
        workers.map(
            lambda batch: RecordView(*batch).errors_at(positions, out, slots),
            self.batches,
            4e-8 * len(out) * len(positions),
        )

    def assemble(self, span: Span, scale: float, keep_pieces: bool) -> tuple[Floats, Floats]:
        """Add up `scale` times the squared errors, piece by piece; return turns and pieces."""
        views = [RecordView(*batch) for batch in self.batches]
        assembly = Assembly(views, *span)
        keys = assembly.collect()
        keys.sort()
        turns, pieces = assembly.sweep(keys, scale, keep_pieces)
        return turns, np.empty((0, 4)) if pieces is None else pieces
