PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
UV ?= uv
EXPORT := $(UV) pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--no-header --no-annotate

.PHONY: demo test test-pi lint dev pins gateway-wheel

demo: .venv/.product
	$(BIN)/bms-cloud demo $(ARGS)

# LONG=1 adds the longest runs, as CI does. The tests fill the cores, so BLAS threads would only spin.
test: dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=4 --dist=worksteal \
		$(if $(LONG),,-m "not long") $(ARGS)

# The gateway on an emulated Pi. It needs root and QEMU; docs/install-gateway.md has the packages.
test-pi: dev
	$(BIN)/python -m pytest tests/pi --exitfirst --verbose --capture=tee-sys --durations=0 $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The gateway alone, for a Pi.
gateway-wheel: | $(BIN)/python
	rm -f dist/cloudbms_gateway-*.whl
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist ./deploy/gateway

# Everything that the tests and benchmarks need.
dev: .venv/.dev

# Rewrite the pinned requirements after a change to pyproject.toml. Needs uv.
pins:
	$(EXPORT) --all-extras --output-file requirements-dev.txt
	$(EXPORT) --constraint requirements-dev.txt --output-file requirements.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing cloudbms into .venv; the first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --requirement requirements.txt --editable .
	$(BIN)/python -m compileall -q bms_core cloud cloudbms gateway
	touch $@

.venv/.dev: .venv/.product requirements-dev.txt
	$(BIN)/python -m pip install --quiet --requirement requirements-dev.txt
	touch $@
