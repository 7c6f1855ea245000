#!/bin/sh
# Installs the last commit outside the checkout, from a wheel and from a git URL, without extras,
# and runs a backtest and a report on a CSV file with each.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv venv
pip="venv/bin/pip --quiet --disable-pip-version-check"
git clone --quiet "$checkout" clone
$pip wheel --no-deps --wheel-dir wheel ./clone
rm -rf clone

for source in wheel/*.whl "git+file://$checkout"; do
    $pip install "$source"
    venv/bin/python -c 'from arch.data import nasdaq
nasdaq.load()["Close"][-800:].rename("close").rename_axis("date").to_csv("prices.csv")'
    venv/bin/bayes-msgarch backtest prices.csv --regimes 2 --test-size 100 --seed 1 --full > output.txt
    grep "all converged" output.txt
    grep "^5% VaR: [0-9]* violations, 5.0 expected" output.txt
    venv/bin/bayes-msgarch report prices.csv --test-size 100 --seed 1 # needs the shipped data files
    $pip uninstall --yes bayes-msgarch
done
