PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench schemas firmware ns3

demo: .venv/.run
	$(BIN)/aoisim demo

test: .venv/.dev
	$(BIN)/pytest -q -n 4 --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/shellcheck .ci/*

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

schemas: .venv/.run
	for file in deploy/schemas/*.json; do $(BIN)/aoictl schema $$(basename $$file .json) > $$file; done

firmware: .venv/.dev
	$(MAKE) -C firmware BIN=$(CURDIR)/$(BIN)

ns3: .venv/.run
	$(MAKE) -C firmware ns3 BIN=$(CURDIR)/$(BIN)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run
