"""Reading a CSV file beside pandas.read_csv (Linux only)."""

import gc
import re
import statistics
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice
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
# So many cells are written out, and then repeated: formatting them all would take minutes.
DISTINCT_CELLS = 1_000_000


class Form(NamedTuple):
    """A way to write a table."""

    name: str
    numbers: tuple[str, ...] = ("%.6g",)  # the columns take these in turn
    scale: float = 1
    line_end: str = "\n"
    ids: bool = False


PLAIN = (Form("6 digits"), Form("17 digits", ("%.17g",)))
# These are tried on the tallest table alone.
OTHERS = (
    Form("whole numbers", ("%d",), scale=100),
    Form("whole and 2 decimals", ("%d", "%.2f"), scale=100),
    Form("6 digits, CRLF", line_end="\r\n"),
    Form("6 digits, text ids", ids=True),
)
RUNS = 7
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


def _read(reader: Callable[[Path], Floats], file: Path, check: bool) -> Reading:
    imports = _kilobytes("VmRSS")
    start, processor = time.perf_counter(), time.process_time()
    result = reader(file)
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    peak = (_kilobytes("VmHWM") - imports) * 1024
    if not check:
        return Reading(seconds, processor, peak, 0)
    X = result.filter(regex="^x") if isinstance(result, pd.DataFrame) else result
    return Reading(seconds, processor, peak, zlib.crc32(np.ascontiguousarray(X, dtype=float)))


def _take_turns(file: Path) -> list[Reading]:
    """Return our reading and pandas'. Each run is in a fork of its own, with the imports done."""
    runs: dict[Callable[[Path], Floats], list[Reading]] = {_ours: [], pd.read_csv: []}
    gc.freeze()  # or a collection in a fork would copy every page of the imports
    for turn in range(RUNS):
        for reader, readings in runs.items():
            child.allow(race.OUR_LIMIT)
            with ProcessPoolExecutor(1) as fork:
                readings.append(fork.submit(_read, reader, file, check=turn == 0).result())
    return [
        Reading(*map(statistics.median, zip(*each, strict=True)))._replace(
            checksum=each[0].checksum
        )
        for each in runs.values()
    ]


def _write(file: Path, X: Floats, y: Floats, form: Form) -> int:
    """Return the checksum of X as Python's own `float` reads it back."""
    n, p = X.shape
    height = max(DISTINCT_CELLS // p, 1)
    pattern = ",".join(islice(cycle(form.numbers), p + 1))
    distinct = form.scale * np.c_[X[:height], y[:height]]
    lines = [pattern % tuple(row) for row in distinct.tolist()]
    values = np.array([list(map(float, line.split(",")[:-1])) for line in lines])
    with file.open("w", newline=form.line_end) as text:
        print(*["id"] * form.ids, *(f"x{j}" for j in range(p)), "y", sep=",", file=text)
        for row, line in zip(range(n), cycle(lines)):
            text.write(f"s{row},{line}\n" if form.ids else f"{line}\n")
    checksum = 0
    for start in range(0, n, height):
        checksum = zlib.crc32(values[: n - start], checksum)
    return checksum


def run(settings: Settings) -> Iterator[Table]:
    if sys.platform != "linux":
        yield Table("Reading", "", [], skipped={"memory is read from Linux's /proc": ["all"]})
        return
    table = Table(
        "Reading a CSV file",
        "All that `lolars fit` does before it fits, from the file to the checked matrix, beside "
        f"`read_csv` of pandas {pd.__version__} with its defaults. Each figure is the median of "
        f"{RUNS} new processes. A large file repeats its first million cells. "
        "Memory is the peak in MB beyond the imports. A reading is exact "
        "if every number is the one that Python's `float` gives.",
        [
            *("shape", "numbers", "lolars", "pandas", "ratio", "ratio of processor time"),
            *("lolars, MB", "pandas, MB", "ratio", "lolars exact", "pandas exact"),
        ],
    )
    times, peaks, exact = {}, {}, []
    for workload, X, y in settings.load(WORKLOADS, table):
        for form in PLAIN + OTHERS if workload is WORKLOADS[0] else PLAIN:
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "table.csv")
                checksum = _write(file, X, y, form)
                ours, peer = child.call(_take_turns, file)
            name = f"{shape(X)}, {form.name}"
            times[name], peaks[name] = ours.seconds / peer.seconds, ours.peak / peer.peak
            exact.append(ours.checksum == checksum)
            table.add(
                *(shape(X), form.name, figure(ours.seconds), figure(peer.seconds)),
                *(f"{times[name]:.2f}", f"{ours.processor / peer.processor:.2f}"),
                *(figure(ours.peak / 1e6), figure(peer.peak / 1e6), f"{peaks[name]:.2f}"),
                *("yes" if each.checksum == checksum else "no" for each in (ours, peer)),
            )
    table.at_most(f"At most {BOUND} times pandas' time", times, BOUND, "{:.2f}")
    table.at_most(f"At most {BOUND} times pandas' memory", peaks, BOUND, "{:.2f}")
    table.judge("Every number is correctly rounded", all(exact), f"{sum(exact)} of {len(exact)}")
    yield table
