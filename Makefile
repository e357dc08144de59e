PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CASES ?= leiden

.PHONY: demo test lint docs wheel-check deploy-check lower-bounds bench clean

demo: $(VENV)/.installed-base
	$(BIN)/bigmlcd generate multiplex --n-nodes 1000 --n-layers 15 -o out/net --overwrite
	$(BIN)/bigmlcd detect out/net/network.zarr --omega 0.2 -o out/demo --overwrite
	$(BIN)/bigmlcd compare out/demo out/net/truth.parquet

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	$(BIN)/python .ci/check_site.py build/docs

deploy-check:
	bash .ci/check-deploy $(PYTHON)

lower-bounds:
	bash .ci/lower-bounds $(PYTHON)

wheel-check: $(VENV)/.installed-lint
	bash .ci/check-wheel $(abspath $(BIN))/python

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(CASES)

clean:
	rm -rf $(VENV) out dist build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
