"""Compile every .pyx under src. One that says `# build: per processor` is translated once, and on
x86-64 compiled three times: portable, for AVX2 and for AVX-512.

A build in place compiles only the kernels that are older than a file that they depend on.

LOLARS_KERNELS=avx2 (say) leaves out the other builds.
LOLARS_SANITIZE=address,undefined (or thread) builds with those sanitizers and bounds checks.
"""

import os
import sysconfig
from pathlib import Path

import Cython
from Cython.Build import cythonize
from Cython.Build.Dependencies import create_dependency_tree
from Cython.Compiler.Main import CompilationOptions, Context, default_options
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path("src")
NATIVE = SOURCE / "lolars/_engine/native"
MARKER = "\n# build: per processor\n"
# Cython's own support for memoryviews, which every kernel would otherwise compile for itself.
SHARED = "lolars._engine.native._cython"
SANITIZERS = os.environ.get("LOLARS_SANITIZE")
TRANSLATED = Path("build", SANITIZERS or "", "cython")
STAMP = TRANSLATED / "version"
PLATFORM = sysconfig.get_platform()
JOBS = os.cpu_count() or 1

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": bool(SANITIZERS),
    "initializedcheck": bool(SANITIZERS),
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
    "show_performance_hints": not SANITIZERS,
}


def instruction_flags():
    """Return each build's flags; native/processor.h asks the processor for the same features."""
    avx2 = ["-mavx2", "-mfma"]
    avx512 = [f"-mavx512{part}" for part in ("f", "dq", "vl", "bw")]
    builds = {"avx2": avx2, "avx512": [*avx2, *avx512]}
    if PLATFORM == "win-amd64":
        builds = {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}
    elif PLATFORM.endswith("universal2"):
        builds = {
            build: [word for flag in flags for word in ("-Xarch_x86_64", flag)]
            for build, flags in builds.items()
        }
    elif not PLATFORM.endswith("x86_64"):
        builds = {}
    builds["portable"] = []
    only = os.environ.get("LOLARS_KERNELS")
    return {only: builds[only]} if only else builds


def extension(name, source, more_flags=()):
    sanitize = [f"-fsanitize={SANITIZERS}", "-fno-sanitize-recover=all"] if SANITIZERS else []
    flags = ["-O1", "-g"] if SANITIZERS else ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]
    return Extension(
        name,
        [source.as_posix()] if source else [],
        include_dirs=[NATIVE.as_posix()],
        extra_compile_args=[*([] if PLATFORM.startswith("win") else flags), *sanitize, *more_flags],
        extra_link_args=sanitize,
    )


def module_name(source):
    return ".".join(source.relative_to(SOURCE).with_suffix("").parts)


def extensions():
    yield extension(SHARED, None)
    # The longest first, so that the last to finish is a short one.
    for source in sorted(SOURCE.rglob("*.pyx"), key=lambda path: -path.stat().st_size):
        per_processor = MARKER in source.read_text(encoding="utf-8")
        for build, flags in (instruction_flags() if per_processor else {"portable": []}).items():
            suffix = "" if build == "portable" else f"_{build}"
            yield extension(module_name(source) + suffix, source, flags)


class BuildKernels(build_ext):
    def run(self):
        # Kernels from different versions of Cython could not share its support module.
        if not STAMP.exists() or STAMP.read_text() != Cython.__version__:
            TRANSLATED.mkdir(parents=True, exist_ok=True)
            STAMP.write_text(Cython.__version__)
        self.extensions = [kernel for kernel in self.extensions if self.is_stale(kernel)]
        if self.extensions:
            self.translate()
            self.parallel, self.force = JOBS, True
            super().run()

    def is_stale(self, kernel):
        target = Path(self.get_ext_fullpath(kernel.name))
        if self.force or not target.exists():
            return True
        context = Context([SOURCE.as_posix()], {}, options=CompilationOptions(default_options))
        tree = create_dependency_tree(context, quiet=True)
        needs = [Path(path) for source in kernel.sources for path in tree.all_dependencies(source)]
        own = [path for path in needs if path.resolve().is_relative_to(SOURCE.resolve())]
        own += [Path("setup.py"), STAMP, *SOURCE.rglob("*.h")]
        return max(path.stat().st_mtime for path in own) > target.stat().st_mtime

    def translate(self):
        """Replace each kernel's source by C."""
        sources = [
            Path(kernel.sources[0]) if kernel.sources else None for kernel in self.extensions
        ]
        names = [module_name(source) if source else SHARED for source in sources]
        modules = cythonize(
            [extension(*pair) for pair in dict(zip(names, sources, strict=True)).items()],
            build_dir=TRANSLATED.as_posix(),
            compiler_directives=DIRECTIVES,
            include_path=[SOURCE.as_posix()],
            shared_utility_qualified_name=SHARED,
            nthreads=JOBS,
            force=True,
        )
        translated = {module.name: Path(module.sources[0]) for module in modules}
        for kernel, name in zip(self.extensions, names, strict=True):
            source = translated[name]
            if kernel.name != name:  # each build needs an object file of its own
                source = source.with_stem(kernel.name.rpartition(".")[2])
                source.write_text(f'#include "{translated[name].name}"\n')
            kernel.sources = [source.as_posix()]

    def get_export_symbols(self, kernel):
        return []  # every build has the plain name's entry point, which the C exports itself


if __name__ == "__main__":
    setup(ext_modules=list(extensions()), cmdclass={"build_ext": BuildKernels})
