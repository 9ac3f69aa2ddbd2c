PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
SOURCES := setup.cfg setup.py $(shell find mpqp explicit_aladin -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

# Installing skips byte-compilation to save time, so imports must be free to cache it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo campus live mosquitto test oldest lint docs pictures paper benchmarks data
.PRECIOUS: $(VENV)/%.installed

demo: $(VENV)/grid.installed
	$(BIN)/explicit-aladin run homes-explicit --out out/homes-explicit
	$(BIN)/explicit-aladin run district12 --out out/demo

campus: $(VENV)/data.installed
	$(BIN)/explicit-aladin run campus --out out/campus

live: $(VENV)/mqtt.installed mosquitto
	$(BIN)/python -m explicit_aladin.live.testbed out/live

mosquitto: | $(BIN)/python
	@scripts/install-mosquitto $(VENV)

# Many tests wait for other processes, so one worker more than there are cores keeps those busy.
test: $(VENV)/test.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --dist worksteal \
		-n $$($(BIN)/python -c "from mpqp.base.cores import cores; print(cores() + 1)")

# Each minimum version in setup.cfg becomes an exact one. The tests left out need a browser or EnergyPlus.
oldest: OLDEST := out/oldest
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n 's/^ *\([A-Za-z0-9_-]*\)>=\([0-9.]*\).*/\1==\2/p' setup.cfg > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(OLDEST)/floors.txt --editable '.[grid,dask,mqtt]' pytest pytest-xdist daqp psutil control cvxpy piqp unicorn
	@# The tests would skip an extra that is installed but cannot be imported.
	$(OLDEST)/bin/python -c "import distributed, pandapower, paho.mqtt"
	scripts/install-mosquitto $(OLDEST)
	$(OLDEST)/bin/python -m pytest -q -n auto \
		--ignore tests/explicit_aladin/energyplus --ignore tests/explicit_aladin/report/test_page.py

lint: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter %.pyx %.pxd,$(SOURCES))
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/docs.installed
	rm -rf out/docs out/docs-source
	mkdir -p out/docs-source
	cp -R README.md CONTRIBUTING.md LICENSE data docs examples out/docs-source
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs out/docs-source out/docs
	cp out/docs/README.html out/docs/index.html
	@echo "Open out/docs/index.html"

# The tests follow the guides anyway. Here they also keep the pictures that the guides' code draws.
pictures: $(VENV)/test.installed mosquitto
	KEEP_PICTURES=1 $(BIN)/python -m pytest -q --forbid-skips \
		tests/test_guides.py tests/test_docs.py tests/test_examples.py

paper: $(VENV)/bench.installed
	$(BIN)/python benchmarks/explicit_aladin/paper.py

benchmarks: $(VENV)/bench.installed
	$(BIN)/python benchmarks/explicit_aladin/controller.py

# Only data files are read from ev2gym and demandlib, so their dependencies are not needed.
data: $(VENV)/data.installed
	$(INSTALL) simbench==1.6.3
	$(INSTALL) --no-deps ev2gym==2.0.0 demandlib==0.2.2
	$(BIN)/python -m explicit_aladin.data.rebuild.prosumers
	$(BIN)/python -m explicit_aladin.data.rebuild

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The extra 'test' holds these as well.
$(VENV)/test.installed: INCLUDED := $(foreach extra,grid docs data mqtt,$(VENV)/$(extra).installed)

$(VENV)/%.installed: $(SOURCES) | $(BIN)/python
	@echo "Installing into $(VENV) with the extra '$*', and compiling the kernel"
	$(INSTALL) --editable '.[$*]'
	@touch $@ $(INCLUDED)
