"""Compile the kernels: once for any processor, and on x86-64 again for AVX2 and AVX-512.

LOLARS_CHECKED=1 builds with bounds checks, AddressSanitizer and UndefinedBehaviorSanitizer.
"""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("src/lolars/_engine/kernels")
CHECKED = bool(os.environ.get("LOLARS_CHECKED"))
PLATFORM = sysconfig.get_platform()

builds = {"portable": []}
if PLATFORM.endswith("x86_64"):
    builds["avx2"] = ["-mavx2", "-mfma"]
    builds["avx512"] = [*builds["avx2"], "-mavx512f", "-mavx512dq", "-mavx512vl"]

sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
if PLATFORM.startswith("win"):
    flags = []
elif CHECKED:
    flags = ["-O1", "-g", *sanitizers]
else:
    flags = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]

extensions = [
    Extension(
        f"lolars._engine.kernels.{name}",
        [(KERNELS / f"{name}.pyx").as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[(KERNELS / "simd.h").as_posix()],
        extra_compile_args=flags + instruction_flags,
        extra_link_args=sanitizers,
    )
    for name, instruction_flags in builds.items()
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
