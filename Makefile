# Every target installs what it needs into .venv first, and only when pyproject.toml has changed.
PYTHON ?= $(firstword $(shell for p in python3 python python3.14 python3.13 python3.12 python3.11; \
	do $$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done))
BIN := .venv/bin
INSTALLED := .venv/installed-pyproject.toml

.PHONY: lab lecture test lint notebooks install

lab: install
	$(BIN)/tdprop-edu lab . -- $(JUPYTER_OPTIONS)

lecture: install
	$(BIN)/tdprop-edu lecture .

# One thread for each worker: torch crawls when its threads have to share cores.
test: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=2 --dist=worksteal

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Run the chapters and solutions again, store their outputs, and make the labs from the solutions.
notebooks: install
	$(BIN)/python tools/refresh_notebooks.py

install: $(BIN)/pip
	@cmp -s pyproject.toml $(INSTALLED) || { \
		echo "Installing into .venv. The first time, this takes a few minutes."; \
		$(BIN)/python -m pip install --quiet --editable ".[dev]" && cp pyproject.toml $(INSTALLED); }

$(BIN)/pip:
	$(if $(PYTHON),,$(error Python 3.11 or newer is needed. Name yours with: make PYTHON=...))
	$(PYTHON) -m venv .venv
