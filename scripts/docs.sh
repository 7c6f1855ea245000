#!/bin/sh
# Installs into a virtual environment, and builds the site into build/site with warnings as errors.
# A page's examples are executed again only if their code has changed.
#   --fresh  executes them all, as is needed after a change to the package
#   --store  does so too, and then stores the notebooks' output and the README's picture
# PYTHON chooses the interpreter and VENV the folder.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv-docs}
mode=${1:-}

case $mode in
    "") ;;
    --fresh | --store) rm -rf build/executed build/examples ;;
    *) echo "usage: sh scripts/docs.sh [--fresh | --store]" >&2; exit 2 ;;
esac

# Each page starts a new Python, so the bytecode has to be kept.
unset PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS=1
[ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet --no-compile --disable-pip-version-check --editable ".[docs]"

[ "$mode" != --store ] || "$venv/bin/python" scripts/readme_picture.py
# Every page is read again, since Sphinx would not repeat the warnings of one that has not changed.
rm -rf build/site build/doctrees build/jupyter_execute
"$venv/bin/sphinx-build" --quiet --fail-on-warning --jobs 2 --conf-dir docs \
    --doctree-dir build/doctrees . build/site
[ "$mode" != --store ] || "$venv/bin/python" scripts/store_notebooks.py
echo "The site is build/site/index.html"
