"""What all compiled code stands on, and the choice of its build.

A kernel that is compiled for each processor has files `name`, `name_avx2` and `name_avx512`. The
best that this processor runs is imported as `name`. Set LOLARS_KERNELS to `portable`, `avx2` or
`avx512` before the import to choose another.
"""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, spec_from_file_location

from .processor import instruction_sets

AVAILABLE = [
    build
    for build in instruction_sets()
    if find_spec(f"{__name__}.products_{build}".removesuffix("_portable"))
]
BUILD = os.environ.get("LOLARS_KERNELS") or AVAILABLE[0]
if BUILD not in AVAILABLE:
    raise ImportError(f"LOLARS_KERNELS is {BUILD!r}, but this machine runs {', '.join(AVAILABLE)}")


class _BuildFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        found = name.startswith("lolars.") and PathFinder.find_spec(f"{name}_{BUILD}", path)
        return spec_from_file_location(name, found.origin) if found else None


sys.meta_path.insert(0, _BuildFinder())
