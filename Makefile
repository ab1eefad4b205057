PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
PACKAGE := .[cluster,data,mne,neo,nwb]

.PHONY: setup demo test newest crosscheck lint gpu-check bench reproduce conformance lowest \
	api docs site manual figures examples

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet -c constraints.txt -e "$(PACKAGE)" --group dev --group site
	touch $@

demo: $(READY)
	mkdir -p out
	$(BIN)/jaxneuro demo --out out/stdp-plane.csv --plot out/stdp-plane.png

# These take as long as all the rest, so `make crosscheck` runs them.
SLOW := $(patsubst %,--ignore=tests/crossing/test_%.py,phase simulate cycles locking lyapunov)
test: $(READY)
	$(BIN)/python -m pytest -n auto --dist worksteal -m "not manual" $(SLOW)

# The tests again, on the newest Python here and the newest versions of everything.
newest:
	"$$(.ci/newest-python)" -m venv --clear build/newest
	build/newest/bin/python -m pip install --quiet "pip>=25.1"
	build/newest/bin/python -m pip install --quiet -e "$(PACKAGE)" --group dev
	build/newest/bin/python -m pytest -n auto --dist worksteal -m "not manual" $(OPTIONS)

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

# Records additions to the public surface.
api: $(READY)
	$(BIN)/python -m tools.surface > tests/surface.txt

# The manual as web pages, from build/site/index.html. Any warning fails.
site: $(READY)
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site

# Runs the pages' blocks, the docstrings' examples and the tutorials.
manual: $(READY)
	$(VENV)/bin/python -m pytest -n auto --dist worksteal -m manual \
		tests/test_tutorials.py tests/test_manual.py tests/test_examples.py

# Redraws the figures of the tutorials and the gallery.
figures: $(READY)
	$(BIN)/python -m tools.notebooks
	$(BIN)/python -m tools.gallery

# Everything that checks the manual.
docs: site manual examples

examples: $(READY)
	for example in examples/*.py; do $(BIN)/python $$example || exit 1; done
