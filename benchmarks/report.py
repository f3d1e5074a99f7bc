"""Markdown tables, and the wording of times, ratios and targets."""

import math
import statistics
import sys
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .timing import Timing
from .workloads import Floats


@dataclass(frozen=True)
class Absent:
    """Why a contender has no time."""

    reason: str


Outcome = Timing | Absent


@dataclass(frozen=True)
class Target:
    claim: str
    met: bool | None
    """None if it could not be judged."""
    evidence: str

    @property
    def verdict(self) -> str:
        return {True: "met", False: "NOT MET", None: "not judged"}[self.met]

    def __str__(self) -> str:
        return f"{self.claim}: **{self.verdict}** ({self.evidence})."


@dataclass(frozen=True)
class Share:
    """Our time over a peer's. Where one of them was stopped, it is a bound."""

    ours: Timing
    peer: Outcome

    @property
    def range(self) -> tuple[float, float]:
        if isinstance(self.peer, Absent):
            return 0, math.inf
        ratio = self.ours.seconds / self.peer.seconds
        return ratio if self.peer.finished else 0, ratio if self.ours.finished else math.inf

    def at_most(self, bound: float) -> bool | None:
        low, high = self.range
        return True if high <= bound else False if low >= bound else None

    def held(self, bound: float) -> str:
        return {True: "yes", False: "NO", None: "–"}[self.at_most(bound)]

    def __str__(self) -> str:
        low, high = self.range
        if high == math.inf:
            return f"> {figure(low, 2)}" if low else "–"
        return "< " * (not low) + figure(high, 2)


@dataclass
class Table:
    title: str
    method: str
    columns: list[str]
    rows: list[list[str]] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)

    def add(self, *cells: object) -> None:
        self.rows.append([f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells])

    def skip(self, name: str, reason: str) -> None:
        self.skipped.setdefault(reason, []).append(name)

    def judge(self, claim: str, met: bool | None, evidence: str) -> None:
        if self.skipped:
            evidence += "; some workloads were skipped"
        self.targets.append(Target(claim, None if met is None else bool(met), evidence))

    def at_most(self, claim: str, values: Mapping[str, float], bound: float, form: str) -> None:
        """Judge a claim that no workload's value is over a bound."""
        if not values:
            return self.judge(claim, None, "nothing was measured")
        over = [name for name, value in values.items() if not value <= bound]
        named = over or [max(values, key=values.__getitem__)]
        listed = ", ".join(f"{form.format(values[name])} on {name}" for name in named)
        self.judge(claim, not over, listed if over else f"at worst {listed}")

    def shares_at_most(self, claim: str, shares: Mapping[str, Share], bound: float) -> None:
        if not shares:
            return self.judge(claim, None, "nothing was measured")
        for verdict in False, None:
            if named := [name for name in shares if shares[name].at_most(bound) is verdict]:
                listed = ", ".join(f"{shares[name]} on {name}" for name in named)
                return self.judge(claim, verdict, listed)
        worst = max(shares, key=lambda name: shares[name].range[1])
        self.judge(claim, True, f"at worst {shares[worst]} on {worst}")

    def __str__(self) -> str:
        return f"### {self.title}\n\n{self.body()}"

    def body(self) -> str:
        blocks = []
        if self.rows:
            rule = ["---"] + ["---:"] * (len(self.columns) - 1)
            lines = (f"| {' | '.join(row)} |" for row in (self.columns, rule, *self.rows))
            blocks += [paragraph(self.method), "\n".join(lines)]
        notes = [str(target) for target in self.targets if self.rows]
        notes += [f"Skipped ({why}): {', '.join(names)}." for why, names in self.skipped.items()]
        blocks.append("\n".join(paragraph(f"- {note}", "  ") for note in notes))
        return "\n\n".join(filter(None, blocks))


@dataclass
class SpeedUps:
    """A peer's times over ours. Where the peer was stopped, the ratio is a lower bound."""

    ratios: dict[str, float] = field(default_factory=dict)
    stopped: set[str] = field(default_factory=set)
    absent: list[str] = field(default_factory=list)

    def add(self, name: str, ours: Timing, peer: Outcome) -> str:
        """Record one workload, and return its cell."""
        if isinstance(peer, Absent):
            self.absent.append(name)
            return "–"
        self.ratios[name] = peer.seconds / ours.seconds
        if not peer.finished:
            self.stopped.add(name)
        return _bound(not peer.finished) + figure(self.ratios[name])

    def judge_least(self, table: Table, claim: str, target: float) -> None:
        if not self.ratios:
            return table.judge(claim, None, "nothing was measured")
        under = [name for name, ratio in self.ratios.items() if ratio < target]
        listed = ", ".join(
            f"{_bound(name in self.stopped)}{figure(self.ratios[name])} on {name}"
            for name in under or [min(self.ratios, key=self.ratios.__getitem__)]
        )
        met = None if under and self.stopped.issuperset(under) else not under
        self._judge(table, claim, met, listed if under else f"least {listed}")

    def judge_mean(self, table: Table, claim: str, target: float) -> None:
        if not self.ratios:
            return table.judge(claim, None, "nothing was measured")
        mean = statistics.geometric_mean(self.ratios.values())
        met = None if mean < target and self.stopped else mean >= target
        count = f"{len(self.ratios)} workload{'s' * (len(self.ratios) > 1)}"
        self._judge(table, claim, met, f"{_bound(bool(self.stopped))}{figure(mean)} over {count}")

    def _judge(self, table: Table, claim: str, met: bool | None, evidence: str) -> None:
        without = f"; no time for {', '.join(self.absent)}" if self.absent else ""
        table.judge(claim, met, evidence + without)


def _bound(is_bound: bool) -> str:
    return "> " if is_bound else ""


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def figure(value: float, digits: int = 3) -> str:
    """Write at least this many significant digits, with no exponent."""
    if not value or not math.isfinite(value):
        return f"{value:g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def seconds(outcome: Outcome) -> str:
    if isinstance(outcome, Absent):
        return outcome.reason
    return figure(outcome.seconds) if outcome.finished else f"> {outcome.seconds:.3g}"


def shape(X: Floats) -> str:
    return "{} × {}".format(*X.shape)


def gap(one: float | Floats, other: float | Floats) -> float:
    """Return the largest difference, as a share of the largest magnitude."""
    scale = max(np.abs(one).max(), np.abs(other).max())
    return float(np.abs(one - other).max() / scale) if scale else 0.0


def choice(outcome: Outcome) -> str:
    """Write a contender's least error, and in brackets its model's size."""
    if isinstance(outcome, Absent) or not outcome.finished:
        return "–"
    return f"{figure(outcome.answer.error, 4)} ({outcome.answer.size})"
