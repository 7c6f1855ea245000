"""pyproject.toml names all that is imported, and rules out the releases known to be at fault."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def declared(extras):
    lines = PROJECT["dependencies"] + [line for extra in extras for line in EXTRAS[extra]]
    return {canonicalize_name(x.name): x.specifier for x in map(Requirement, lines)}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (x.name.split(".")[0] for x in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


@pytest.mark.parametrize(
    ("folders", "extras"),
    [
        (["bayes_msgarch"], ["calendars", "dask", "nutpie", "sp500"]),
        (["tests", "scripts", "benchmarks"], EXTRAS),
    ],
    ids=["package", "development"],
)
def test_every_import_is_declared(folders, extras):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    own = {"bayes_msgarch", *(path.stem for path in paths if "tests" in folders)}
    modules = {x for path in paths for x in imported(path)} - own - sys.stdlib_module_names
    assert "numpy" in modules
    homes, known = packages_distributions(), set(declared(extras))
    missing = [x for x in modules if known.isdisjoint(map(canonicalize_name, homes.get(x, [x])))]
    assert missing == []


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("arch", "8.0.0"),  # its SPA ignores `studentize`
        ("nutpie", "0.16.3"),  # fails on dated returns
        ("skfolio", "0.15.2"),  # cannot be imported beside cvxpy 1.9
        ("statsmodels", "0.14.0"),  # built for NumPy 1
    ],
)
def test_a_faulty_release_is_ruled_out(name, version):
    assert version not in declared(EXTRAS)[name]


def test_every_test_that_a_script_names_exists():
    root = Path(__file__).parents[2]
    text = " ".join(x.read_text(encoding="utf-8") for x in (root / "scripts").glob("*.sh"))
    named = re.findall(r"tests/\S+\.py", text)
    assert len(named) > 5
    assert [x for x in named if not (root / x).exists()] == []
