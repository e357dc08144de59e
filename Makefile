PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CASES ?= leiden

.PHONY: demo test lint wheel-check bench clean

demo: $(VENV)/.installed-base
	$(BIN)/python -c "from pathlib import Path; from benchmarks.planted import write_planted; \
		Path('out').mkdir(exist_ok=True); write_planted(Path('out'), 2000, 4)"
	$(BIN)/bigmlcd detect out/edges.parquet -o out/demo --overwrite

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(VENV)/.installed-lint
	bash .ci/check-wheel $(abspath $(BIN))/python

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(CASES)

clean:
	rm -rf $(VENV) out dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
