PYTHON ?= python3
PIP_FLAGS ?= --quiet
BIN := .venv/bin

.PHONY: install demo smoke test bench

install: .venv/installed

# Each record lasts 30 s, so it takes three excerpts of 10 s to read all of it.
demo: .venv/installed
	rm -rf demo
	$(BIN)/neuroprog simulate demo/train --patients 380 --seed 1 --seconds 30 --every 12
	$(BIN)/neuroprog simulate demo/test --patients 60 --seed 2 --seconds 30 --every 12
	$(BIN)/neuroprog train demo/train demo/model --recipe stft3d:quick --set encoding.slots=3
	$(BIN)/neuroprog evaluate demo/test demo/outputs --model demo/model --report demo/cohort.html
	$(BIN)/neuroprog simulate demo/ward --patients 1 --seed 51 --seconds 3600 --every 1 --rate 100 --observations
	$(BIN)/neuroprog report demo/model demo/ward 0001 demo/patient.html --explain
	@echo "These patients are simulated, so the scores say nothing about real ones."
	@echo "Open demo/patient.html and demo/cohort.html in a browser."

smoke: .venv/installed
	$(BIN)/python tests/smoke.py

# The tests run side by side, so each keeps to one thread.
test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install $(PIP_FLAGS) -r requirements.txt -e .
	touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	$(BIN)/pip install $(PIP_FLAGS) -r requirements-dev.txt
	touch $@
