PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long test-all lint docs experiments calibration calibration-tuning calibration-prices calibration-derivatives outside bench accelerator clean

demo: .venv/.demo
	$(BIN)/jais price examples/options.csv --rate 0.03 --exercise american
	mkdir -p build
	$(BIN)/jais calibrate examples/chain.csv --model local-volatility -o build/model.json --report build/fit.html
	$(BIN)/jais price examples/note.toml --model build/model.json --greeks
	$(BIN)/jais risk examples/statement.csv --history examples/history.csv --rate 0.04 --exercise american
	$(BIN)/python examples/rare_event.py

# XLA's compiler, which takes most of the tests' time, runs a tenth quicker with these settings of glibc's malloc.
test test-long test-all: export GLIBC_TUNABLES ?= glibc.malloc.tcache_count=4000:glibc.malloc.mxfast=0:glibc.malloc.top_pad=67108864:glibc.malloc.hugetlb=1
# The workers and the tests' own processes would otherwise each compile the whole source.
test test-long test-all: export PYTHONDONTWRITEBYTECODE =
test: MARKS = not long
test-long: MARKS = long
# Neighbouring tests share programs, so each worker takes one stretch of them, and an idle one takes the other's last.
test test-long test-all: .venv/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "$(MARKS)"

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	PYTHONPATH=. $(BIN)/mkdocs build --strict

experiments: .venv/.demo
	$(BIN)/python -m experiments.published $(ARGS)

calibration: .venv/.demo
	$(BIN)/python -m experiments.calibration $(ARGS)

calibration-tuning: .venv/.demo
	$(BIN)/python -m experiments.calibration.tuning $(ARGS)

calibration-prices: .venv/.demo
	$(BIN)/python -m experiments.calibration.sweeps
	$(BIN)/python -m experiments.calibration.files

calibration-derivatives: .venv/.demo
	$(BIN)/python -m experiments.calibration.derivatives $(ARGS)

outside: .venv-peers/.installed
	.venv-peers/bin/python -m experiments.outside $(ARGS)

bench: .venv-peers/.installed
	.venv-peers/bin/python -m experiments.benchmarks $(ARGS)

# With the Python whose JAX sees the device.
accelerator:
	XLA_FLAGS= $(PYTHON) -m pytest -q -m representative $$(grep -rl mark.representative tests --include='*.py')
	$(PYTHON) -m experiments.benchmarks.accelerator $(ARGS)

clean:
	rm -rf .venv .venv-peers build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.test .venv/.lint .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

.venv-peers/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install -q -e ".[peers]"
	touch $@
