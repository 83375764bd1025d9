# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow lint samples docs paper bench weights restorer-weights tails-weights scorer-weights ranker-weights clean

demo: $(VENV)/.has-product
	$(BIN)/deblur-cli deblur sample_images/coffee_blurred.png --reference sample_images/coffee.png \
		--output-dir build/demo --plot build/demo/before_after.png --html build/demo/review.html --overwrite
	@echo "Open the review page in a browser: $(CURDIR)/build/demo/review.html"

test: $(VENV)/.has-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.has-dev
	$(PYTEST) -m slow

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

samples: $(VENV)/.has-product
	$(BIN)/python scripts/make_samples.py sample_images

docs: $(VENV)/.has-product
	$(BIN)/python scripts/options_page.py docs/options.md
	$(BIN)/python scripts/manual_pictures.py docs/pictures
	$(if $(DATA),$(BIN)/python scripts/real_pictures.py "$(DATA)" docs/pictures/real.jpg)

paper: $(VENV)/.has-product
	$(BIN)/python scripts/paper_study.py build/paper

bench: $(VENV)/.has-bench
	DATA="$(abspath $(DATA))" $(BIN)/python benchmarks/run.py build/bench $(PARTS)

# PHOTOS is a folder of sharp PNG photographs. See docs/networks.md.
# The scorer learns from what the tool does with the first two, and the ranking from all three.
weights: $(VENV)/.has-train
	$(MAKE) --jobs 2 restorer-weights tails-weights
	$(MAKE) scorer-weights
	$(MAKE) ranker-weights

restorer-weights tails-weights scorer-weights ranker-weights: export PYTHONPATH = benchmarks
restorer-weights tails-weights: export OPENBLAS_NUM_THREADS = 1

restorer-weights: $(VENV)/.has-train
	$(BIN)/python -m training.restorer "$(PHOTOS)" build/training deblur_cli/networks

tails-weights: $(VENV)/.has-train
	$(BIN)/python -m training.tails "$(PHOTOS)" build/training deblur_cli/networks

scorer-weights: $(VENV)/.has-train
	$(BIN)/python -m training.scorer "$(PHOTOS)" build/training deblur_cli/networks

ranker-weights: $(VENV)/.has-train
	$(BIN)/python -m training.ranker "$(PHOTOS)" build/training deblur_cli/networks

clean:
	rm -rf build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-product: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ $(VENV)/.has-product
