PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet

.PHONY: all test test-all lint bench

all: .venv/installed
	$(BIN)/snakemake --cores all

test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadgroup

test-all: .venv/installed
	$(BIN)/pytest -n 2 --dist loadgroup -m ''

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for platform in linux win32 darwin; do $(BIN)/mypy --platform $$platform src || exit 1; done
	$(BIN)/lint-imports

# All of it takes about an hour; `make bench PARTS=kernels` takes 3 minutes.
bench: .venv/installed
	$(INSTALL) -r benchmarks/requirements.txt -c requirements.txt
	$(BIN)/python -m benchmarks $(PARTS)

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) -r requirements.txt
	$(INSTALL) --no-deps --editable .
	$(BIN)/python -m compileall -q src
	touch $@
