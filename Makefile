PYTHON ?= python3
VENV ?= .venv
DEMO_VENV ?= .venv-demo

.PHONY: demo test test-all lint docs tutorials

demo: $(DEMO_VENV)/installed
	$(DEMO_VENV)/bin/pp-blackstart plan ieee33 --lines-per-period 5 --out build/demo

test: $(VENV)/installed
	$(VENV)/bin/python -m pytest -n 2

test-all: $(VENV)/installed
	$(VENV)/bin/python -m pytest -n 2 -m ""

lint: $(VENV)/installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# The source folder is the project's, so that the tutorials and the changelog are pages too.
docs: $(VENV)/installed
	$(VENV)/bin/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

tutorials: $(VENV)/installed
	$(VENV)/bin/python docs/run_tutorials.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable ".[test,lint,docs]"
	touch $@

$(DEMO_VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(DEMO_VENV)
	$(DEMO_VENV)/bin/python -m pip install --quiet --editable .
	touch $@
