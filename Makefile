PYTHON ?= python3
BIN := .venv/bin
ARGS ?=

.PHONY: setup run test lint

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

.venv/d3rlpy: tests/d3rlpy.txt | setup
	$(BIN)/pip install --quiet --no-deps --upgrade --target $@ --requirement $<
	touch $@

run: setup
	$(BIN)/distcov run --env=distcov/Maze-v0 --steps=100000 $(ARGS)

test: setup .venv/d3rlpy
	$(BIN)/pytest --numprocesses=2 --dist=loadfile $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
