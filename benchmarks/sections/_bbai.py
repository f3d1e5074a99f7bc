"""The table of a comparison with bbai, which computes the same curves."""

from ..report import Outcome, SpeedUps, Table, figure, gap, seconds, shape
from ..timing import Timing
from ..workloads import Floats

AGREEMENT = 1e-7


class BesideBbai:
    def __init__(self, title: str, method: str) -> None:
        self.table = Table(
            title,
            f"{method} The gaps are relative differences between the two answers: in the least "
            "error, and the largest in the coefficients.",
            [
                *("workload", "shape", "breakpoints", "lolars", "bbai", "speed-up"),
                *("error", "error gap", "coefficient gap"),
            ],
        )
        self._speed_ups = SpeedUps()
        self._gaps: dict[str, float] = {}

    def add(self, name: str, X: Floats, ours: Timing, bbai: Outcome) -> None:
        gaps = ["–", "–"]
        if isinstance(bbai, Timing) and bbai.finished:
            self._gaps[name] = gap(ours.answer.error, bbai.answer.error)
            gaps = [f"{self._gaps[name]:.1g}", f"{gap(ours.answer.coef, bbai.answer.coef):.1g}"]
        self.table.add(
            name,
            shape(X),
            ours.answer.breakpoints,
            seconds(ours),
            seconds(bbai),
            self._speed_ups.add(name, ours, bbai),
            figure(ours.answer.error, 7),
            *gaps,
        )

    def judged(self, mean: float, least: float) -> Table:
        table = self.table
        self._speed_ups.judge_mean(table, f"Geometric mean speed-up of at least {mean:g}", mean)
        self._speed_ups.judge_least(table, f"No speed-up under {least:g}", least)
        table.at_most(f"The errors agree to {AGREEMENT:g}", self._gaps, AGREEMENT, "{:.1g}")
        return table
