"""Peak memory, and the error under a memory cap (Linux only)."""

import re
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lolars import LassoLOO

from .. import child, race
from ..report import Table, figure, shape
from ..settings import Settings
from ..workloads import SHAPES, STANDARD, Floats, simulated

WIDE = simulated(100, 100_000, slow=True)
TALL = simulated(500_000, 50, slow=True)
WORKLOADS = (*STANDARD, *SHAPES, WIDE, TALL)
COPIES, BYTES_A_BREAKPOINT, ALLOWANCE = 6, 80, 4e6
CEILINGS = {WIDE: (True, 1e9), TALL: (False, 1.6e9)}
"""For each large case, `store_curve` and the most bytes."""
ROOM_UNDER_CAP = 1e9
ADVICE = ("store_curve=False", "early_exit", "LassoALO")


@dataclass(frozen=True)
class Usage:
    imports: int
    fit_peak: int
    peak: int
    seconds: float
    error: float
    breakpoints: int
    """Without the whole curve, an estimate: folds times the path's knots."""


def _status(field: str) -> int:
    # Unlike getrusage's peak, this one does not start from the parent's.
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found is not None
    return int(found[1]) * 1024


def _usage(file: Path, whole: bool, limit: float, groups: int, options: dict[str, Any]) -> Usage:
    child.allow(limit)
    imports = _status("VmRSS")
    X, y = _read(file)
    start, labels = time.perf_counter(), np.arange(len(y)) % groups if groups else None
    model = LassoLOO(**options).fit(X, y, groups=labels)
    fit_peak = _status("VmHWM")
    if whole:
        model.curve_.minima()
    seconds, peak = time.perf_counter() - start, _status("VmHWM")
    count = len(model.curve_.breakpoints) if whole else (groups or len(y)) * len(model.path_.ts)
    return Usage(imports, fit_peak, peak, seconds, model.loo_mse_, count)


def _capped(file: Path) -> tuple[float, str | None]:
    """Return the seconds that a fit ran under the cap, and its MemoryError's text, if any."""
    child.allow(race.OUR_LIMIT)
    X, y = _read(file)
    cap = _status("VmSize") + int(ROOM_UNDER_CAP)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    start = time.perf_counter()
    try:
        LassoLOO(parameter="t").fit(X, y).curve_.minima()
    except MemoryError as error:
        return time.perf_counter() - start, str(error)
    return time.perf_counter() - start, None


def _read(file: Path) -> tuple[Floats, Floats]:
    with file.open("rb") as arrays:
        return np.load(arrays), np.load(arrays)


def _in_fresh_process(function: Callable[..., Any], X: Floats, y: Floats, *arguments: Any) -> Any:
    """Pass the data by file, so that making or unpickling it adds nothing to the child's peak."""
    with tempfile.NamedTemporaryFile() as file:
        np.save(file.file, X)
        np.save(file.file, y)
        file.flush()
        return child.call(function, Path(file.name), *arguments, fresh=True)


def _megabytes(size: float) -> str:
    return figure(size / 1e6)


def run(settings: Settings) -> Iterator[Table]:
    if sys.platform != "linux":
        yield Table("Memory", "", [], skipped={"it is read from Linux's /proc": ["all"]})
        return
    yield _workloads(settings)
    yield _large_cases(settings)
    yield _cap(settings)


def _workloads(settings: Settings) -> Table:
    table = Table(
        "Peak memory",
        "Peak resident memory in MB beyond the imports, X included, in a fresh process: after the "
        f"fit, and after the whole curve. The bound is {COPIES} times X, {BYTES_A_BREAKPOINT} "
        f"bytes a breakpoint of the whole curve, and {ALLOWANCE / 1e6:g} MB. Where only the "
        "default fit is run, ≈ counts the breakpoints as folds times the path's knots.",
        ["workload", "X", "breakpoints", "fit", "whole curve", "bound", "peak / bound"],
    )
    shares = {}
    for workload, X, y in settings.load((*STANDARD, *SHAPES), table):
        whole = workload in STANDARD
        options = {"parameter": "t", "early_exit": workload.early_exit} if whole else {}
        try:
            arguments = whole, settings.our_limit, workload.groups, options
            usage = _in_fresh_process(_usage, X, y, *arguments)
        except child.OutOfTime:
            table.skip(workload.name, f"over {settings.our_limit:g} s")
            continue
        fit, used = usage.fit_peak - usage.imports, usage.peak - usage.imports
        bound = COPIES * X.nbytes + BYTES_A_BREAKPOINT * usage.breakpoints + ALLOWANCE
        shares[workload.name] = used / bound
        table.add(
            *(workload.name, _megabytes(X.nbytes), "≈ " * (not whole) + f"{usage.breakpoints:,}"),
            *(_megabytes(fit), _megabytes(used) if whole else "–"),
            *(_megabytes(bound), f"{used / bound:.2f}"),
        )
    table.at_most("The peak is within the bound", shares, 1, "{:.2f}")
    return table


def _large_cases(settings: Settings) -> Table:
    table = Table(
        "Peak memory of large fits",
        "Peak resident memory in MB of the whole process, the imports and X included, for a fit in "
        "t on simulated data, and for its whole curve if that is stored.",
        ["shape", "store_curve", "X", "peak", "seconds", "error"],
    )
    for workload, X, y in settings.load(CEILINGS, table):
        store, ceiling = CEILINGS[workload]
        options = {"parameter": "t", "store_curve": store}
        usage = _in_fresh_process(_usage, X, y, store, race.OUR_LIMIT, 0, options)
        table.add(
            *(shape(X), str(store), _megabytes(X.nbytes), _megabytes(usage.peak)),
            *(figure(usage.seconds), figure(usage.error, 7)),
        )
        claim = f"{shape(X)} stays under {ceiling / 1e9:g} GB"
        table.judge(claim, usage.peak < ceiling, f"{usage.peak / 1e9:.2f} GB")
    return table


def _cap(settings: Settings) -> Table:
    table = Table(
        "Under a memory cap",
        f"A fit and its whole curve, with the address space capped at {ROOM_UNDER_CAP / 1e9:g} GB "
        "beyond the imports and the data.",
        ["shape", "seconds", "outcome"],
    )
    for _, X, y in settings.load([TALL], table):
        seconds, message = _in_fresh_process(_capped, X, y)
        outcome = "The fit finished." if message is None else f"MemoryError: {message}"
        table.add(shape(X), figure(seconds), outcome)
        table.judge(
            f"It stops with an error that names {', '.join(f'`{word}`' for word in ADVICE)}",
            all(word in outcome for word in ADVICE),
            f"after {figure(seconds, 2)} s",
        )
    return table
