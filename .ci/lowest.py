"""Print the oldest versions that pyproject.toml allows, for building, running and testing."""

import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
extras = settings["project"]["optional-dependencies"]
needed = settings["build-system"]["requires"] + settings["project"]["dependencies"]
for requirement in [*needed, *extras["parquet"], *extras["dask"], *extras["test"], "build"]:
    if not requirement.startswith("lolars"):
        print(requirement.replace(">=", "=="))
