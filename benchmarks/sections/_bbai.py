"""The table of a comparison with bbai, which computes the same curves."""

from collections.abc import Mapping

from ..report import Outcome, SpeedUps, Table, gap, seconds, shape
from ..timing import Timing
from ..workloads import Floats

AGREEMENT = 1e-7


class BesideBbai:
    def __init__(self, title: str, method: str, means: Mapping[str, float]) -> None:
        """`means` has each of our timings, the whole curve's last, and its target speed-up."""
        self.table = Table(
            title,
            f"{method} The gaps are relative differences between the two answers: in the least "
            "error, and the largest in the coefficients.",
            [
                *("workload", "shape", "breakpoints", "bbai"),
                *(column for what in means for column in (what, "speed-up")),
                *("error gap", "coefficient gap"),
            ],
        )
        self._means, self._speed_ups = means, [SpeedUps() for _ in means]
        self._gaps: dict[str, float] = {}

    def add(self, name: str, X: Floats, bbai: Outcome, *ours: Timing) -> None:
        gaps, cells = ["–", "–"], []
        if isinstance(bbai, Timing) and bbai.finished:
            self._gaps[name] = max(gap(each.answer.error, bbai.answer.error) for each in ours)
            gaps = [f"{self._gaps[name]:.1g}", f"{gap(ours[0].answer.coef, bbai.answer.coef):.1g}"]
        for timing, speed_ups in zip(ours, self._speed_ups, strict=True):
            cells += seconds(timing), speed_ups.add(name, timing, bbai)
        self.table.add(name, shape(X), ours[-1].answer.breakpoints, seconds(bbai), *cells, *gaps)

    def judged(self) -> Table:
        for (what, mean), speed_ups in zip(self._means.items(), self._speed_ups, strict=True):
            claim = f"The {what} is at least {mean:g} times as fast as bbai in geometric mean"
            speed_ups.judge_mean(self.table, claim, mean)
        self.table.at_most(f"The errors agree to {AGREEMENT:g}", self._gaps, AGREEMENT, "{:.1g}")
        return self.table
