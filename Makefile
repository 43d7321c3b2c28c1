PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KALDI := .kaldi

.PHONY: demo test test-install test-oldest lint reference docs dist install kaldi

demo: install
	$(BIN)/kaldi-jud demo exp/demo

test: install
	PATH="$(abspath $(BIN)):$$PATH:$(abspath $(KALDI))/bin" $(BIN)/pytest -n 2 --dist worksteal

test-install: install
	KALDI_JUD_TEST_INSTALL=1 $(BIN)/pytest tests/test_docs.py -k textgrid

# The lowest version of every dependency that setup.cfg allows, except of torch, which constraints.txt pins.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -nE '/torch|python_requires/d; s/^ +([a-z-]+)>=([0-9.]+).*/\1==\2/p' setup.cfg >.venv-oldest/oldest.txt
	.venv-oldest/bin/pip install --quiet -c constraints.txt -c .venv-oldest/oldest.txt -e '.[dev]'
	PATH="$(abspath .venv-oldest/bin):$$PATH" .venv-oldest/bin/pytest -n 2 $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	git ls-files -z '*.sh' .ci/run | xargs -0 $(BIN)/shellcheck

reference: install
	$(BIN)/python tools/reference.py >docs/commands.md

docs: install
	$(BIN)/mkdocs build --strict

# The wheel is built from the source archive, so this also shows that the archive is whole.
dist: install
	rm -rf dist
	$(BIN)/python -m build --quiet
	$(BIN)/twine check --strict dist/*
	$(BIN)/python tools/check_wheel.py dist/*.whl

install: $(VENV)/.installed

$(VENV)/.installed: setup.cfg constraints.txt $(wildcard scripts/*)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

kaldi: $(KALDI)/.installed

$(KALDI)/.installed:
	micromamba create --yes --quiet --prefix $(abspath $(KALDI)) --channel conda-forge 'kaldi=*=cpu*'
	touch $@
