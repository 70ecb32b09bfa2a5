# make demo | test | bench | lint | clean. Everything is set up in .venv and build.
PYTHON ?= python3
VENV ?= .venv
# Instruction sets: "all", "native" (the best one here, for a quick build), or a list such as "baseline;avx2".
LEVELS ?= $(if $(filter test bench,$(MAKECMDGOALS)),all,native)
WERROR ?= OFF
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
export CMAKE_BUILD_PARALLEL_LEVEL := $(JOBS)
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
EXTRAS := $(filter test bench lint,$(MAKECMDGOALS))
comma := ,

.PHONY: demo test bench lint wheel install clean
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
	"$(BIN)/python" -m pip wheel --quiet --disable-pip-version-check --no-build-isolation --no-deps -w build/wheel . \
	    -Cbuild-dir=build/python -Ccmake.define.RECURVA_LEVELS="$(LEVELS)" -Ccmake.define.RECURVA_WERROR=$(WERROR)

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv "$(VENV)"
	$(PIP) "pip>=23.1" "scikit-build-core>=0.11" "pybind11>=3.0" "cmeel-eigen>=3.4" cmake ninja
	touch $@

clean:
	rm -rf build demo-output "$(VENV)"
