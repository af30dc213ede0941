PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --constraint constraints.txt --editable
ARGS ?=

.PHONY: setup run test quick lint docs

setup: .venv/dev

.venv/core: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) ".[dev]"
	touch $@ .venv/core

.venv/d3rlpy: tests/d3rlpy.txt | setup
	$(BIN)/pip install --quiet --no-deps --upgrade --target $@ --requirement $<
	touch $@

run: .venv/core
	$(BIN)/distcov run --env=distcov/Maze-v0 --steps=100000 $(ARGS)

# Three workers keep two cores busy, since tests also wait for Ray and W&B.
test: setup .venv/d3rlpy
	$(BIN)/python -m compileall -q distcov tests
	$(BIN)/pytest --numprocesses=3 --dist=loadfile --no-loadscope-reorder $(ARGS)

quick:
	$(MAKE) test ARGS='-m "not slow" $(ARGS)'

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"
