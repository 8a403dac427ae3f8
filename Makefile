# Each target sets up what it needs in .venv, and leaves your own environment alone.
PYTHON ?= python3
BIN = .venv/bin
PYTEST = $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow lint bench docs test-manual notebooks

demo: .venv/has-fast,maps
	$(BIN)/xwscore demo

test: .venv/has-dev,peers
	$(BIN)/python -m compileall -q xwscore
	$(PYTEST) -m 'not slow and not manual'

test-slow: .venv/has-dev,peers
	$(BIN)/python -m compileall -q xwscore
	$(PYTEST) -m slow

lint: .venv/has-dev,peers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy xwscore
	$(BIN)/lint-imports

# The newest peers need the newest Python, so the benchmarks have an environment of their own.
BENCH_PYTHON ?= $(shell $(PYTHON) tests/benchmarks/newest_python.py)

bench: .venv-bench/ready
	.venv-bench/bin/python -m tests.benchmarks $(ONLY)

.venv-bench/ready: pyproject.toml
	$(BENCH_PYTHON) -m venv --clear .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable '.[all,peers]'
	touch '$@'

docs: .venv/has-dev,peers,docs
	$(BIN)/sphinx-build -q -W --keep-going -b html docs docs/_build/html

test-manual: .venv/has-dev,peers,docs
	$(BIN)/pytest -n 2 -m manual tests/manual

notebooks: .venv/has-dev,peers,docs
	$(BIN)/python -m tests.manual.notebooks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch '$@'
