# Every target first makes a virtual environment in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# A CuPy that is already there is left alone: two of them break each other.
CUDA_CHECK = $$($(BIN)/python -c "import importlib.util as u, sys; \
	print(',cuda-check' * (sys.platform == 'linux' and not u.find_spec('cupy')))")

# The test tools are installed uncompiled, which is quicker, so Python must keep the bytecode that it makes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench docs dev clean

demo: $(VENV)/core
	$(BIN)/gpuime demo

test: dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: dev
	$(BIN)/python -m pytest -q bench --benchmark-columns=min,max,rounds
	$(BIN)/gpuime benchmark --out bench/results --overwrite

docs: dev
	$(BIN)/python -m docs.options
	$(BIN)/python -m docs.pictures

dev: $(VENV)/dev

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev$(CUDA_CHECK)]"
	touch $@ $(VENV)/core

clean:
	rm -rf $(VENV) .pytest_cache .mypy_cache .ruff_cache .import_linter_cache
