# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmark

demo: .venv/runtime
	$(BIN)/climext demo

test: .venv/dev
	$(BIN)/pytest -n auto

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

benchmark: .venv/benchmark
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.pot

.venv/runtime: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: .venv/runtime
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv/benchmark: .venv/runtime
	$(BIN)/python -m pip install --quiet --editable ".[benchmark]"
	touch $@
