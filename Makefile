PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal

# Where the programs of other toolkits are set up.
export LMGEN_PEERS ?= .peers

# Python peers whose own requirements clash with ours, as name==version. The rest are the `peers` extra.
PEERS_WITHOUT_DEPS := pyctcdecode==0.5.0

.PHONY: demo test test-peers peer-programs coverage lint docs hooks pins

demo: .venv/has-lmgen
	$(BIN)/python examples/demo.py $(if $(CORPUS),"$(CORPUS)")

test: .venv/has-test
	$(PYTEST) -m "not peer" $(ARGS)

test-peers: .venv/has-test .venv/has-peers peer-programs
	$(PYTEST) -m peer $(ARGS)

peer-programs: | $(BIN)/python
	PYTHON="$(CURDIR)/$(BIN)/python" .ci/peers "$(LMGEN_PEERS)"

coverage: .venv/has-test
	$(PYTEST) -m "not peer" --cov --cov-report=term --cov-report=html $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

hooks: .venv/has-lint .venv/has-dev
	$(BIN)/pre-commit install

# Keeps the pins that still fit. ARGS=--upgrade moves them all to the newest versions.
pins: | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make pins" --output-file constraints.txt $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-lmgen: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/has-peers: pyproject.toml constraints.txt Makefile | peer-programs
	$(INSTALL) --editable ".[peers]"
	$(if $(PEERS_WITHOUT_DEPS),$(INSTALL) --no-deps $(PEERS_WITHOUT_DEPS))
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@
