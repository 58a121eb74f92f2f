PYTHON ?= python3
BIN := .venv/bin
RUN := $(BIN)/python tools/run_notebooks.py

.PHONY: demo test lint lab export outputs bench

demo: .venv/.base  ## run the README's example
	$(BIN)/python tools/readme.py run

test: lint  ## every check, test and notebook; the long notebooks run at small sizes
	$(BIN)/pytest -q
	MULTIBODY_PL_QUICK=1 $(RUN) --discard nbs

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python tools/check_layers.py
	$(BIN)/python tools/export.py --check
	$(BIN)/python tools/readme.py check

lab: .venv/.lab  ## open the notebooks in JupyterLab
	$(BIN)/jupyter lab nbs

export: .venv/.dev  ## regenerate the package and the README from the notebooks
	$(BIN)/ruff format -q .
	$(BIN)/python tools/export.py
	$(BIN)/python tools/readme.py write

outputs: .venv/.dev  ## rerun notebooks and store their outputs: make outputs NBS=nbs/data
	$(RUN) $(or $(NBS),$(filter-out nbs/benchmarks nbs/paper,$(wildcard nbs/*)))

bench: .venv/.dev  ## rerun the benchmarks at full size
	$(RUN) nbs/benchmarks

.venv/.base: settings.ini setup.py pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: EXTRAS := dev,docs,lab,cluster
.venv/.dev .venv/.lab .venv/.docs .venv/.bench: .venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable ".[$(or $(EXTRAS),$*)]"
	touch $@
