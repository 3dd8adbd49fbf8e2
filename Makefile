# The targets share one virtual environment and one build, and need only Python, make and a C compiler.
PYTHON ?= python3
SOURCES := meson.build meson.options pyproject.toml tools/translate.py $(shell find src dcx -type f -not -name '*.pyc')
CYTHON_SOURCES = $(shell find src dcx examples tests bench -name '*.pyx' -o -name '*.pxd')

# The sanitizers need another build, so `make sanitize` sets these three.
VENV := .venv
BUILD := build/release
OPTIONS :=

IN_VENV = PATH="$(CURDIR)/$(VENV)/bin:$$PATH"
PIP = $(VENV)/bin/pip install --quiet --no-compile

.PHONY: demo test lint bench docs sanitize sanitized-test clean

demo: $(VENV)/with-plot
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/with-test
	$(IN_VENV) pytest $(ARGS)

bench: $(VENV)/with-bench
	$(IN_VENV) python -m bench $(ARGS)

docs: $(VENV)/with-docs
	$(VENV)/bin/sphinx-build --fail-on-warning --quiet docs build/site
	@echo "The manual is at build/site/index.html"

# mypy reads the package as it is installed: the Python sources, with the compiled modules' stubs below dcx/_core.
lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	PATH="$(CURDIR)/.venv-lint/bin:$$PATH" cython-lint $(CYTHON_SOURCES)
	rm -rf build/types/dcx && mkdir -p build/types && cp -R dcx build/types/ && cp -R src build/types/dcx/_core
	find build/types/dcx/_core -type d -exec touch {}/__init__.pyi \;
	cd build/types && ../../.venv-lint/bin/mypy --config-file ../../pyproject.toml dcx

SANITIZE := -Db_sanitize=address,undefined -Db_lundef=false -Dboundscheck=true -Doptimization=1 -Ddebug=false -Dc_args=-g1
sanitize:
	$(MAKE) sanitized-test VENV=.venv-sanitize BUILD=build/sanitize OPTIONS="$(SANITIZE)"

# Needs gcc on Linux. Python itself is not instrumented, hence the preload; it also keeps memory on purpose.
# The log is searched because a test can survive a report from one of its worker processes.
sanitized-test: $(VENV)/with-test
	$(IN_VENV) LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	bash -o pipefail -c 'pytest --capture=sys -m "not memory" "$$@" 2>&1 | tee build/sanitize.log' - $(ARGS)
	! grep -E 'ERROR: AddressSanitizer|runtime error:' build/sanitize.log

clean:
	rm -rf build output .venv*

$(VENV)/tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'meson-python>=0.18' 'meson>=1.10' 'Cython>=3.1' ninja scipy
	touch $@

# The build folder stays, so that a rebuild compiles only what has changed.
$(VENV)/built: $(VENV)/tools $(SOURCES)
	rm -rf $(BUILD)-wheel
	$(IN_VENV) pip wheel --quiet --no-deps --no-build-isolation --wheel-dir $(BUILD)-wheel \
		--config-settings=build-dir=$(BUILD) $(OPTIONS:%=--config-settings=setup-args=%) .
	$(PIP) --no-deps --force-reinstall $(BUILD)-wheel/*.whl
	touch $@

# One extra's dependencies. Only a change to their list installs them again.
$(VENV)/with-%: pyproject.toml | $(VENV)/built
	$(PIP) "$$(echo $(BUILD)-wheel/*.whl)[$*]"
	touch $@

.venv-lint/installed: pyproject.toml
	test -x .venv-lint/bin/pip || $(PYTHON) -m venv .venv-lint
	.venv-lint/bin/pip install --quiet --no-compile ruff cython-lint mypy numpy matplotlib
	touch $@
