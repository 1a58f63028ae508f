PYTHON ?= python3
BIN := .venv/bin
# The release that the tests run on. The package itself takes any that BoTorch does.
TORCH := torch==2.13.0

.PHONY: demo test tutorials package benchmark study

.venv/.package: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(TORCH)
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.benchmarks: .venv/.%: .venv/.package
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

demo: .venv/.package
	$(BIN)/python examples/demo.py

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --quiet

# Runs the notebooks, and saves their outputs in them.
tutorials: .venv/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter-execute --inplace tutorials/*.ipynb

package:
	PYTHON=$(PYTHON) TORCH=$(TORCH) bash .ci/package

benchmark: .venv/.benchmarks
	$(BIN)/python -m benchmarks.speed.run
	$(BIN)/python -m benchmarks.speed.checks
	$(BIN)/python -m benchmarks.speed.report

study: .venv/.benchmarks
	$(BIN)/python -m benchmarks.study.run --methods single multi ucb log-ei random optuna-tpe
	$(BIN)/python -m benchmarks.study.run --methods bocs optuna-gp --seeds 6
	$(BIN)/python -m benchmarks.study.run --methods bo-ucb botorch --seeds 5
	$(BIN)/python -m benchmarks.study.run --problems Ising --sizes 20 \
		--methods decay-0.99 decay-0.97 decay-0.95 decay-0.90 decay-0.85 decay-0.80
	$(BIN)/python -m benchmarks.study.report
