PYTHON ?= python3
VENV ?= .venv
DEMO_VENV ?= .venv-demo
OLDEST_PYTHON ?= python3.10
OLDEST_VENV ?= .venv-oldest

.PHONY: demo test test-all test-oldest lint docs tutorials

demo: $(DEMO_VENV)/installed
	$(DEMO_VENV)/bin/pp-blackstart plan ieee33 --lines-per-period 5 --out build/demo

test: $(VENV)/installed
	$(VENV)/bin/python -m pytest -n 2

test-all: $(VENV)/installed
	$(VENV)/bin/python -m pytest -n 2 -m ""

# The oldest pandapower needs a NumPy that is newer than our own floor, so there are two environments.
test-oldest: test-oldest-pandapower test-oldest-numpy
test-oldest-pandapower: PINNED = grep -Ev '^(numpy|numba)='
test-oldest-numpy: PINNED = grep -E '^(numpy|numba|scipy|pandas)='
test-oldest-%:
	$(OLDEST_PYTHON) -m venv --clear $(OLDEST_VENV)/$*
	sed -nE 's/.*"([a-z]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml | $(PINNED) > $(OLDEST_VENV)/$*/floors.txt
	$(OLDEST_VENV)/$*/bin/python -m pip install --quiet --constraint $(OLDEST_VENV)/$*/floors.txt --editable ".[test]"
	$(OLDEST_VENV)/$*/bin/python -m pytest -n 2

lint: $(VENV)/installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# The source folder is the project's, so that the tutorials and the changelog are pages too.
docs: $(VENV)/installed
	$(VENV)/bin/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

tutorials: $(VENV)/installed
	$(VENV)/bin/python -m docs.run_tutorials

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable ".[test,lint,docs]"
	touch $@

$(DEMO_VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(DEMO_VENV)
	$(DEMO_VENV)/bin/python -m pip install --quiet --editable .
	touch $@
