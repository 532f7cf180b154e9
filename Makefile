PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable
EXTRAS := crystal,dev,docs,notebook,s3,slurm
# With --quiet, MkDocs would not count its warnings, and a broken link would pass.
MKDOCS := $(BIN)/mkdocs build
PYTEST := $(BIN)/pytest --quiet --numprocesses 2 --dist worksteal

.PHONY: run test check lint bench reproduce docs site lock

run: .venv/.run
	$(BIN)/nlce run examples/square.toml

test: lint site
	$(PYTEST)

check: lint
	$(PYTEST) -m "not slow"

lint: .venv/.test
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	set -e; for name in gradient exact dispersion memory accuracy sweep truncation ansatz device scaling \
		graphs spectra fitting many_clusters startup store soak; do \
		$(BIN)/python benchmarks/$$name.py; done

reproduce: .venv/.run
	$(BIN)/python examples/reproduce.py

docs: .venv/.test
	$(BIN)/python -m flows.campaign_page > docs/campaign-file.md
	$(MKDOCS)

# Unlike `docs`, this changes no page, so the tests still notice a stale one.
site: .venv/.test
	$(MKDOCS)

lock:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	sed -i.old '2,$$d' requirements.lock && rm requirements.lock.old
	$(BIN)/python -m pip freeze --exclude-editable >> requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.test: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) '.[$(EXTRAS)]'
	touch $@ .venv/.run

.venv/.bench: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) '.[bench,crystal]'
	touch $@ .venv/.run
