PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would compile the whole application again.
unexport PYTHONDONTWRITEBYTECODE
LOCK := uv pip compile --quiet --universal --generate-hashes --no-header --no-annotate \
	--python-version 3.11
# Outside programs that the tests talk to. Without npm, the test of the certified provider skips.
TEST_TOOLS := .venv/.installed-client $(if $(shell command -v npm),.venv/.installed-provider)

.PHONY: run kernels test-tools test test-postgres lint benchmarks image lock

run: .venv/.installed
	$(BIN)/il7 serve --demo $(ARGS)

kernels: .venv/.installed
	$(BIN)/python scripts/compile_kernels.py

test-tools: .venv/.installed-dev $(TEST_TOOLS)

test: test-tools kernels
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-postgres: test-tools kernels
	$(BIN)/python -m tests.support.postgres $(BIN)/pytest --numprocesses 2 --dist worksteal -m database $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: export OPENBLAS_NUM_THREADS = 1
benchmarks: .venv/.installed-dev kernels
	missed=0; for name in paper_tables real_trials side_by_side planning against_release \
		population virtual_trial service imports; do \
		$(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

image:
	$(PYTHON) scripts/check_image.py

lock:
	$(LOCK) pyproject.toml --group build --output-file requirements.txt
	$(LOCK) pyproject.toml --group build --extra dev --constraints requirements.txt \
		--output-file requirements-dev.txt
	$(LOCK) --group client-generator --output-file requirements-client.txt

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

# It needs older libraries than ours, so it has a folder and a lock of its own.
.venv/.installed-client: requirements-client.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --require-hashes --upgrade --no-warn-conflicts \
		--requirement requirements-client.txt --target .venv/client-generator
	@touch $@

.venv/.installed-provider: $(wildcard tests/support/certified_provider/package*.json) | $(BIN)/python
	mkdir -p .venv/certified-provider
	cp $^ .venv/certified-provider
	npm ci --silent --ignore-scripts --prefix .venv/certified-provider
	@touch $@
