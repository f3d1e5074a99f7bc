"""Settling a disagreement with bbai by brute force, on code that is neither's."""

import numpy as np
from sklearn.linear_model import lars_path

from .report import Table, figure, gap, progress
from .timing import Timing
from .workloads import Floats

SAMPLED_FOLDS = 20


def _held_out_errors(X: Floats, y: Floats, row: int, ts: list[float], steps: int) -> list[float]:
    kept_X, kept_y = np.delete(X, row, axis=0), np.delete(y, row)
    x_mean, y_mean = kept_X.mean(axis=0), kept_y.mean()
    while True:
        _, _, coefs = lars_path(kept_X - x_mean, kept_y - y_mean, method="lasso", max_iter=steps)
        norms = np.abs(coefs).sum(axis=0)
        if norms[-1] >= max(ts) or len(norms) <= steps:
            errors = y[row] - y_mean - (X[row] - x_mean) @ coefs
            return [float(np.interp(t, norms, errors)) for t in ts]
        steps *= 2


class Disputes:
    def __init__(self, agreement: float, all_folds: bool) -> None:
        self.table = Table(
            "Where lolars and bbai disagree",
            "Folds are refitted with scikit-learn's `lars_path`, at the t that each chose. The gap "
            "is the largest between their held-out errors and those of lolars. The refits give a "
            "mean error only if they take in every fold (`--thorough`).",
            ["workload", "folds", "gap", "lolars' error", "by refits", "bbai's error", "by refits"],
        )
        self._agreement, self._all_folds = agreement, all_folds
        self._gaps: dict[str, float] = {}

    def settle(self, name: str, X: Floats, y: Floats, ours: Timing, bbai: Timing) -> None:
        if gap(ours.answer.error, bbai.answer.error) <= self._agreement:
            return
        rows = np.random.default_rng(0).permutation(len(y))
        rows = rows if self._all_folds else rows[:SAMPLED_FOLDS]
        progress(f"  the errors differ: refitting {len(rows)} folds")
        answers = ours.answer, bbai.answer
        ts = [float(np.abs(answer.coef).sum()) for answer in answers]
        steps = 20 + max(answer.size for answer in answers)
        errors = np.array([_held_out_errors(X, y, row, ts, steps) for row in rows])
        self._gaps[name] = gap(ours.answer.residuals[rows], errors[:, 0])
        cells = []
        for answer, mean in zip(answers, np.mean(errors**2, axis=0), strict=True):
            cells += figure(answer.error, 7), figure(mean, 7) if len(rows) == len(y) else "–"
        self.table.add(name, len(rows), f"{self._gaps[name]:.1g}", *cells)

    def judged(self) -> Table:
        claim = f"lolars agrees with the refits to {self._agreement:g}"
        self.table.at_most(claim, self._gaps, self._agreement, "{:.1g}")
        return self.table
