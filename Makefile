PYTHON ?= python3
BIN := .venv/bin
# The release that the tests run on. The package itself takes any that BoTorch does.
TORCH := torch==2.13.0

.PHONY: demo test test-frameworks tutorials package benchmark study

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

# glibc would hand each large array back to the system, and fault the next one in page by page.
test test-frameworks: export MALLOC_TRIM_THRESHOLD_ := 1000000000
test test-frameworks: export MALLOC_MMAP_THRESHOLD_ := 33554432

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy & $(BIN)/python -m botorch_ilp && wait $$!
	$(BIN)/pytest -n 2 --dist worksteal --quiet --ignore tests/frameworks

test-frameworks: .venv/.dev
	$(BIN)/pytest -n 2 --quiet tests/frameworks

# Runs the notebooks, and saves their outputs in them.
tutorials: .venv/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter-execute --inplace tutorials/*.ipynb

package:
	PYTHON=$(PYTHON) TORCH=$(TORCH) bash .ci/package

# Runs only what benchmarks/speed/results lacks, in two processes. DATA is the folder of the public data.
DATA ?= data
benchmark: .venv/.benchmarks
	$(BIN)/python -m botorch_ilp
	DATA=$(DATA) OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed.run --workers 2
	$(BIN)/python -m benchmarks.speed.report

# Runs only what benchmarks/study/runs.csv lacks.
STUDY := $(BIN)/python -m benchmarks.study.run --data $(DATA)
study: .venv/.benchmarks
	$(STUDY) --problems landscapes --methods auto log-ei random --seeds 30
	$(STUDY) --problems landscapes --methods optuna-gp
	$(STUDY) --problems proteins --methods auto optuna-gp random
	$(STUDY) --problems field --methods auto random
	$(STUDY) --problems paper --methods auto log-ei ucb multi single optuna-tpe random
	$(STUDY) --problems paper --methods optuna-gp --seeds 6
	$(STUDY) --problems Ising-20 \
		--methods decay-0.99 decay-0.97 decay-0.95 decay-0.90 decay-0.85 decay-0.80
	$(BIN)/python -m benchmarks.study.report
	$(BIN)/python -m benchmarks.study.mishaps --data $(DATA)
