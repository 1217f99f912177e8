# Every target sets up what it needs in .venv, given Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# The tests start many processes, and each would otherwise compile the product again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo demo-tenant quick test lint chaos drill bench system-browser

install: .venv/installed

demo: .venv/installed
	$(BIN)/fundsweep demo

demo-tenant: .venv/dev-installed
	$(BIN)/python -m tests.tenant.demo

# The inner loop: the rules, and the verbs on real servers. Faults and load are left to `make test`.
NOT_QUICK := backup blockers delivery doctor failover ledger_model other_servers plans webhooks
quick: .venv/dev-installed
	$(BIN)/pytest -q -n 2 --dist worksteal tests/unit tests/integration \
		$(NOT_QUICK:%=--ignore=tests/integration/test_%.py) $(ARGS)

# Much of a crash test is waiting, so there are more test processes than two cores would suggest.
# A file stays in one of them, because its tests share a server. In their own order, the slow
# files come first.
test:
	@$(MAKE) --no-print-directory -j3 .venv/dev-installed .venv/sdk/installed system-browser
	@$(BIN)/python -m tests.browser
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev-installed .venv/bench-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

chaos: .venv/dev-installed
	$(BIN)/pytest -q -s -m long $(ARGS)
	$(BIN)/python tests/chaos/mutants.py

drill: .venv/dev-installed
	$(BIN)/python -u -m tests.drill $(ARGS)

bench: .venv/bench-installed
	$(BIN)/python -u -m benchmarks $(ARGS)

system-browser:
	@$(PYTHON) -m tests.browser --system

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"fundsweep needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch .venv/installed $@

.venv/bench-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[bench]'
	@touch .venv/installed $@

# Zuora's SDK pins old urllib3 and certifi, so the tests run it in an environment of its own.
.venv/sdk/installed: | $(BIN)/python
	$(BIN)/python -m venv .venv/sdk
	.venv/sdk/bin/python -m pip install --quiet --disable-pip-version-check zuora-sdk==3.21.0
	@touch $@
