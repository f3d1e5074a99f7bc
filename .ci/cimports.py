"""Hold the kernels to the engine's layers in pyproject.toml: import-linter reads only Python."""

import re
import sys
import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
contracts = settings["tool"]["importlinter"]["contracts"]
layers = next(each["layers"] for each in contracts if each["containers"] == ["lolars._engine"])
faults = [
    f"{file} imports from {used}, which comes after it"
    for place, layer in enumerate(layers)
    for file in Path("src/lolars/_engine", layer).glob("*.p[xy][dxi]")
    for used in re.findall(r"^from \.\.(\.?\w+)", file.read_text(encoding="utf-8"), re.MULTILINE)
    if used not in [*layers[place:], "._runtime"]
]
sys.exit("\n".join(faults) or 0)
