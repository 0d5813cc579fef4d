PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo run test lint kafka

demo: $(READY)
	$(BIN)/indexwire demo $(ARGS)

run: $(READY)
	$(BIN)/indexwire run $(ARGS)

# Most of the slow tests wait on sockets and clocks, so there are more workers than a small machine has cores.
test: $(READY)
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka: $(READY)
	$(BIN)/python -m tests.support.kafka $(ARGS)

$(READY): pyproject.toml requirements-dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement requirements-dev.txt --editable .
	@touch $@
