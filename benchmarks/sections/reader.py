"""Reading a CSV file beside pandas.read_csv (Linux only)."""

import re
import statistics
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from lolars.cli._arguments import parse_arguments
from lolars.cli._design import build_design
from lolars.cli._reading import ReadOptions, read_table

from .. import child, race
from ..report import Table, figure, shape
from ..settings import Settings
from ..workloads import Floats, simulated

WORKLOADS = (
    simulated(500_000, 50, slow=True),
    simulated(20_000, 200),
    simulated(200, 20_000),
)
FORMS = {"6 digits": "%.6g", "17 digits": "%.17g"}
RUNS = 3
BOUND = 2


class Reading(NamedTuple):
    seconds: float
    processor: float
    peak: float
    checksum: int


def _ours(file: Path) -> Floats:
    args = parse_arguments(["fit", str(file), "--target", "y"])
    return build_design(read_table(str(file), ReadOptions.from_flags(args, ["y"])), args).X


def _kilobytes(field: str) -> int:
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found is not None
    return int(found[1])


def _read(reader: Callable[[Path], Floats], file: Path) -> Reading:
    child.allow(race.OUR_LIMIT)
    imports = _kilobytes("VmRSS")
    start, processor = time.perf_counter(), time.process_time()
    result = reader(file)
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    peak = (_kilobytes("VmHWM") - imports) * 1024
    X = result.iloc[:, :-1] if isinstance(result, pd.DataFrame) else result
    return Reading(seconds, processor, peak, zlib.crc32(np.ascontiguousarray(X, dtype=float)))


def _median(runs: tuple[Reading, ...]) -> Reading:
    return Reading(*map(statistics.median_low, zip(*runs, strict=True)))


def _write(file: Path, X: Floats, y: Floats, form: str) -> int:
    """Return the checksum of X as Python's own `float` reads it back."""
    checksum = 0
    with file.open("w") as text:
        print(*(f"x{j}" for j in range(X.shape[1])), "y", sep=",", file=text)
        line = ",".join([form] * (X.shape[1] + 1))
        for row, target in zip(X, y, strict=True):
            written = line % (*row.tolist(), target)
            print(written, file=text)
            checksum = zlib.crc32(np.array(list(map(float, written.split(",")[:-1]))), checksum)
    return checksum


def run(settings: Settings) -> Iterator[Table]:
    if sys.platform != "linux":
        yield Table("Reading", "", [], skipped={"memory is read from Linux's /proc": ["all"]})
        return
    table = Table(
        "Reading a CSV file",
        "All that `lolars fit` does before it fits, from the file to the checked matrix, beside "
        f"`read_csv` of pandas {pd.__version__} with its defaults. Each figure is the median of "
        f"{RUNS} fresh processes. Memory is the peak in MB beyond the imports. A reading is exact "
        "if every number is the one that Python's `float` gives.",
        [
            *("shape", "numbers", "lolars", "pandas", "ratio", "ratio of processor time"),
            *("lolars, MB", "pandas, MB", "ratio", "lolars exact", "pandas exact"),
        ],
    )
    times, peaks, exact = {}, {}, []
    for _, X, y in settings.load(WORKLOADS, table):
        for digits, form in FORMS.items():
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "table.csv")
                checksum = _write(file, X, y, form)
                turns = [
                    [child.call(_read, each, file, fresh=True) for each in (_ours, pd.read_csv)]
                    for _ in range(RUNS)
                ]
            ours, peer = map(_median, zip(*turns, strict=True))
            name = f"{shape(X)}, {digits}"
            times[name], peaks[name] = ours.seconds / peer.seconds, ours.peak / peer.peak
            exact.append(ours.checksum == checksum)
            table.add(
                *(shape(X), digits, figure(ours.seconds), figure(peer.seconds)),
                *(f"{times[name]:.2f}", f"{ours.processor / peer.processor:.2f}"),
                *(figure(ours.peak / 1e6), figure(peer.peak / 1e6), f"{peaks[name]:.2f}"),
                *("yes" if each.checksum == checksum else "no" for each in (ours, peer)),
            )
    table.at_most(f"At most {BOUND} times pandas' time", times, BOUND, "{:.2f}")
    table.at_most(f"At most {BOUND} times pandas' memory", peaks, BOUND, "{:.2f}")
    table.judge("Every number is correctly rounded", all(exact), f"{sum(exact)} of {len(exact)}")
    yield table
