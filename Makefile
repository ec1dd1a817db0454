PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
DATA_DIR ?= retrigger-data

BIN := $(VENV)/bin

.PHONY: demo install test lint

demo: $(VENV)/.installed  ## Start everything and process a simulated pass
	$(BIN)/retrigger serve --demo --port $(PORT) --data-dir "$(DATA_DIR)"

install: $(VENV)/.installed  ## Only install the `retrigger` command into .venv

test: $(VENV)/.installed-dev
	$(BIN)/python -m tests.support.chromium
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/lint-imports
	$(BIN)/mypy

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Retrigger needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	@touch $@ $(VENV)/.installed
