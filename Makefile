# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs notebooks benchmark

demo: .venv/plain
	$(BIN)/climext demo

# A kernel that reads outside an array must fail its test. conftest.py would set this too late, and
# leave slow kernels in the ordinary cache.
test: .venv/with-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n auto

lint: .venv/with-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: .venv/with-dev
	$(BIN)/sphinx-build -W --keep-going -q docs build/docs

notebooks: .venv/with-notebooks
	$(BIN)/python -m tests.notebooks

benchmark: .venv/with-benchmark
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.pot
	$(BIN)/python -m benchmarks.attribution

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# climext, with one of the extras of pyproject.toml.
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
