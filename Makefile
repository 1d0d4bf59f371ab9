# Each target sets up its own environment, so a machine needs only Python 3.11 or later and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RANKS ?= $(shell $(PYTHON) -c "import os; print(len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count())")
# mpiexec hides the terminal from the ranks, so the progress bar has to be asked for.
RUN = TTY_COMPATIBLE=$$([ -t 2 ] && echo 1 || echo 0) $(BIN)/mpiexec -n $(RANKS) $(BIN)/sbqmc run
SHORT = flow_bose_kondo flow_two_bath boundary_two_bath boundary_spin_boson glass_temperature \
	ring_order xxz_plane xxz_line flow_spins ohmic_line damped_ising
PYTEST = $(BIN)/pytest -n auto --dist worksteal
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable
# pip would compile on one core, and the libraries' tests too.
BYTECODE = $(BIN)/python -m compileall -qq -j0 -x '/tests/' $(VENV)/lib

.PHONY: demo test test-slow lint validate collection refit test-install test-slurm test-hosts benchmark figures study short-studies

demo: $(VENV)/.run
	$(RUN) jobs/demo.toml --output runs/demo
	$(BIN)/sbqmc crossing runs/demo --plot runs/demo/crossing.png
	$(BIN)/sbqmc scaling runs/demo --plot runs/demo/scaling.png

test: $(VENV)/.dev
	$(PYTEST)
	$(BIN)/mpiexec -n 3 $(BIN)/pytest -q --with-mpi -m mpi -p no:cacheprovider tests/running/test_world.py

test-slow: $(VENV)/.dev
	$(PYTEST) -m "slow and not long"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/.dev
	$(PYTEST) -m long -rP

collection: $(VENV)/.dev
	$(BIN)/python tests/collection.py make $(ONLY)

refit: $(VENV)/.dev
	$(BIN)/python tests/collection.py refit $(ONLY)

test-install: $(VENV)/.dev
	$(BIN)/pytest -m install

test-slurm: $(VENV)/.dev
	$(BIN)/pytest -m slurm

test-hosts: $(VENV)/.dev
	$(BIN)/pytest -m hosts

benchmark: $(VENV)/.run
	$(BIN)/python -m benchmarks $(ONLY)

figures: $(VENV)/.run
	$(BIN)/python analysis/draw.py

study: $(VENV)/.run
	$(RUN) jobs/paper_alpha_c.toml --output runs/alpha_c
	$(RUN) jobs/search_alpha_c.toml --output runs/alpha_c
	$(RUN) jobs/paper_c_ratio.toml --output runs/c_ratio
	$(RUN) jobs/paper_susceptibilities.toml --output runs/susceptibilities
	$(BIN)/python analysis/archive.py runs/alpha_c runs/c_ratio runs/susceptibilities
	$(BIN)/python analysis/draw.py

short-studies: $(VENV)/.run
	for name in $(SHORT) ring_dispersion; do $(RUN) jobs/$$name.toml --output runs/$$name || exit; done
	$(BIN)/python analysis/archive.py --table $(addprefix runs/,$(SHORT))
	$(BIN)/python analysis/archive.py --curve chi_q_z runs/ring_dispersion
	$(BIN)/python analysis/draw.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[mpich]"
	-$(BYTECODE)
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[dev]"
	-$(BYTECODE)
	touch $@ $(VENV)/.run
