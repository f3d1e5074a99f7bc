"""The compiled inner loops, in the best build that this processor can run.

Set LOLARS_KERNELS to `portable`, `avx2` or `avx512` before the import to choose another.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import Any

AVAILABLE: list[str] = [
    name
    for name in import_module(".portable", __name__).instruction_sets()
    if find_spec(f"{__name__}.{name}")
]
BUILD = os.environ.get("LOLARS_KERNELS") or AVAILABLE[0]
if BUILD not in AVAILABLE:
    raise ImportError(f"LOLARS_KERNELS is {BUILD!r}, but this machine runs {', '.join(AVAILABLE)}")

compiled: Any = import_module(f".{BUILD}", __name__)

ROUNDING: float = compiled.TOLERANCES["rounding"]
TIE: float = compiled.TOLERANCES["tie"]
WIDEST_RANGE: float = compiled.TOLERANCES["range"]
ACCURACY: float = compiled.TOLERANCES["accuracy"]
