PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
UV := $(VENV)/installer/bin/uv

.PHONY: demo test test-slow drills bench docs lint install lock

demo: install
	$(BIN)/cppcoad demo

test: install
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test-slow: install
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

drills: install
	$(BIN)/python -m tests.crash_drill --mode table
	$(BIN)/python -m tests.crash_drill --mode series
	$(BIN)/python -m tests.archive_crash_drill
	$(BIN)/python -m tests.outage_drill

bench: install
	$(BIN)/python -m benchmarks $(NAMES)

docs: install
	$(BIN)/python docs/make_api.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/installed

lock: $(UV)
	$(UV) pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o requirements.lock

$(UV):
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m venv $(VENV)/installer
	$(VENV)/installer/bin/pip install --quiet --disable-pip-version-check uv

# Compiled bytecode makes every later start three to four times faster.
$(VENV)/installed: requirements.lock pyproject.toml | $(UV)
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.lock
	$(UV) pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@
