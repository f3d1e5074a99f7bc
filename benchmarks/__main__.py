"""Run sections of the benchmark. Tables go to standard output, and progress to standard error."""

import argparse
import importlib
import pkgutil
import shlex
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from . import machine, page, sections
from .report import Table, paragraph, progress
from .settings import Settings
from .timing import RULE

CORE = ["shapes", "ridge", "exact", "threads", "results", "memory"]
ON_REQUEST = ["baseline", "large", "early_exit", "rules", "constants"]
_FOUND = [each.name for each in pkgutil.iter_modules(sections.__path__) if each.name[0] != "_"]
DEFAULT = CORE + [name for name in _FOUND if name not in CORE + ON_REQUEST]
SECTIONS = {
    name: importlib.import_module(f"{sections.__name__}.{name}") for name in DEFAULT + ON_REQUEST
}
MOST_STOLEN = 0.05


def _seconds(text: str) -> float:
    if not 0 < float(text) < 1e6:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and a million seconds")
    return float(text)


def _parser() -> argparse.ArgumentParser:
    listed = "\n".join(
        f"  {name:12}{str(section.__doc__).splitlines()[0]}" for name, section in SECTIONS.items()
    )
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"sections:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    named = f"`core` is the first {len(CORE)}; default: all but the last {len(ON_REQUEST)}"
    add("sections", nargs="*", metavar="SECTION", help=named)
    add("--quick", action="store_true", help="leave out the slow workloads")
    add("--thorough", action="store_true", help="add the slow peers and refits to exact")
    add("--only", action="append", default=[], metavar="WORKLOAD", help="may be repeated")
    add("--chart", type=Path, metavar="FILE", help="draw the times of the section shapes")
    add("--page", type=Path, metavar="FILE", help="also write the tables into this page's frames")
    add("--baseline", type=Path, metavar="SRC", help="the src folder of another, built checkout")
    limit: dict[str, Any] = {"type": _seconds, "metavar": "SECONDS"}
    add("--limit", default=40, help="for each search (default: %(default)s)", **limit)
    add("--bbai-limit", default=300, help="for bbai (default: %(default)s)", **limit)
    add("--our-limit", default=120, help="for lolars on a shape (default: %(default)s)", **limit)
    return parser


def _parse() -> tuple[list[str], Settings]:
    parser = _parser()
    arguments = vars(parser.parse_intermixed_args())
    asked = arguments.pop("sections") or DEFAULT
    names = [name for each in asked for name in (CORE if each == "core" else [each])]
    settings = Settings(**arguments)
    for name in names:
        if name not in SECTIONS:
            parser.error(f"no section {name!r}: choose from {', '.join(SECTIONS)}")
    known = dict.fromkeys(load.name for name in names for load in SECTIONS[name].WORKLOADS)
    for name in settings.only:
        if name not in known:
            parser.error(f"no workload {name!r} in these sections: choose from {', '.join(known)}")
    if settings.chart and "shapes" not in names:
        parser.error("--chart needs the section shapes")
    if settings.chart and not settings.chart.parent.is_dir():
        parser.error(f"--chart: there is no folder {settings.chart.parent}")
    if settings.page and not settings.page.is_file():
        parser.error(f"--page: there is no file {settings.page}")
    if settings.baseline and not (settings.baseline / "lolars").is_dir():
        parser.error(f"--baseline: there is no package lolars in {settings.baseline}")
    if settings.baseline and "baseline" not in names:
        names.append("baseline")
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
    method = f"{machine.describe()} {RULE}"
    print(paragraph(f"`{command}` on {method}"), end="\n\n", flush=True)
    if settings.page:
        page.fill(settings.page, "Machine", paragraph(f"Measured on {method}"))
    verdicts = Table("Targets", "", ["section", "target", "verdict", "evidence"])
    failed = []
    for name in names:
        start, (worked, stolen) = time.monotonic(), machine.processor_seconds()
        try:
            for table in SECTIONS[name].run(settings):
                print(table, end="\n\n", flush=True)
                if settings.page and table.rows:
                    page.fill(settings.page, table.title, table.body())
                for target in table.targets if table.rows else ():
                    verdicts.add(name, target.claim, target.verdict, target.evidence)
        except Exception:
            # The other sections' results are still worth having.
            traceback.print_exc()
            failed.append(f"{name}: FAILED with the error above.")
        _note_disturbance(name, worked, stolen)
        progress(f"Section {name} took {time.monotonic() - start:.0f} s.\n")
    if verdicts.rows:
        print(verdicts, flush=True)
    for line in failed:
        progress(line)
    return int(bool(failed))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
