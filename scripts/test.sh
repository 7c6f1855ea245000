#!/bin/sh
# Installs the package into a virtual environment, then lints, type-checks and tests it.
# PYTHON chooses the interpreter and VENV the folder. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
venv=${VENV:-.venv-test}
# Only the modules that are imported get compiled, so their bytecode has to be kept.
unset PYTHONDONTWRITEBYTECODE

[ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
"$venv/bin/pip" install --quiet --no-compile --disable-pip-version-check --editable ".[test]"
"$venv/bin/ruff" check .
"$venv/bin/ruff" format --check .
"$venv/bin/lint-imports" --no-cache
"$venv/bin/mypy"
# The workers already fill the cores, so threads in the BLAS would only wait on each other.
OPENBLAS_NUM_THREADS=1 "$venv/bin/pytest" --dist worksteal --quiet --numprocesses auto --maxprocesses 4 "$@"
