PYTHON ?= python3

.PHONY: demo dashboard test lint

demo: .venv-demo/installed
	.venv-demo/bin/python examples/xplus3/demo.py

dashboard: .venv-demo/installed
	.venv-demo/bin/python examples/xplus3/demo.py --dashboard

test: .venv/installed
	.venv/bin/python -m pytest --numprocesses 3 --dist worksteal $(PYTEST_FLAGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@
