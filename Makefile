PYTHON ?= python3
BIN := .venv/bin
# One more than CI has cores, because many tests wait for sockets and other processes.
WORKERS ?= 3

# The tests start railnet many times, and each start would compile it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long quick lint benchmark captures clean

demo: .venv/.run
	$(BIN)/railnet demo

test: .venv/.test
	$(BIN)/pytest -q -n $(WORKERS) --dist worksteal

# With the stress tests and all of each large matrix. Each command starts afresh, with no fork.
test-long: .venv/.test
	$(BIN)/pytest -q -n $(WORKERS) --dist worksteal -m "" --cold

quick: .venv/.test
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow and not long"

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.benchmark
	$(BIN)/python tools/benchmark.py

captures: .venv/.run
	$(BIN)/python tools/make_captures.py

clean:
	rm -rf .venv railnet-out

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("railnet needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@$(BIN)/python -m compileall -q railnet
	@touch $@

.venv/.test .venv/.lint .venv/.benchmark: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@$(BIN)/python -m compileall -q railnet
	@touch $@ .venv/.run
