PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmark

demo: .venv/installed
	$(BIN)/coulombkit madelung examples/rutile.cif --charges Ti=4,O=-2 --method clifford
	$(BIN)/coulombkit gf2 examples/water.xyz --basis cc-pvdz --beta 100
	$(BIN)/coulombkit pimc examples/hydrogen.toml --slices 21 --seed 1

# Two test processes of one thread each use two cores better than one process of two.
test: .venv/installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-test
	$(BIN)/python benchmarks/compare.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ .venv/installed
