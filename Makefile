PYTHON ?= python3
BIN := .venv/bin
HOME_ASSISTANT := tests/home_assistant
# The tests start Python many times, and each start would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test slow-test lint bench schemas firmware ns3 nrf52840 nrf52840-test alerts home-assistant chirpstack

demo: .venv/.run
	$(BIN)/aoisim demo

test: .venv/.dev
	$(BIN)/pytest -q -n 4 --dist worksteal -m 'not slow' $(ARGS)

slow-test: .venv/.dev
	$(BIN)/pytest -q -n auto -m slow $(ARGS)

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

nrf52840:
	$(MAKE) -C firmware/nrf52840

nrf52840-test: .venv/.dev
	$(MAKE) -C firmware/nrf52840 lint test BIN=$(CURDIR)/$(BIN)

alerts: .venv/.dev
	$(BIN)/pytest -q tests/deploy/alert_endings.py tests/deploy/alert_delivery.py tests/deploy/dashboard_figures.py $(ARGS)

home-assistant: .venv/.dev $(HOME_ASSISTANT)/.venv/.installed
	$(BIN)/pytest -q $(HOME_ASSISTANT)/check_home_assistant.py

chirpstack: .venv/.dev
	$(BIN)/pip install --quiet --requirement tests/chirpstack/requirements.txt
	$(BIN)/pytest -q -s tests/chirpstack/check_chirpstack.py

# Home Assistant pins its own dependencies, so it has an environment of its own.
$(HOME_ASSISTANT)/.venv/.installed: $(HOME_ASSISTANT)/requirements.txt
	$(PYTHON) -m venv --clear $(HOME_ASSISTANT)/.venv
	$(HOME_ASSISTANT)/.venv/bin/pip install --quiet --no-deps --requirement $<
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run
