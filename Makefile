PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
PACKAGE := .[cluster,data,mne,neo,nwb]

.PHONY: setup demo test newest crosscheck lint gpu-check bench reproduce conformance lowest api docs

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet -c constraints.txt -e "$(PACKAGE)" --group dev
	touch $@

demo: $(READY)
	mkdir -p out
	$(BIN)/jaxneuro demo --out out/stdp-plane.csv --plot out/stdp-plane.png

# These take as long as all the rest, so `make crosscheck` runs them.
SLOW := $(patsubst %,--ignore=tests/crossing/test_%.py,phase simulate cycles locking lyapunov)
test: $(READY)
	$(BIN)/python -m pytest -n auto --dist worksteal $(SLOW)

# The tests again, on the newest Python here and the newest versions of everything.
newest:
	"$$(.ci/newest-python)" -m venv --clear build/newest
	build/newest/bin/python -m pip install --quiet "pip>=25.1"
	build/newest/bin/python -m pip install --quiet -e "$(PACKAGE)" --group dev
	build/newest/bin/python -m pytest -n auto --dist worksteal $(OPTIONS)

# Rounds of all the crossing tests. `make test` runs round 0 of the quick ones.
SEED ?= 1
ROUNDS ?= 1
VENV ?= .venv
crosscheck: $(READY)
	CROSSING_SEED=$(SEED) CROSSING_ROUNDS=$(ROUNDS) CROSSING_QUICK=$(QUICK) \
		$(VENV)/bin/python -m pytest -n auto --dist worksteal tests/crossing

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

# It needs no GPU, and uses one if JAX finds it.
gpu-check: $(READY)
	command -v ptxas >/dev/null || $(BIN)/python -m pip install --quiet -c constraints.txt nvidia-cuda-nvcc-cu12
	$(BIN)/python -m benchmarks.gpu_check

# ONLY="kernel phase" runs some benchmarks, and STUDY=dave one study.
bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

reproduce: $(READY)
	$(BIN)/python -m experiments $(STUDY)

conformance: $(READY)
	$(BIN)/python -m benchmarks.xpp_conformance

# The tests again, on the lowest versions that pyproject.toml allows.
lowest: $(READY)
	$(PYTHON) -m venv --clear build/lowest
	$(BIN)/python -m tools.lowest_versions > build/lowest/versions.txt
	build/lowest/bin/python -m pip install --quiet "pip>=25.1"
	build/lowest/bin/python -m pip install --quiet -c build/lowest/versions.txt \
		-e "$(PACKAGE)" --group test
	build/lowest/bin/python -m pytest -n auto --dist worksteal

api: $(READY)
	$(BIN)/python -m tools.api_reference > docs/api.md
	$(BIN)/python -m tools.surface > tests/surface.txt

docs: $(READY)
	for example in examples/*.py; do $(BIN)/python $$example || exit 1; done
