PYTHON ?= python3
PROFILE ?= quick
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The Munich notebook needs Sionna, and no two traces are alike: the tests run it at a small size.
COMPARED := $(filter-out notebooks/08_munich.ipynb,$(sort $(wildcard notebooks/*.ipynb)))

.PHONY: reproduce test lab verify sionna benchmark sensitivity reuse notebooks

reproduce: .venv/installed
	$(BIN)/bsplan reproduce --profile $(PROFILE)

test: export OMP_NUM_THREADS = 1
test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile
	$(BIN)/pytest -q --nbval --nbval-current-env -W default $(COMPARED)

lab: .venv/installed
	$(BIN)/jupyter lab notebooks

verify: .venv/installed
	$(BIN)/bsplan verify

sionna: .venv/installed
	$(INSTALL) ".[sionna]"

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py

sensitivity: .venv/installed
	mkdir -p results/executed
	$(BIN)/papermill notebooks/06_sensitivity.ipynb results/executed/06_sensitivity.ipynb \
		-p recompute True -p out_dir results/sensitivity

reuse: .venv/installed
	$(BIN)/python benchmarks/reuse

# Refresh the outputs that are committed with the notebooks.
notebooks: .venv/installed
	$(BIN)/jupyter nbconvert --to notebook --execute --inplace --coalesce-streams \
		--ExecutePreprocessor.record_timing=False $(COMPARED)

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bsplan needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(INSTALL) ".[lab,test]"
	touch $@
