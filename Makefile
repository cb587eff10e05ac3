PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint docs benchmark reproductions clean

demo: .venv/.installed
	$(BIN)/gpusw simulate watts-strogatz:n=1000,k=10,p=0.01 --infect 0.3 --replicates 1000000 --seed 1 \
		--method auto --plot demo.png

test: .venv/.dev-installed
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.dev-installed
	$(BIN)/mkdocs build --strict

benchmark: .venv/.dev-installed
	$(INSTALL) --editable '.[benchmark]'
	$(BIN)/python scripts/benchmark.py

reproductions: .venv/.installed
	$(BIN)/python scripts/reproduce/all.py

clean:
	rm -rf .venv build site *.egg-info demo.png

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[dev]'
	touch $@ .venv/.installed
