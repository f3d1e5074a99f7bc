"""Settling a disagreement with bbai by brute force, on code that is neither's."""

import numpy as np
from sklearn.linear_model import lars_path

from .report import Table, figure, gap, progress
from .timing import Timing
from .workloads import Floats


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
    def __init__(self, agreement: float) -> None:
        self.table = Table(
            "Where lolars and bbai disagree",
            "Each one's least error, beside that of refitting every fold at the same t with "
            "scikit-learn's `lars_path`.",
            ["workload", "contender", "t", "error", "by refits", "gap"],
        )
        self._agreement = agreement
        self._gaps: dict[str, float] = {}

    def settle(self, name: str, X: Floats, y: Floats, ours: Timing, bbai: Timing) -> None:
        if gap(ours.answer.error, bbai.answer.error) <= self._agreement:
            return
        progress("  the errors differ: refitting every fold")
        answers = {"lolars": ours.answer, "bbai": bbai.answer}
        ts = [float(np.abs(answer.coef).sum()) for answer in answers.values()]
        steps = 20 + max(answer.size for answer in answers.values())
        errors = [_held_out_errors(X, y, row, ts, steps) for row in range(len(y))]
        refitted = np.mean(np.square(errors), axis=0)
        for (contender, answer), t, error in zip(answers.items(), ts, refitted, strict=True):
            values = (figure(value, 7) for value in (t, answer.error, error))
            self.table.add(name, contender, *values, f"{gap(answer.error, error):.1g}")
        self._gaps[name] = gap(ours.answer.error, refitted[0])

    def judged(self) -> Table:
        claim = f"lolars agrees with the refits to {self._agreement:g}"
        self.table.at_most(claim, self._gaps, self._agreement, "{:.1g}")
        return self.table
