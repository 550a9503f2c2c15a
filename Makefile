PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint docs bench

run: .venv/with-core
	$(BIN)/mnstream run loopback

# Tests start hundreds of processes, and PYTHONDONTWRITEBYTECODE would have each compile the source.
test: .venv/with-dev
	$(BIN)/python -m compileall -q mnstream blocks
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy mnstream blocks

# Rewrites the generated pages, and builds the manual in build/site.
docs: .venv/with-dev
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/build_site.py

# `make bench ONLY="peers scaling"` runs some of them.
bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ONLY)

.venv/with-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
