#!/bin/sh
# Installs the oldest release of each dependency that pyproject.toml allows, and tries the package
# on them. It needs uv. PYTHON chooses the interpreter and VENV the folder. Arguments go to pytest,
# in place of the few test files below.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv-lowest}

[ -x "$venv/bin/python" ] || uv venv --quiet --python "${PYTHON:-3.11}" "$venv"
# pandas 2 cannot use the time zones of dateutil 4, which one test needs.
uv pip install --python "$venv" --upgrade --resolution lowest-direct --editable ".[test]" \
    "python-dateutil>=2.9,<4"
export OPENBLAS_NUM_THREADS=1
"$venv/bin/bayes-msgarch" backtest sp500 --start 2019 --test-size 100 --seed 1 --quiet
[ $# -gt 0 ] || set -- tests/system/test_dependencies.py tests/storage/test_storage.py \
    tests/backtesting/test_ranking.py tests/report/test_report.py tests/data/test_files.py \
    tests/system/test_cluster.py tests/desk/test_vendor.py tests/data/test_calendars.py
"$venv/bin/pytest" --quiet "$@"
