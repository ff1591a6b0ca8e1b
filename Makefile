PYTHON ?= python3
VENV := .venv/bin
# pandapower holds pandas back, so the peers get an environment of their own.
BENCH := .venv-bench/bin

.PHONY: demo serve test lint bench

demo: .venv/installed
	$(VENV)/ccscopf example rts73 out/rts73
	$(VENV)/ccscopf solve out/rts73/study.toml --out out/rts73/result --workers 2

serve: .venv/installed
	$(VENV)/ccscopf example rts-gmlc out/replay --day 2020-07-15 --days 60
	$(VENV)/ccscopf serve out/replay/service.toml --state out/replay/state

test: .venv/installed
	$(VENV)/pytest

lint: .venv/installed
	$(VENV)/ruff check .
	$(VENV)/ruff format --check .
	$(VENV)/mypy
	$(VENV)/lint-imports

bench: .venv-bench/installed
	$(BENCH)/python -m benchmarks

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(VENV)/pip install --quiet --constraint constraints.txt --editable '.[test]'
	touch $@

.venv-bench/installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	$(BENCH)/pip install --quiet --editable '.[bench]'
	touch $@
