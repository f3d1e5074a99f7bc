"""This checkout beside another, which --baseline names."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import lolars

from ..contenders import Server, ask, reply
from ..report import Table, gap, seconds
from ..settings import Settings
from ..timing import measure
from ..workloads import STANDARD, simulated
from . import growth, hard

_GROUPED = simulated(20_000, 40).in_groups(200), simulated(80, 3000).in_groups(40)
CASES = {
    "t": ("LassoLOO", {"parameter": "t"}, STANDARD),
    "λ": ("LassoLOO", {}, (*hard.WORKLOADS, *growth.WORKLOADS, *_GROUPED)),
    "ALO": ("LassoALO", {}, tuple(workload for workload in STANDARD if workload.slow)),
}
WORKLOADS = tuple(workload for *_, workloads in CASES.values() for workload in workloads)
SHORT = 0.05
MOST_RATIO = 1.1
AGREEMENT = 1e-7


@contextmanager
def _server(source: Path) -> Iterator[Server]:
    script = Path(__file__).parents[1] / "fit_server.py"
    with subprocess.Popen(
        [sys.executable, "-P", str(script)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(source)},
    ) as server:
        try:
            if (found := Path(reply(server).strip()).parents[1]) != source:
                raise RuntimeError(f"lolars came from {found}, and not from {source}.")
            yield server
        finally:
            server.kill()


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "Beside another checkout",
        "The fit alone, and the fit with `curve_.minima()`, each checkout in a process of its own, "
        "in turns. A ratio is this checkout's time over the other's. The gap is the relative "
        "difference of the least errors.",
        ["workload", "other's fit", "fit", "ratio", "other's curve", "curve", "ratio", "error gap"],
    )
    if settings.baseline is None:
        table.skip("all", "--baseline names no checkout")
        yield table
        return
    ratios: dict[str, dict[str, float]] = {"fit": {}, "whole curve": {}}
    gaps = {}
    sources = settings.baseline.resolve(), Path(lolars.__file__).resolve().parents[1]
    with _server(sources[0]) as other, _server(sources[1]) as own:
        for name, request in _requests(settings, table):
            lines = (json.dumps(request | {"whole": whole}) for whole in (False, True))
            runs = (partial(ask, server, line) for line in lines for server in (other, own))
            times, cells = measure(*runs, budget=0.3), []
            for what, before, now in zip(ratios, times[::2], times[1::2], strict=True):
                cells += seconds(before), seconds(now), f"{now.seconds / before.seconds:.2f}"
                if max(before.seconds, now.seconds) > SHORT:
                    ratios[what][name] = now.seconds / before.seconds
            gaps[name] = gap(times[0].answer.error, times[1].answer.error)
            table.add(name, *cells, f"{gaps[name]:.1g}")
    for what, values in ratios.items():
        claim = f"No {what} of over {SHORT * 1000:g} ms is more than {MOST_RATIO - 1:.0%} slower"
        table.at_most(claim, values, MOST_RATIO, "{:.2f}")
    table.at_most(f"The errors agree to {AGREEMENT:g}", gaps, AGREEMENT, "{:.1g}")
    yield table


def _requests(settings: Settings, table: Table) -> Iterator[tuple[str, dict[str, object]]]:
    for label, (estimator, options, workloads) in CASES.items():
        for workload, X, y in settings.load(workloads, table):
            groups = {"groups": np.arange(len(y)) % workload.groups} if workload.groups else {}
            with tempfile.NamedTemporaryFile() as file:
                np.savez(file.file, X=X, y=y, **groups)
                file.flush()
                own = options | {"early_exit": workload.early_exit}
                request = {"file": file.name, "estimator": estimator, "options": own}
                yield f"{workload.name}, {label}", request
