PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test

run: .venv/core.installed
	$(BIN)/python scripts/train_tabular.py

test: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# TORCH picks a build of torch, such as the much smaller one for the CPU.
.venv/dev.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(TORCH) -e '.[dev]'
	touch $@
