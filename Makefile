# Every target sets up what it needs in .venv. docs/code.md says what each is for.

PYTHON ?= python3
BIN := .venv/bin
CYTHON := $(shell find src -name "*.pyx" -o -name "*.pxd")
KERNELS := $(CYTHON) $(shell find src -name "*.h")
PROBLEMS ?= 30000
SEED ?= 0
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
# The builds of the kernels that this processor runs, best first.
BUILDS = $(shell $(BIN)/python -c "from lolars._engine.native import AVAILABLE; print(*AVAILABLE)")

.PHONY: demo test lint test-slow test-builds test-lowest test-threads stress stress-checked \
	bench bench-large clean

demo: .venv/built
	$(BIN)/lolars demo

test: .venv/dev lint
	$(BIN)/python -m pytest -m "not slow" --numprocesses $(JOBS) --maxprocesses 8 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@PATH="$(BIN):$$PATH" cython-lint --max-line-length 100 $(CYTHON)
	$(BIN)/lint-imports --no-cache
	$(BIN)/python .ci/cimports.py
	$(BIN)/mypy

test-slow: .venv/dev
	$(BIN)/python -m pytest -m slow

test-builds: .venv/dev
	for build in $(wordlist 2,9,$(BUILDS)); do \
		LOLARS_KERNELS=$$build $(BIN)/python -m pytest -m "not slow" tests/engine tests/curved \
		|| exit; done

# A wheel made from the source distribution, with the oldest versions that pyproject.toml allows.
test-lowest: .venv/dev
	rm -rf build/lowest
	$(PYTHON) -m venv build/lowest
	$(BIN)/python .ci/lowest.py > build/lowest/requirements.txt
	build/lowest/bin/pip install --quiet --only-binary :all: -r build/lowest/requirements.txt
	LOLARS_KERNELS=$(firstword $(BUILDS)) build/lowest/bin/python -m build --no-isolation \
		--outdir build/lowest/dist > build/lowest/build.log
	build/lowest/bin/pip install --quiet --no-deps build/lowest/dist/*.whl
	cd build/lowest && bin/lolars demo
	build/lowest/bin/python -m pytest -m "not slow" tests/test_inputs.py tests/test_frames.py tests/cli

stress: .venv/dev
	$(BIN)/python -m tests.stress --problems $(PROBLEMS) --seed $(SEED) --jobs $(JOBS)
	$(BIN)/python -m tests.curved.stress --problems $$(($(PROBLEMS) / 10)) --seed $(SEED) --jobs $(JOBS)

# Builds with bounds checks and sanitizers go in build/, and need GCC on Linux.
sanitized = LOLARS_SANITIZE=$(1) LOLARS_KERNELS=$(firstword $(BUILDS)) \
	$(BIN)/python setup.py -q build --build-base build/$(1) --build-lib build/$(1)/lib
under = env PYTHONPATH=build/$(1)/lib OPENBLAS_NUM_THREADS=1 ASAN_OPTIONS=detect_leaks=0 \
	TSAN_OPTIONS=halt_on_error=1 \
	LD_PRELOAD="$$(gcc -print-file-name=$(2)) $$(gcc -print-file-name=libstdc++.so)" $(BIN)/python
ADDRESS := address,undefined
THREADED := -m pytest --capture=sys tests/engine/test_threads.py tests/engine/test_solvers.py

stress-checked: PROBLEMS = 5000
stress-checked: .venv/dev
	$(call sanitized,$(ADDRESS))
	$(call under,$(ADDRESS),libasan.so) $(THREADED)
	$(call under,$(ADDRESS),libasan.so) -m tests.stress --problems $(PROBLEMS) --jobs $(JOBS)

# ThreadSanitizer wants fixed addresses, which setarch gives.
test-threads: .venv/dev
	$(call sanitized,thread)
	setarch -R $(call under,thread,libtsan.so) $(THREADED)

# adelie holds NumPy back, so it has a venv of its own. Without it, the rest still runs.
ADELIE := .venv/adelie/bin/python
LOLARS_ADELIE_PYTHON ?= $(ADELIE)

bench: .venv/bench $(filter $(ADELIE),$(LOLARS_ADELIE_PYTHON))
	LOLARS_ADELIE_PYTHON=$(LOLARS_ADELIE_PYTHON) $(BIN)/python -m benchmarks $(ARGS)

$(ADELIE): | $(BIN)/python
	$(PYTHON) -m venv .venv/adelie
	$@ -m pip install --quiet --only-binary :all: adelie==1.1.52 || rm -rf .venv/adelie

bench-large: .venv/bench
	$(BIN)/python -m benchmarks large $(ARGS)

clean:
	rm -rf .venv build dist src/*.egg-info
	find src -name "*.so" -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each install compiles the kernels that have changed, and no others.
.venv/built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev .venv/bench: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@ .venv/built
