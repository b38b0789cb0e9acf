# `make demo` and `make test` need only Python 3.11 or newer: each installs what it needs into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The tests spend most of their time compiling, in two processes that would otherwise fight over the cores.
QUICK := XLA_FLAGS=--xla_backend_optimization_level=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

PYTEST := -m pytest -n 2 --dist worksteal

# Reading, fitting and scoring, from Python and as commands, with every library that the package declares.
LOWEST_TESTS ?= tests/io tests/cli tests/execute/test_cluster.py tests/test_promises.py \
	tests/campaign/test_score_files.py tests/campaign/test_score_on_cluster.py tests/report/test_report_page.py \
	-k 'not demo'
# What a newer JAX could break: the kernels, the stages, saved models, and a bank from fitting to streaming.
NEWEST_TESTS ?= tests/linear tests/monitor tests/execute tests/test_faults.py tests/test_promises.py \
	tests/fit/bank/test_incidents.py tests/cli -k 'not demo'
LOWEST ?= $(VENV)/lowest
# On a later Python than 3.11, the lowest releases of these would have to be compiled.
WHEELS_ONLY := $(addprefix --only-binary ,h5py numpy scikit-learn scipy)

.PHONY: demo test lint docs suite test-slow test-newest test-lowest clean

demo: $(VENV)/.installed
	$(BIN)/jaxfault demo -o demo

test: COVERAGE := --cov --cov-report=term --cov-report=html
test: lint docs suite

suite: $(VENV)/.installed-test
	$(QUICK) $(BIN)/python $(PYTEST) -m 'not slow' $(COVERAGE) $(TESTS)

test-slow: $(VENV)/.installed-test
	$(QUICK) $(BIN)/python $(PYTEST) -m slow $(TESTS)

test-newest: TESTS := $(NEWEST_TESTS)
test-newest: suite

# The tools of the tests declare no bounds, so they are added afterwards, as new as the lowest versions allow.
test-lowest: $(VENV)/.uv
	rm -rf $(LOWEST)
	$(BIN)/uv venv --quiet --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST)/bin/python --resolution lowest-direct $(WHEELS_ONLY) \
		--extra formats --extra cluster pyproject.toml > $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(LOWEST)/bin/python \
		--constraint $(LOWEST)/versions.txt --editable '.[test]'
	$(QUICK) $(LOWEST)/bin/python $(PYTEST) -m 'not slow' $(LOWEST_TESTS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

docs: $(VENV)/.installed-test
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

clean:
	rm -rf $(VENV) demo dist site htmlcov .coverage .pytest_cache .ruff_cache

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "jaxfault needs Python 3.11 or newer, but '$(PYTHON) --version' says: $$($(PYTHON) --version 2>&1)" >&2; \
		echo "Name a newer one, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -m venv $(VENV) || { \
		echo "Could not create $(VENV). On Debian and Ubuntu, install python3-venv first." >&2; exit 1; }
	@touch $@

$(VENV)/.installed: pyproject.toml $(VENV)/.created
	$(PIP) --editable .
	@touch $@

$(VENV)/.uv: $(VENV)/.created
	$(PIP) uv
	@touch $@

# uv is a minute quicker, but does not read pip's settings, so pip is the fallback.
$(VENV)/.installed-test: pyproject.toml $(VENV)/.uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[test]' || $(PIP) --editable '.[test]'
	@touch $@ $(VENV)/.installed
