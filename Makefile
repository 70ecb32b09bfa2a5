# make demo | test | bench | lint | wheel | wheel-aarch64 | dist | clean. Everything is set up in .venv and build.
PYTHON ?= python3
VENV ?= .venv
# Instruction sets: "all", "native" (the best one here, for a quick build), or a list such as "baseline;avx2".
LEVELS ?= $(if $(filter test bench dist,$(MAKECMDGOALS)),all,native)
WERROR ?= OFF
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
export CMAKE_BUILD_PARALLEL_LEVEL := $(JOBS)
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
EXTRAS := $(filter test bench lint,$(MAKECMDGOALS))
comma := ,
BUILD_ARGS := -DRECURVA_PORTABLE=ON -DRECURVA_WERROR=$(WERROR) -DCMAKE_INSTALL_MESSAGE=NEVER
ARM := $(abspath build/aarch64)

.PHONY: demo test bench lint install wheel wheel-aarch64 dist clean
.NOTPARALLEL:

demo: install
	"$(BIN)/recurva" demo --out demo-output

test: install
	"$(BIN)/cmake" -S . -B build/tests -G Ninja --log-level=WARNING -DRECURVA_TESTS=ON -DRECURVA_WERROR=$(WERROR) \
	    -DCMAKE_CXX_FLAGS=-O1 -DPython_EXECUTABLE="$(BIN)/python"
	"$(BIN)/cmake" --build build/tests
	"$(BIN)/ctest" --test-dir build/tests --parallel $(JOBS) --output-on-failure
	"$(BIN)/python" -m pytest -n auto --maxprocesses 4 --dist loadfile $(PYTEST_FLAGS)

bench: install
	"$(BIN)/python" -m pytest bench --benchmark-quiet $(PYTEST_FLAGS)

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	git ls-files -z '*.cpp' '*.hpp' | xargs -0 "$(BIN)/clang-format" --dry-run --Werror
	"$(BIN)/mypy" --strict

install: wheel
	$(PIP) "$$(echo build/wheel/*.whl)$(if $(EXTRAS),[$(subst $() ,$(comma),$(EXTRAS))])"
	$(PIP) --force-reinstall --no-deps build/wheel/*.whl

# The build folder is kept, so only what changed is compiled again.
wheel: $(VENV)/tools
	@echo "Building for instruction sets: $(LEVELS). The first build takes a few minutes."
	rm -rf build/wheel
	CMAKE_ARGS="$(BUILD_ARGS) $(CMAKE_ARGS)" "$(BIN)/python" -m pip wheel --quiet --disable-pip-version-check \
	    --no-build-isolation --no-deps -w build/wheel . -Cbuild-dir=build/python -Ccmake.define.RECURVA_LEVELS="$(LEVELS)"

# Needs Debian 12. An emulated Python runs the build backend, so names and tags are its own; the compiler is native.
wheel-aarch64: $(VENV)/tools
	.ci/arm-python "$(ARM)/root"
	rm -rf "$(ARM)/wheel" dist/*aarch64.whl
	PYTHONPATH="$$("$(BIN)/python" -c 'import site; print(site.getsitepackages()[0])')" \
	    SKBUILD_BUILD_DIR="$(ARM)/python" CMAKE_ARGS="$(BUILD_ARGS) $(CMAKE_ARGS)" CXXFLAGS="-idirafter '$(ARM)/root/usr/include'" \
	    CMAKE_TOOLCHAIN_FILE="$(CURDIR)/examples/controller/toolchains/aarch64.cmake" \
	    "$(ARM)/root/usr/bin/python" -c 'import scikit_build_core.build as b; b.build_wheel("build/aarch64/wheel")'
	"$(BIN)/auditwheel" repair --wheel-dir dist build/aarch64/wheel/*.whl

# What a release uploads, in dist/: both wheels, checked, and the sdist.
dist: install wheel-aarch64
	PYTHON="$(BIN)/python" .ci/wheel build/wheel/*.whl
	PYTHON="$(BIN)/python" .ci/aarch64 dist/*aarch64.whl

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv "$(VENV)"
	$(PIP) "pip>=23.1" "scikit-build-core>=0.11" "pybind11>=3.0" "cmeel-eigen>=3.4" cmake ninja \
	    "auditwheel>=6.4; sys_platform == 'linux'" "patchelf; sys_platform == 'linux'"
	touch $@

clean:
	rm -rf build dist demo-output "$(VENV)"
