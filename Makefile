PYTHON ?= python3
NEWEST_PYTHON ?= $(lastword python3 $(shell ls ~/.pyenv/versions/3.*/bin/python 2>/dev/null | sort -V))
PYTEST_FLAGS ?= -n 2 --dist worksteal
BIN := .venv/bin
LOCK := requirements-test.txt

RESOLVE := $(BIN)/uv pip compile --quiet --no-header --no-annotate
# Every page is read anew, as Sphinx does not repeat the warnings of one that has not changed.
BUILD_SITE := $(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --keep-going \
    --doctree-dir build/doctrees docs build/docs
TORCH := torch==2.13.0
# These differ between builds of torch. The build that pip finds brings those that it needs.
WITHOUT_CUDA := sed -E '/^(nvidia-|cuda-|triton)/d'

.PHONY: run docs test lint compile-search test-oldest test-newest lock

run: .venv/core.installed
	$(BIN)/python scripts/train_tabular.py

docs: .venv/dev.installed
	$(BUILD_SITE)

# The tests start many processes, which share one copy of the bytecode and of the largest kernel.
test: export PYTHONDONTWRITEBYTECODE :=
test: .venv/dev.installed
	$(MAKE) --jobs 2 --output-sync lint compile-search
	$(BIN)/pytest -q $(PYTEST_FLAGS)

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BUILD_SITE)

compile-search: .venv/dev.installed
	$(BIN)/qldpc-gym evaluate --code BB144 --error-rate 0.05 --decoder rl-relay --max-shots 10 --workers 1

# The lowest version of each dependency that pyproject.toml allows, and the newest tools that fit.
test-oldest: $(BIN)/uv
	$(PYTHON) -m venv --clear .venv/oldest
	echo $(TORCH) | $(RESOLVE) --python .venv/oldest --resolution lowest-direct pyproject.toml - \
	    --extra deep --extra stim --extra osd --extra dask > .venv/oldest/lowest.txt
	$(RESOLVE) --python .venv/oldest --extra test pyproject.toml .venv/oldest/lowest.txt \
	    > .venv/oldest/resolved.txt
	$(WITHOUT_CUDA) .venv/oldest/resolved.txt > .venv/oldest/versions.txt
	.venv/oldest/bin/python -m pip install --quiet -r .venv/oldest/versions.txt -e .
	.venv/oldest/bin/pytest -q $(PYTEST_FLAGS)

# The newest version of everything. The deep agents are left out, as torch can take gigabytes.
test-newest:
	$(NEWEST_PYTHON) -m venv --clear .venv/newest
	.venv/newest/bin/python -m pip install --quiet -e '.[stim,osd,dask,test]'
	.venv/newest/bin/pytest -q $(PYTEST_FLAGS) --ignore agents/deep --ignore-glob '*/test_deep*'

# uv keeps the versions in its output file where it can. UPGRADE=--upgrade takes the newest.
lock: $(BIN)/uv
	mkdir -p .venv
	cp $(LOCK) .venv/resolved.txt
	printf '%s\n' $(TORCH) editables hatchling | \
	    $(RESOLVE) --universal --python-version 3.11 --extra dev $(UPGRADE) pyproject.toml - \
	    --output-file .venv/resolved.txt
	{ echo '# What `make test` installs. Written by `make lock`.'; \
	    $(WITHOUT_CUDA) .venv/resolved.txt; } > $(LOCK)

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# With no index, the second install fails if the lock lacks something that pyproject.toml asks for.
.venv/dev.installed: pyproject.toml $(LOCK) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r $(LOCK)
	$(BIN)/python -m pip install --quiet --no-index --no-build-isolation -e '.[dev]'
	touch $@
