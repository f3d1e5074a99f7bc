"""The hardware and the versions."""

import os
import platform
import re
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import joblib
import psutil
from threadpoolctl import threadpool_info

from .contenders import ADELIE_PYTHON

_R_VERSIONS = """
cat("R", format(getRversion()), "\\n")
for (name in c("glmnet", "doParallel"))
  if (nzchar(system.file(package = name))) cat(name, format(packageVersion(name)), "\\n")
"""


@cache
def r_versions() -> dict[str, str]:
    """Return the versions of R and of those packages that it has."""
    if shutil.which("Rscript") is None:
        return {}
    r = subprocess.run(["Rscript", "-"], input=_R_VERSIONS, capture_output=True, text=True)
    return dict(re.findall(r"^(\w+) (\S+) $", r.stdout, re.MULTILINE))


@cache
def adelie_version() -> str | None:
    if (python := shutil.which(os.environ.get(ADELIE_PYTHON, ""))) is None:
        return None
    code = "from importlib.metadata import version; print(version('adelie'))"
    answer = subprocess.run([python, "-I", "-c", code], capture_output=True, text=True)
    return answer.stdout.strip() or None


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def _blas() -> str:
    found = [each for each in threadpool_info() if each["user_api"] == "blas"]
    names = {f"{each['internal_api']} for {each.get('architecture', 'any')}" for each in found}
    return " and ".join(sorted(names)) or "an unknown BLAS"


def processor_seconds() -> tuple[float, float]:
    """Return the time so far spent working, and that which a virtual machine's host withheld."""
    times = psutil.cpu_times()
    return times.user + times.system, getattr(times, "steal", 0.0)


def describe() -> str:
    from lolars import __version__
    from lolars._engine.native import BUILD

    versions = {"Python": platform.python_version(), "lolars": __version__}
    for name in "numpy", "scipy", "scikit-learn", "bbai":
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    if adelie := adelie_version():
        versions["adelie"] = adelie
    versions |= r_versions()
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    text = (
        f"{_processor()}, {joblib.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()} "
        f"{platform.machine()}, {BUILD} kernels, {_blas()}. {listed}."
    )
    if share := os.environ.get("OMP_NUM_THREADS"):
        text += f" OMP_NUM_THREADS is {share}."
    if "bbai" not in versions:
        text += " bbai is not installed, and is skipped."
    if not adelie:
        text += f" {ADELIE_PYTHON} names no Python with adelie, which is skipped."
    if "glmnet" not in versions:
        text += " R with glmnet (Debian: r-cran-glmnet) is not installed, and is skipped."
    elif "doParallel" not in versions:
        text += " Without doParallel (Debian: r-cran-doparallel), cv.glmnet has one core."
    return text
