# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# Further requirements, as in: make test VENV=.venv-pandas3 PINS="'pandas>=3'"
PINS ?=
BIN := $(VENV)/bin
OLDEST_TESTS := tests/recorded tests/model/test_saving.py tests/files/test_formats.py tests/report/test_formats.py \
	tests/families/test_poisson_kernel.py tests/lifetable/test_closed_forms.py tests/study/test_run.py

.PHONY: demo test test-slow test-oldest lint docs notebooks bench validate coverage clean

demo: .venv-demo/installed
	.venv-demo/bin/msltreg demo demo

test: $(VENV)/installed
	$(BIN)/python -m pytest -q -n auto --dist loadfile

test-slow: $(VENV)/installed
	$(BIN)/python -m pytest -q -n auto -m slow

# A short set, on the oldest version of each dependency that pyproject.toml allows.
test-oldest:
	$(MAKE) .venv-oldest/installed VENV=.venv-oldest PINS="$$($(PYTHON) .ci/oldest.py)"
	NUMBA_CACHE_DIR=.venv-oldest/numba .venv-oldest/bin/python -m pytest -q -n auto --dist loadfile $(OLDEST_TESTS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/installed
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m tests.test_notebooks $(ONLY)

bench: $(VENV)/installed
	$(BIN)/python -m tests.benchmarks $(ONLY)

validate: $(VENV)/installed
	$(BIN)/python -m tests.reference

coverage: $(VENV)/installed
	$(BIN)/python -m tests.coverage $(ONLY)

clean:
	rm -rf .venv* site dist

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[examples]"
	touch $@

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[test]" $(PINS)
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
