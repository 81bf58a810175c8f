# Each target installs what it needs into $(VENV), and does so again when setup.cfg changes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The folder of reference problems. Without it, the benchmark has only the paper's.
REFERENCE ?= $(wildcard ../shared/reference)
BENCH := $(BIN)/python -m benchmarks $(if $(REFERENCE),--reference $(REFERENCE))

.PHONY: demo test test-long lint bench bench-quick

demo: $(VENV)/with-core
	$(BIN)/python examples/market.py

test: $(VENV)/with-test
	$(BIN)/python -m pytest -n 2 -m "not long" $(ARGS)

# The slow tests. With RECR_SEEDS=10 RECR_ORACLE_SEEDS=1000 ARGS='-m ""', all tests, on many more random models.
test-long: $(VENV)/with-test
	$(BIN)/python -m pytest -n 2 -m long $(ARGS)

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BENCH) --profile docs/images/profile.png $(ARGS)

bench-quick: $(VENV)/with-bench
	$(BENCH) --quick $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# with-core is the package alone, and with-NAME adds the extra NAME.
$(VENV)/with-%: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(filter-out [core],[$*])'
	@touch $@
