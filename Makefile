PYTHON ?= python3
BIN := .venv/bin
# Python compiles only the modules that are used, as they are used, which shortens the install.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs bench fuzz

demo: .venv/.runtime
	$(BIN)/rtident demo $(ARGS)

# Four processes even on two cores, since the fault tests mostly wait.
test: .venv/.kernels
	$(BIN)/pytest -n 4 --dist worksteal -m 'not slow' $(ARGS)

test-slow: .venv/.kernels
	$(BIN)/pytest -n 3 --dist worksteal -m slow $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

fuzz: .venv/.kernels
	@$(INSTALL) '.[fuzz]'
	for reader in payloads tables log state; do $(BIN)/python -m fuzz $$reader $(ARGS) || exit; done

bench: .venv/.kernels
	@$(INSTALL) '.[bench]'
	$(BIN)/python -m benchmarks.speed $(ARGS)

# Compiled once, not by each test process.
.venv/.kernels: .venv/.dev $(shell find rtident/jit.py rtident/numba_internals.py rtident/model rtident/online rtident/plant rtident/search -name '*.py')
	@echo "Compiling the kernels"
	$(BIN)/python -m rtident.precompile
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rtident needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	@# The pip that comes with Python 3.11 takes twice as long.
	@$(BIN)/python -m pip install --quiet --constraint constraints.txt --upgrade pip

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing rtident into .venv"
	@$(INSTALL) '.[plot]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing rtident and its development tools into .venv"
	@$(INSTALL) '.[dev]'
	@touch $@ .venv/.runtime
