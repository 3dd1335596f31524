PYTHON ?= python3
VENV ?= .venv
# What `make run` installs besides the package. docs/formats.md lists the extras.
EXTRAS ?= all
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet
# These start the whole service, or train.
NOT_QUICK := tests/app tests/client tests/e2e tests/training tests/worker
WHOLE_SUITE := --numprocesses 3 --dist loadfile --no-loadscope-reorder
# For `make test-versions`. Each Python is a version for uv to find or fetch, or an interpreter's path.
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.14
ENVIRONMENTS ?= .versions
UV := $(ENVIRONMENTS)/uv/bin/uv

.PHONY: run check test test-tools test-training kernels lint benchmark
.PHONY: test-versions test-lowest test-newest install-lowest install-newest

run: $(VENV)/.installed-$(EXTRAS)
	exec $(BIN)/pellucid serve $(ARGS)

check: $(VENV)/.installed-test
	$(MAKE) --jobs 2 --no-print-directory lint kernels
	$(PYTEST) --numprocesses 2 --dist worksteal -m "not slow" $(addprefix --ignore ,$(NOT_QUICK)) $(ARGS)

test: $(VENV)/.installed-test
	$(MAKE) --jobs 2 --no-print-directory lint test-tools
	$(PYTEST) $(WHOLE_SUITE) $(ARGS)

test-versions: test-lowest test-newest

# Compiled once here, as for `make test`, the modules and the kernels are cached for every test process.
test-lowest test-newest: test-%: install-%
	$(ENVIRONMENTS)/$*/bin/python -W ignore -m compileall -qq -j 0 -x '/tests/' $(ENVIRONMENTS)/$*/lib || true
	$(ENVIRONMENTS)/$*/bin/python -m compileall -q pellucid app worker scenes tests
	$(ENVIRONMENTS)/$*/bin/python -m tests.app.api.playground.browser
	$(ENVIRONMENTS)/$*/bin/python -c "import pellucid.registry as registry; registry.warm_up()"
	OPENBLAS_NUM_THREADS=1 $(ENVIRONMENTS)/$*/bin/pytest --quiet $(WHOLE_SUITE) $(ARGS)

# Only Pellucid's own requirements are lowered: the tests' tools declare no least versions.
install-lowest: | $(ENVIRONMENTS)/lowest
	$(UV) pip compile --quiet --python $|/bin/python --resolution lowest-direct --no-deps --extra all \
		pyproject.toml > $|/least.txt
	$(UV) pip install --quiet --python $|/bin/python --constraint $|/least.txt --editable ".[test,sweep]"

install-newest: | $(ENVIRONMENTS)/newest
	$(UV) pip install --quiet --python $|/bin/python --upgrade --editable ".[test,sweep]"

# The import comes first, because the tests would skip themselves without PyTorch.
test-training: $(VENV)/.installed-test,train
	$(BIN)/python -c "import onnx, torch"
	$(PYTEST) tests/training $(ARGS)

test-tools: kernels
	$(BIN)/python -m tests.app.api.playground.browser

# Compiled once here, the modules and the kernels are cached for every test process.
kernels: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q pellucid app worker scenes tests
	$(BIN)/python -c "import pellucid.registry as registry; registry.warm_up()"

lint: $(VENV)/.installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and 'Pellucid needs Python 3.11 to 3.14: make PYTHON=...')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

# pip compiles modules on one core. Some packages ship files that are not meant to be compiled.
$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]" --no-compile
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib || true
	touch $@

$(UV):
	$(PYTHON) -m venv $(ENVIRONMENTS)/uv
	$(ENVIRONMENTS)/uv/bin/python -m pip install --quiet --constraint constraints.txt uv

$(ENVIRONMENTS)/lowest: | $(UV)
	$(UV) venv --quiet --seed --python $(OLDEST_PYTHON) $@

$(ENVIRONMENTS)/newest: | $(UV)
	$(UV) venv --quiet --seed --python $(NEWEST_PYTHON) $@
