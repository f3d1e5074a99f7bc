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
from ..workloads import STANDARD, Floats, simulate, simulated

WIDE = simulated(100, 100_000, slow=True)
TALL = simulated(500_000, 50, slow=True)
WORKLOADS = (*STANDARD, WIDE, TALL)
COPIES, BYTES_A_BREAKPOINT = 6, 80
CEILINGS = {WIDE: (True, 1e9), TALL: (False, 1.6e9)}
"""For each large case, `store_curve` and the most bytes."""
ROOM_UNDER_CAP = 1e9
ADVICE = ("store_curve=False", "early_exit", "LassoALO")


@dataclass(frozen=True)
class Usage:
    imports: int
    peak: int
    seconds: float
    error: float
    breakpoints: int | None


def _status(field: str) -> int:
    # Unlike getrusage's peak, this one does not start from the parent's.
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found is not None
    return int(found[1]) * 1024


def _usage(file: Path, options: dict[str, Any]) -> Usage:
    child.allow(race.OUR_LIMIT)
    imports = _status("VmRSS")
    X, y = _read(file)
    start = time.perf_counter()
    model = LassoLOO(parameter="t", **options).fit(X, y)
    if model.curve_ is not None:
        model.curve_.minima()
    seconds, peak = time.perf_counter() - start, _status("VmHWM")
    breakpoints = None if model.curve_ is None else len(model.curve_.breakpoints)
    return Usage(imports, peak, seconds, model.loo_mse_, breakpoints)


def _capped(file: Path) -> tuple[float, str | None]:
    """Return the seconds that a fit ran under the cap, and its MemoryError's text, if any."""
    child.allow(race.OUR_LIMIT)
    X, y = _read(file)
    cap = _status("VmSize") + int(ROOM_UNDER_CAP)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    start = time.perf_counter()
    try:
        LassoLOO(parameter="t").fit(X, y)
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
    tiny = _in_fresh_process(_usage, *simulate(20, 5, 2), {})
    fixed = tiny.peak - tiny.imports
    table = Table(
        "Peak memory",
        "Peak resident memory in MB beyond the imports, X included, for a fit in t in a fresh "
        f"process. The bound is {COPIES} times X plus {BYTES_A_BREAKPOINT} bytes a breakpoint. By "
        f"this measure a 20 × 5 fit takes {_megabytes(fixed)} MB, a fixed cost of the first call.",
        ["workload", "X", "breakpoints", "peak", "bound", "peak / bound", "error"],
    )
    shares, net_shares = {}, {}
    for workload, X, y in settings.load(STANDARD, table):
        usage = _in_fresh_process(_usage, X, y, {"early_exit": workload.early_exit})
        used = usage.peak - usage.imports
        bound = COPIES * X.nbytes + BYTES_A_BREAKPOINT * usage.breakpoints
        shares[workload.name], net_shares[workload.name] = used / bound, (used - fixed) / bound
        table.add(
            *(workload.name, _megabytes(X.nbytes), usage.breakpoints),
            *(_megabytes(used), _megabytes(bound), f"{used / bound:.2f}", figure(usage.error, 7)),
        )
    table.at_most("The peak is within the bound", shares, 1, "{:.2f}")
    table.at_most("The peak less the fixed cost is within the bound", net_shares, 1, "{:.2f}")
    return table


def _large_cases(settings: Settings) -> Table:
    table = Table(
        "Peak memory of large fits",
        "Peak resident memory in MB of the whole process, the imports and X included, for the "
        "whole curve in t on simulated data.",
        ["shape", "store_curve", "X", "peak", "seconds", "error"],
    )
    for workload, X, y in settings.load(CEILINGS, table):
        store, ceiling = CEILINGS[workload]
        usage = _in_fresh_process(_usage, X, y, {"store_curve": store})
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
        f"A fit that keeps its curve, with the address space capped at {ROOM_UNDER_CAP / 1e9:g} GB "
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
