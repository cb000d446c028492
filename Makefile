# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
# Without these two variables, OpenBLAS picks its best kernel.
MEASURE := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python
NATIVE := kernels/CMakeLists.txt $(shell find kernels/cpu kernels/include -type f)
CXX_FILES = $(shell find kernels tests benchmarks -name '*.h' -o -name '*.cpp' -o -name '*.cu' -o -name '*.cuh')

# 0 lets the install go on without the cpu back end where there is no C++ compiler.
export GPUSKETCH_REQUIRE_NATIVE ?= $(if $(shell command -v $(CXX)),1,0)

.PHONY: demo test test-gpu test-install bench plots lint format clean
.PRECIOUS: $(VENV)/group-%

demo: $(VENV)/installed $(VENV)/group-demo
	$(BIN)/python -m examples.demo

test: $(VENV)/installed $(VENV)/group-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup $(ARGS)

test-gpu: $(VENV)/installed $(VENV)/group-test
	GPUSKETCH_TEST_DEVICE=real $(BIN)/python -m pytest -q $(ARGS)

test-install: $(VENV)/ready
	$(BIN)/python tests/check_installs.py

bench: $(VENV)/installed $(VENV)/group-bench
	$(MEASURE) -m pytest -q benchmarks --benchmark-columns=min,median,rounds $(ARGS)

plots: $(VENV)/installed $(VENV)/group-bench $(VENV)/group-demo
	$(MEASURE) -m benchmarks.plot_projections

lint: $(VENV)/installed $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)

format: $(VENV)/group-lint
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	@$(BIN)/clang-format -i $(CXX_FILES)

clean:
	rm -rf $(VENV) build dist

$(VENV)/ready:
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	touch $@

$(VENV)/group-%: pyproject.toml $(VENV)/ready
	$(PIP) --group $*
	touch $@

$(VENV)/installed: $(NATIVE) $(VENV)/group-build
	PATH="$(abspath $(BIN)):$$PATH" $(PIP) --no-build-isolation -C build-dir=$(VENV)/native -e .
	touch $@
