# Each target makes a virtual environment of its own, and needs only Python, make and a C compiler.
PYTHON ?= python3
SOURCES := meson.build meson.options pyproject.toml $(shell find src dcx -type f -not -name '*.pyc')
CYTHON_SOURCES = $(shell find src dcx examples tests bench -name '*.pyx' -o -name '*.pxd')

# $(call install,environment,extra,further pip arguments). The build folder stays, so that a rebuild is quick.
define install
	test -x $(1)/bin/pip || $(PYTHON) -m venv $(1)
	$(1)/bin/pip install --quiet 'meson-python>=0.18' 'meson>=1.10' 'Cython>=3.1' ninja scipy
	PATH="$(CURDIR)/$(1)/bin:$$PATH" $(1)/bin/pip install --quiet --no-build-isolation \
		--config-settings=build-dir=build/$(1:.venv-%=%) $(3) '.[$(2)]'
	touch $(1)/installed
endef

.PHONY: demo test lint bench sanitize clean

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py

test: .venv-test/installed
	PATH="$(CURDIR)/.venv-test/bin:$$PATH" pytest $(ARGS)

bench: .venv-bench/installed
	PATH="$(CURDIR)/.venv-bench/bin:$$PATH" python -m bench $(ARGS)

# mypy reads the package as it is installed: the Python sources, with the compiled modules' stubs below dcx/_core.
lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	PATH="$(CURDIR)/.venv-lint/bin:$$PATH" cython-lint $(CYTHON_SOURCES)
	rm -rf build/types/dcx && mkdir -p build/types && cp -R dcx build/types/ && cp -R src build/types/dcx/_core
	find build/types/dcx/_core -type d -exec touch {}/__init__.pyi \;
	cd build/types && ../../.venv-lint/bin/mypy --config-file ../../pyproject.toml dcx

# Needs gcc on Linux. Python itself is not instrumented, hence the preload; it also keeps memory on purpose.
# The log is searched because a test can survive a report from one of its worker processes.
sanitize: .venv-sanitize/installed
	PATH="$(CURDIR)/.venv-sanitize/bin:$$PATH" \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	bash -o pipefail -c 'pytest --capture=sys -m "not memory" "$$@" 2>&1 | tee build/sanitize.log' - $(ARGS)
	! grep -E 'ERROR: AddressSanitizer|runtime error:' build/sanitize.log

clean:
	rm -rf build output .venv-*

.venv-demo/installed: $(SOURCES)
	$(call install,.venv-demo,plot)

.venv-test/installed: $(SOURCES)
	$(call install,.venv-test,test)

.venv-bench/installed: $(SOURCES)
	$(call install,.venv-bench,bench)

SANITIZE := -Db_sanitize=address,undefined -Db_lundef=false -Dboundscheck=true -Doptimization=1 -Ddebug=false -Dc_args=-g1
.venv-sanitize/installed: $(SOURCES)
	$(call install,.venv-sanitize,test,$(SANITIZE:%=--config-settings=setup-args=%))

.venv-lint/installed: pyproject.toml
	test -x .venv-lint/bin/pip || $(PYTHON) -m venv .venv-lint
	.venv-lint/bin/pip install --quiet ruff cython-lint mypy numpy matplotlib
	touch $@
