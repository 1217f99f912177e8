# Every target sets up what it needs in .venv, given Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: install demo test lint chaos bench chromium

install: .venv/installed

demo: .venv/installed
	$(BIN)/fundsweep demo

# Much of a crash test is waiting, so there are more test processes than two cores would suggest.
# A file stays in one of them, because its tests share a server.
test:
	@$(MAKE) --no-print-directory -j3 .venv/dev-installed .venv/sdk/installed chromium
	$(BIN)/pytest -q -n 3 --dist loadfile $(ARGS)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

chaos: .venv/dev-installed
	CHAOS_FAULTS=$${CHAOS_FAULTS:-36} $(BIN)/pytest -q -s tests/chaos/test_mix.py
	$(BIN)/python tests/chaos/mutants.py

bench: .venv/installed
	$(BIN)/python -u -m benchmarks $(ARGS)

chromium:
	@command -v chromium >/dev/null || { \
		[ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null && apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium >/dev/null; \
	} || { echo "The console's tests need chromium on PATH: sudo apt-get install chromium"; exit 1; }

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

# Zuora's SDK pins old urllib3 and certifi, so the tests run it in an environment of its own.
.venv/sdk/installed: | $(BIN)/python
	$(BIN)/python -m venv .venv/sdk
	.venv/sdk/bin/python -m pip install --quiet --disable-pip-version-check zuora-sdk==3.21.0
	@touch $@
