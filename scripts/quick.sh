#!/bin/sh
# The loop for a developer: the linters, the released interface and results, the docstrings, and
# any tests given as arguments. It uses the environment that scripts/test.sh has made.
set -eu
cd "$(dirname "$0")/.."
bin=${VENV:-.venv-test}/bin

"$bin/ruff" check .
"$bin/ruff" format --check .
"$bin/lint-imports" --no-cache
OPENBLAS_NUM_THREADS=1 "$bin/pytest" --quiet --exitfirst --numprocesses 2 \
    tests/test_released.py tests/test_docstrings.py "$@"
