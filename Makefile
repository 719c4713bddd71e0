PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint figures benchmarks survey programs

demo: .venv/product
	mkdir -p build
	$(BIN)/python examples/demo.py programs/heat.toml build/heat.png

test: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: .venv/peers
	$(BIN)/python examples/paper.py build/figures
	$(BIN)/python examples/gallery.py build/figures
	$(BIN)/python examples/costs.py build/figures
	$(BIN)/python examples/shots.py build/figures

benchmarks: .venv/peers
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.exponentials
	$(BIN)/python -m benchmarks.gate_counts
	$(BIN)/python -m benchmarks.gallery

survey: .venv/product
	$(BIN)/python -m benchmarks.survey
	$(BIN)/python -m benchmarks.crossed_survey
	$(BIN)/python -m benchmarks.rewritten
	$(BIN)/python -m benchmarks.rewritten 0 40 walls
	$(BIN)/python -m benchmarks.predictions

programs: .venv/product
	$(BIN)/python examples/compile_programs.py programs

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev .venv/peers: .venv/product
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@
