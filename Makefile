# The first Python on the PATH that is 3.11 or newer, unless given as `make PYTHON=...`.
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check

.PHONY: demo test test-slow lint pins clean

demo: $(VENV)/.run
	$(BIN)/ehubd demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m 'not slow'

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(VENV)/.run: pyproject.toml requirements.txt
	$(if $(PYTHON),,$(error ehubd needs Python 3.11 or newer))
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --quiet -c requirements.txt -e .
	touch $@

$(VENV)/.dev: $(VENV)/.run
	$(PIP) install --quiet -c requirements.txt -e '.[dev]'
	touch $@

# Pin the newest versions that pyproject.toml allows. Run it with Python 3.11.
pins:
	$(PYTHON) -m venv --clear $(VENV)
	$(PIP) install --quiet -e '.[dev]'
	echo '# Constraints for pip (-c), written by `make pins`.' > requirements.txt
	$(PIP) freeze --exclude ehubd >> requirements.txt

clean:
	rm -rf $(VENV) dist demo.html
