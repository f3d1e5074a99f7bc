"""Run sections of the benchmark. Tables go to standard output, and progress to standard error."""

import argparse
import shlex
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from . import machine
from .report import paragraph, progress
from .sections import (
    alo,
    constants,
    exact,
    gcv,
    growth,
    hard,
    large,
    many_fits,
    memory,
    options,
    parallel,
    reader,
    results,
    rules,
)
from .settings import Settings
from .timing import RULE

SECTIONS = {
    section.__name__.rpartition(".")[2]: section
    for section in (
        exact,
        alo,
        hard,
        options,
        results,
        parallel,
        growth,
        memory,
        reader,
        gcv,
        many_fits,
        large,
        rules,
        constants,
    )
}
DEFAULT = [name for name in SECTIONS if name not in ("large", "rules", "constants")]
MOST_STOLEN = 0.05


def _seconds(text: str) -> float:
    if not 0 < float(text) < 1e6:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and a million seconds")
    return float(text)


def _parser() -> argparse.ArgumentParser:
    listed = "\n".join(
        f"  {name:10}{str(section.__doc__).splitlines()[0]}" for name, section in SECTIONS.items()
    )
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"sections:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="default: all but the last three")
    add("--quick", action="store_true", help="leave out the slow workloads and LassoLarsCV")
    add("--only", action="append", default=[], metavar="WORKLOAD", help="may be repeated")
    add("--chart", type=Path, metavar="FILE", help="draw the times of the section exact")
    limit: dict[str, Any] = {"type": _seconds, "metavar": "SECONDS"}
    add("--limit", default=30, help="for LassoCV and cv.glmnet (default: %(default)s)", **limit)
    add("--bbai-limit", default=300, help="for bbai (default: %(default)s)", **limit)
    return parser


def _parse() -> tuple[list[str], Settings]:
    parser = _parser()
    arguments = vars(parser.parse_intermixed_args())
    names = arguments.pop("sections") or DEFAULT
    settings = Settings(**arguments)
    for name in names:
        if name not in SECTIONS:
            parser.error(f"no section {name!r}: choose from {', '.join(SECTIONS)}")
    known = dict.fromkeys(load.name for name in names for load in SECTIONS[name].WORKLOADS)
    for name in settings.only:
        if name not in known:
            parser.error(f"no workload {name!r} in these sections: choose from {', '.join(known)}")
    if settings.chart and "exact" not in names:
        parser.error("--chart needs the section exact")
    if settings.chart and not settings.chart.parent.is_dir():
        parser.error(f"--chart: there is no folder {settings.chart.parent}")
    return names, settings


def _note_disturbance(name: str, worked_before: float, stolen_before: float) -> None:
    worked, stolen = machine.processor_seconds()
    share = (stolen - stolen_before) / max(worked - worked_before, 1)
    if share > MOST_STOLEN:
        text = (
            f"**The section `{name}` was disturbed**: the host of this virtual machine withheld "
            f"{share:.0%} of a second for each second of work. Run it again."
        )
        print(paragraph(text), end="\n\n", flush=True)


def main() -> int:
    """Return 1 if a section could not run. A missed target is a result, and no failure."""
    names, settings = _parse()
    command = shlex.join(["python", "-m", "benchmarks", *sys.argv[1:]])
    print(paragraph(f"`{command}` on {machine.describe()} {RULE}"), end="\n\n", flush=True)
    missed, failed = [], []
    for name in names:
        start, (worked, stolen) = time.monotonic(), machine.processor_seconds()
        try:
            for table in SECTIONS[name].run(settings):
                print(table, end="\n\n", flush=True)
                missed += [f"{name}: {target}" for target in table.targets if target.met is False]
        except Exception:
            # The other sections' results are still worth having.
            traceback.print_exc()
            failed.append(f"{name}: FAILED with the error above.")
        _note_disturbance(name, worked, stolen)
        progress(f"Section {name} took {time.monotonic() - start:.0f} s.\n")
    for line in missed + failed:
        progress(line)
    return int(bool(failed))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
