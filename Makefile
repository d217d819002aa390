PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench check-install pins

demo: .venv/run-installed
	$(BIN)/lgcp-stream demo

test: .venv/dev-installed
	$(BIN)/pytest

lint: .venv/dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/run-installed
	$(BIN)/python -m benchmarks.fit_speed

# Slow: builds two new environments and runs the demo in each.
check-install:
	PYTHON=$(PYTHON) bash scripts/check_install.sh

# Needs uv. The pins hold for every platform and every Python from 3.11.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
pins:
	$(COMPILE) pyproject.toml --extra dev -o requirements/dev.txt
	$(COMPILE) pyproject.toml -c requirements/dev.txt -o requirements/run.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/%-installed: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-deps -r $<
	$(BIN)/pip install --quiet --no-deps -e .
	touch $@
