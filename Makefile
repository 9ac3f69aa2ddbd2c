PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
SOURCES := setup.cfg setup.py $(shell find mpqp explicit_aladin -name '*.pyx' -o -name '*.pxd')

# Installing skips byte-compilation to save time, so imports must be free to cache it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo campus test lint docs paper benchmarks data
.PRECIOUS: $(VENV)/%.installed

demo: $(VENV)/grid.installed
	$(BIN)/explicit-aladin run district12 --out out/demo

campus: $(VENV)/data.installed
	$(BIN)/explicit-aladin run campus --out out/campus

test: $(VENV)/test.installed
	$(BIN)/python -m pytest -q -n auto

lint: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter %.pyx %.pxd,$(SOURCES))
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/docs.installed
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . out/docs
	cp out/docs/README.html out/docs/index.html
	@echo "Open out/docs/index.html"

paper: $(VENV)/bench.installed
	$(BIN)/python benchmarks/explicit_aladin/paper.py

benchmarks: $(VENV)/bench.installed
	$(BIN)/python benchmarks/explicit_aladin/controller.py

data: $(VENV)/data.installed
	$(BIN)/python -m explicit_aladin.data.rebuild

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The extra 'test' holds these as well.
$(VENV)/test.installed: INCLUDED := $(VENV)/grid.installed $(VENV)/docs.installed $(VENV)/data.installed

$(VENV)/%.installed: $(SOURCES) | $(BIN)/python
	@echo "Installing into $(VENV) with the extra '$*', and compiling the kernel"
	$(INSTALL) --editable '.[$*]'
	@touch $@ $(INCLUDED)
