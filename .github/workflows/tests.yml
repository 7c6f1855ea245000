# The README's test command on Linux, macOS and Windows, with each generation of PyMC.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        # The second and third have ARM processors.
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
        # Python 3.11 gets PyMC 5, and later ones get PyMC 6.
        python: ["3.11", "3.13"]
    defaults:
      run:
        shell: bash # on Windows, the one that comes with Git
    env:
      PYTHON: python
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - name: Linters and tests
        run: sh scripts/test.sh
      - name: Slow tests
        if: ${{ !cancelled() }}
        run: sh scripts/test.sh -m slow
