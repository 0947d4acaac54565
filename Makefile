PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would compile the whole application again.
unexport PYTHONDONTWRITEBYTECODE
LOCK := uv pip compile --quiet --universal --generate-hashes --no-header --no-annotate \
	--python-version 3.11 pyproject.toml --group build

.PHONY: run kernels test test-postgres lint benchmarks image lock

run: .venv/.installed
	$(BIN)/il7 serve --demo $(ARGS)

kernels: .venv/.installed
	$(BIN)/python scripts/compile_kernels.py

test: .venv/.installed-dev kernels
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-postgres: .venv/.installed-dev kernels
	$(BIN)/python -m tests.support.postgres $(BIN)/pytest --numprocesses 2 --dist worksteal -m database $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.installed-dev
	missed=0; for name in paper_tables real_trials side_by_side planning population service imports; do \
		$(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

image:
	$(PYTHON) scripts/check_image.py

lock:
	$(LOCK) --output-file requirements.txt
	$(LOCK) --extra dev --constraints requirements.txt --output-file requirements-dev.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"IL-7 Planner needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: requirements.txt pyproject.toml | $(BIN)/python
	@echo "Installing into .venv. This happens once, and takes a minute or two."
	$(BIN)/python -m pip install --quiet --require-hashes --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

.venv/.installed-dev: requirements-dev.txt .venv/.installed
	$(BIN)/python -m pip install --quiet --require-hashes --requirement requirements-dev.txt
	@touch $@
