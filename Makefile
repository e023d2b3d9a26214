.DEFAULT_GOAL := help
PYTHON ?= python3
PROFILE ?= quick
WORKERS ?= 0
ROWS ?= 3000

# An active conda environment that has riskbo takes the place of .venv.
ifneq ($(and $(CONDA_PREFIX),$(wildcard $(CONDA_PREFIX)/lib/python3*/site-packages/riskbo-*.dist-info)),)
BIN := $(CONDA_PREFIX)/bin
READY := $(CONDA_PREFIX)/riskbo-ready
else
BIN := .venv/bin
READY := .venv/ready
endif
# Notebooks run side by side, so a second thread in each would only wait for a core.
RUN = OMP_NUM_THREADS=1 $(BIN)/python -m riskbench --workers $(WORKERS) --scheduler "$(SCHEDULER)"
FIELD = $(RUN) --profile paper --output results/field
# The most important runs come first. One that fails does not keep the others from being made and stored.
FIELD_NOTEBOOKS = league calibration paper-start features tolerances other-tools botorch
# glibc would give each large array back to the system, and fetch the next one page by page.
KEEP_MEMORY = MALLOC_TRIM_THRESHOLD_=536870912 MALLOC_MMAP_THRESHOLD_=33554432

.PHONY: help setup reproduce figures experiment benchmark field backtests epidemic tutorials book lab test

help: ## List the targets. Variables: PROFILE, WORKERS, SCHEDULER, MARKET_DATA, ROWS, PYTHON
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-11s %s\n", $$1, $$2}' Makefile

setup: $(READY) ## Create .venv with the pinned packages

$(READY): pyproject.toml constraints.txt
ifeq ($(BIN),.venv/bin)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("riskbo needs Python 3.11 or later. Set PYTHON=.")'
	$(PYTHON) -m venv .venv
endif
	$(BIN)/pip install -q -c constraints.txt torch
	$(BIN)/pip install -q -c constraints.txt -e ".[paper,backtest,dev]"
	$(BIN)/python -m compileall -q src  # pip does so for every package but an editable one
	$(BIN)/python -c "from riskbench.running.runs import warm_up; warm_up()"  # compiles the kernels
	touch $@

reproduce: setup ## Run what is missing and draw every figure into results/PROFILE (quick, paper or smoke)
	$(RUN) --profile $(PROFILE) reproduce

figures: setup ## Redraw results/paper and results/field from their stored runs
	$(RUN) --profile $(if $(filter file,$(origin PROFILE)),paper,$(PROFILE)) figures
	$(if $(filter file,$(origin PROFILE)),$(FIELD) league-figures)

experiment: setup ## Run one notebook of notebooks/experiments: NAME=f6 PARAMETERS="seeds=3 methods=ei,kg"
	$(RUN) --profile $(PROFILE) $(NAME) $(PARAMETERS)

benchmark: setup ## Time proposals, commands and a result's methods into results/benchmark; empty it first to time anew
	$(RUN) --profile paper --output results/benchmark benchmark $(PARAMETERS)
	$(RUN) --profile paper --output results/benchmark rhokg-speed
	$(RUN) --profile paper --output results/benchmark calls

field: setup ## Install the simulators, and run what results/field lacks: our default against its peers
	$(BIN)/pip install -q -c constraints.txt -e ".[field]"
	failed=0; for name in $(FIELD_NOTEBOOKS); do $(FIELD) $$name || failed=1; done; exit $$failed
	$(FIELD) quantile 'problems=["hover","maintenance"]' budget=160
	$(FIELD) league-figures
	$(BIN)/pytest -n 2 tests/calibration

backtests: setup ## Extend data/backtests.csv to ROWS, on downloaded market data or on MARKET_DATA=folder
	$(RUN) --output results/backtests backtests rows=$(ROWS) "market_data=$(MARKET_DATA)"

epidemic: setup ## Compute data/epidemic.csv, the truth of the COVID-19 problem, again
	$(RUN) --output results/epidemic epidemic

tutorials: setup ## Run the tutorials again, and store them with their outputs
	$(RUN) tutorials

book: setup ## Build the manual, the API, the tutorials and the summary notebooks into results/book
	$(BIN)/pip install -q -c constraints.txt -e ".[book]"
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . results/book
	@echo "Open results/book/docs/index.html"

lab: setup ## Open the notebooks in JupyterLab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks

# Three processes for two cores, since some tests wait for timeouts.
test: setup ## Lint, check types, and run the tests and every notebook
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(KEEP_MEMORY) $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder
