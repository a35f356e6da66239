PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test soak lint bench

demo: .venv/.product
	$(BIN)/nonfirm demo --once

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

soak: .venv/.dev
	$(BIN)/pytest -m soak --numprocesses 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing nonfirm into .venv; this takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing nonfirm and its test tools into .venv; this takes a minute or two."
	$(INSTALL) --editable '.[dev]'
	@touch .venv/.product $@
