# Every target sets up what it needs in .venv.

PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(shell find src -name "*.pyx" -o -name "*.pxd" -o -name "*.h")

.PHONY: demo test lint stress stress-checked bench bench-large clean

demo: .venv/built
	$(BIN)/lolars demo

test: .venv/dev lint
	$(BIN)/python -m pytest

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint --max-line-length 100 $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy

PROBLEMS ?= 100000
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

stress: .venv/dev
	$(BIN)/python -m tests.stress --problems $(PROBLEMS) --jobs $(JOBS)

# The same on a build with bounds checks and sanitizers, which goes in build/checked (GCC, Linux).
stress-checked: PROBLEMS = 5000
stress-checked: .venv/dev
	LOLARS_SANITIZE=address,undefined $(BIN)/python setup.py -q build --build-base build/checked \
		--build-lib build/checked/lib
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=build/checked/lib \
		$(BIN)/python -m tests.stress --problems $(PROBLEMS) --jobs $(JOBS)

bench: .venv/bench
	$(BIN)/python -m benchmarks $(ARGS)

bench-large: .venv/bench
	$(BIN)/python -m benchmarks large $(ARGS)

clean:
	rm -rf .venv build dist src/*.egg-info $(shell find src -name "*.so")

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An extra is installed along with a build, so that the kernels are compiled only once.
.venv/built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev .venv/bench: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@ .venv/built
