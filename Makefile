# Each target makes the environment that it needs, from the pinned versions.
PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint bench calibration

demo: .venv/chemda
	$(BIN)/chemda demo --out chemda-demo --force

test: .venv/development
	$(BIN)/python -m pytest --numprocesses 2

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/benchmarks
	$(BIN)/python benchmarks/run.py

calibration: .venv/chemda
	$(BIN)/python benchmarks/run.py calibration

.venv/chemda: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/development .venv/benchmarks: .venv/chemda
	$(INSTALL) --editable ".[$(@F)]"
	touch $@
