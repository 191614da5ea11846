PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# One thread for each worker, or the linear algebra of the workers fights over the cores.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal
# Tests start many processes, which should not each compile every module.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test solvers test-newer-ngspice torch lint docs pictures bench generated ngspice

demo: .venv/product ngspice
	$(BIN)/circuitsyn demo

test: solvers ngspice
	$(PYTEST)

solvers: .venv/development
	$(BIN)/python scripts/compile_solvers.py

# With it, `make test` also runs the PyTorch tests.
torch: .venv/development
	$(PIP) --no-compile torch==2.13.0

# The tests of decks and exported cells, on the ngspice of Debian's backports.
NEWER := $(CURDIR)/.venv/newer-ngspice
test-newer-ngspice: .venv/development
	@sh scripts/unpack-newer-ngspice.sh $(NEWER)
	CIRCUITSYN_NGSPICE=$(NEWER)/usr/bin/ngspice SPICE_SCRIPTS=$(NEWER)/usr/share/ngspice/scripts \
		$(PYTEST) tests/spice tests/circuits tests/validation tests/own_device tests/devices

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/development
	$(BIN)/mkdocs build --strict

pictures: .venv/development ngspice
	$(BIN)/python scripts/schematics.py
	$(BIN)/python scripts/tutorials.py
	$(BIN)/python scripts/readme_picture.py

# badcrossbar computes without pycairo, which it asks for and which needs a C library.
bench: .venv/development ngspice
	$(PIP) --no-deps badcrossbar pathvalidate sigfig
	$(BIN)/python benchmarks/arrays.py

generated: .venv/product
	$(BIN)/python scripts/parameter_tables.py
	$(BIN)/python scripts/tutorials.py notebook
	for design in netlists/*.toml; do $(BIN)/circuitsyn netlist $$design -o $${design%.toml}.cir || exit 1; done
	for device in fn-junction fn-synapse yflash thermal-reram resistor memristor nonlinear-memristor vteam filament; do \
		$(BIN)/circuitsyn export $$device --format spice -o models/$$device.lib && \
		$(BIN)/circuitsyn export $$device --format verilog-a -o models/$$device.va || exit 1; \
	done

ngspice:
	@sh scripts/install-ngspice.sh

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "circuitsyn needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(PIP) -e '.[onnx]'
	@touch $@

.venv/development: pyproject.toml | $(BIN)/pip
	$(PIP) --no-compile -e '.[dev]'
	@touch $@ .venv/product
