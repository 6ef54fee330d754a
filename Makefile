# Each target sets up the environment it needs. Choose a Python with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile
LONG := slow or cluster or real_data

.PHONY: demo test test-all lint docs bench

demo: $(VENV)/.plain
	$(BIN)/geotomo demo

test: $(VENV)/.with-test
	$(PYTEST) -m "not ($(LONG))"

# The rest. It finds compiled what `make test` compiled.
test-all: $(VENV)/.with-test
	$(PYTEST) -m "$(LONG)"

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.with-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs site

bench: $(VENV)/.with-benchmark
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
