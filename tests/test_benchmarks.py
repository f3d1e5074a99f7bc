"""The benchmarks' verdicts and bookkeeping. Nothing here is timed."""

import re

import numpy as np
import pytest

from benchmarks import page
from benchmarks.__main__ import SECTIONS
from benchmarks.designs import Design
from benchmarks.report import Absent, Share
from benchmarks.sections import early_exit
from benchmarks.timing import Timing
from lolars import LassoLOO
from tests.support import ROOT


def stopped(seconds):
    return Timing(seconds, finished=False)


@pytest.mark.parametrize(
    ("ours", "peer", "shown", "met"),
    [
        (Timing(1), Timing(4), "0.25", True),
        (Timing(3), Timing(4), "0.75", False),
        (Timing(1), stopped(4), "< 0.25", True),
        (Timing(3), stopped(4), "< 0.75", None),
        (stopped(1), Timing(4), "> 0.25", None),
        (stopped(3), Timing(4), "> 0.75", False),
        (stopped(3), stopped(4), "–", None),
        (Timing(1), Absent("not installed"), "–", None),
    ],
)
def test_a_target_is_judged_only_where_the_times_settle_it(ours, peer, shown, met):
    share = Share(ours, peer)
    assert (str(share), share.at_most(0.5)) == (shown, met)


def test_a_table_replaces_its_own_frame_alone(tmp_path):
    file, form = tmp_path / "page.md", "a\n<!-- T (1) -->\n{}<!-- end -->\n<!-- U -->\n<!-- end -->"
    file.write_text(form.format("old\n"))
    page.fill(file, "T (1)", r"\1 new")
    assert file.read_text() == form.format("\\1 new\n")


def test_each_frame_has_a_table():
    text = (ROOT / "docs/performance.md").read_text(encoding="utf-8")
    code = "".join(file.read_text("utf-8") for file in (ROOT / "benchmarks").rglob("*.py"))
    titles = set(re.findall("<!-- (.*) -->", text)) - {"end"}
    assert titles and not [title for title in titles if f'"{title}"' not in code]
    assert all(callable(section.run) for section in SECTIONS.values())


def test_the_study_of_early_exits_agrees_with_the_whole_curve():
    misses = 0
    for seed in range(20):
        instance = Design(25, 40, 0.3, 20, 1).draw(seed)
        curve = LassoLOO().fit(instance.X, instance.y).curve_
        values = curve(np.union1d(curve.breakpoints, curve.minima()[0])[::-1])
        lows = np.minimum.accumulate(values)
        exits = [np.append(values > lows * (1 + each), True) for each in early_exit.THRESHOLDS]
        expected = [lows[-1], *(lows[over.argmax() - 1] for over in exits)]
        assert early_exit.errors(instance)[:, 0] == pytest.approx(expected, rel=1e-9)
        misses += expected[1] > expected[0]
    assert misses > 3
