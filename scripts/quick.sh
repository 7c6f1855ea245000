#!/bin/sh
# The loop for a developer: the linters, and then only the tests that are named. With none named,
# it tests the docstrings. It uses the environment that
# scripts/test.sh has made.
set -eu
cd "$(dirname "$0")/.."
bin=${VENV:-.venv-test}/bin

"$bin/ruff" check .
"$bin/ruff" format --check .
"$bin/lint-imports" --no-cache
[ $# -gt 0 ] || set -- tests/test_docstrings.py
OPENBLAS_NUM_THREADS=1 "$bin/pytest" --quiet --exitfirst --numprocesses 2 "$@"
