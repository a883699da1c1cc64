PYTHON ?= python3
PROFILE ?= quick
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# Two notebooks need Sionna, and no two traces are alike: the tests run them at a small size.
TRACED := notebooks/08_munich.ipynb notebooks/09_sectors.ipynb
COMPARED := $(filter-out $(TRACED),$(sort $(wildcard notebooks/*.ipynb)))

.PHONY: reproduce test lab verify docs sionna geo benchmark sensitivity botorch causes pages reuse notebooks

reproduce: .venv/installed
	$(BIN)/bsplan reproduce --profile $(PROFILE)

test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile
	$(BIN)/pytest -q --nbval --nbval-current-env -W default --numprocesses 2 --dist loadscope $(COMPARED)

lab: .venv/installed
	$(BIN)/jupyter lab notebooks

verify: .venv/core
	$(BIN)/bsplan verify --sample 1

docs: .venv/installed
	$(INSTALL) ".[docs]"
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site \
		--doctree-dir build/site/doctrees . build/site/html
	@echo "Open build/site/html/index.html"

geo: .venv/installed
	$(INSTALL) ".[geo]"

sionna: .venv/installed
	$(INSTALL) ".[sionna]"

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py

sensitivity: .venv/installed
	mkdir -p results/executed
	$(BIN)/papermill notebooks/06_sensitivity.ipynb results/executed/06_sensitivity.ipynb \
		-p recompute True -p out_dir results/sensitivity

# Fig. 3 with both loops on BoTorch. It takes hours, and goes on from the tables that are there.
botorch: .venv/installed
	$(BIN)/bsplan reproduce-botorch
	$(MAKE) pages

# The post hoc reading and the controls.
causes: .venv/installed
	$(BIN)/bsplan reproduce --profile paper --reading post_hoc
	mkdir -p results/executed
	$(BIN)/papermill notebooks/11_causes.ipynb results/executed/11_causes.ipynb -p recompute True
	$(MAKE) pages

# Redraw and rewrite all that quotes the stored results.
pages: export BSPLAN_QUIET = 1
pages: .venv/installed
	$(BIN)/python -m bsplan_extras.replication.pages --notebook

reuse: .venv/installed
	$(BIN)/python benchmarks/reuse
	$(BIN)/python benchmarks/field
	$(BIN)/python benchmarks/cost

# Refresh the outputs that are committed with the notebooks.
notebooks: export BSPLAN_QUIET = 1
notebooks: .venv/installed
	$(BIN)/jupyter nbconvert --to notebook --execute --inplace --coalesce-streams \
		--ExecutePreprocessor.record_timing=False $(COMPARED)

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[lab,test]"
	@$(BIN)/python -m compileall -qq .venv/lib || true  # whatever the next rule left uncompiled
	touch $@ .venv/core

# A reviewer who only verifies need not wait for Jupyter, or for Python to compile all of torch.
.venv/core: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) . --no-compile
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bsplan needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
