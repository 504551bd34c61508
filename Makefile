PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench reproduce clean

demo: .venv/installed
	$(BIN)/dfweight calibrate configs/phone_survey.yaml --out output

test: .venv/installed-dev
	$(BIN)/pytest -q

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed benchmarks/peers/.venv/installed
	$(BIN)/python benchmarks/run.py $(WORKLOADS)

reproduce: .venv/installed
	$(BIN)/dfweight simulate configs/paper_study.yaml --out output
	$(BIN)/python docs/validation.py output/simulate/results.csv

clean:
	rm -rf .venv output configs/output build dist *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

benchmarks/peers/.venv/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv benchmarks/peers/.venv
	benchmarks/peers/.venv/bin/pip install --quiet --requirement $<
	touch $@
