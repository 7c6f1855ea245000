#!/bin/sh
# Installs the package into a virtual environment, then lints, type-checks and tests it.
# PYTHON chooses the interpreter and VENV the folder. Arguments go to pytest.
# On Windows, run it in Git Bash.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv-test}
case $(uname -s) in
MINGW* | MSYS*)
    python=${PYTHON:-python} # there python3 may only open the Microsoft Store
    bin=$venv/Scripts
    ;;
*)
    python=${PYTHON:-python3}
    bin=$venv/bin
    ;;
esac
# Only the modules that are imported get compiled, so their bytecode has to be kept.
unset PYTHONDONTWRITEBYTECODE

[ -x "$bin/pip" ] || [ -x "$bin/pip.exe" ] || "$python" -m venv "$venv"
"$bin/pip" install --quiet --no-compile --disable-pip-version-check --editable ".[test]"
"$bin/ruff" check .
"$bin/ruff" format --check .
# Its report has signs that a pipe on Windows lacks.
PYTHONUTF8=1 "$bin/lint-imports" --no-cache
"$bin/mypy"
# The workers already fill the cores, so threads in the BLAS would only wait on each other.
OPENBLAS_NUM_THREADS=1 "$bin/pytest" --dist worksteal --quiet --numprocesses auto --maxprocesses 4 "$@"
