"""Most of a short command's time goes to imports."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm
from bayes_msgarch.model.priors import marginal

HEAVY = (
    *("arch", "arviz", "distributed", "matplotlib", "numba"),
    *("openpyxl", "pymc", "statsmodels"),
)
SCRIPT = """
import sys
from bayes_msgarch.command.main import main
assert main("update fits/a.nc a.csv -o b.nc -o a.json".split()) == 0
assert main("update fits . --workers 1".split()) == 0
print(*sys.modules)
"""


def test_an_update_imports_no_heavy_library_that_it_can_do_without(fit, tmp_path):
    (tmp_path / "fits").mkdir()
    fit.save(tmp_path / "fits" / "a.nc")
    tomorrow = pd.Series(-0.5, pd.Index(fit.forecast()["time"].to_numpy()))
    np.exp(pd.concat([fit.returns, tomorrow]).cumsum() / 100).rename("close").to_csv(
        tmp_path / "a.csv"
    )
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    imported = set(done.stdout.splitlines()[-1].split())
    assert "pytensor" in imported
    assert imported.isdisjoint(HEAVY), imported.intersection(HEAVY)
    assert bm.load(tmp_path / "b.nc").estimate.record["reweighted_days"] == 1


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Normal", {"mu": 0, "sigma": 1}),
        ("LogNormal", {"mu": 0, "sigma": 1}),
        ("Gamma", {"alpha": 2, "beta": 0.1}),
    ],
)
def test_the_supports_known_without_pymc_are_those_of_pymc(name, values):
    asked = marginal.Marginal(name, tuple(values.items()), absolute=frozenset(values))
    assert marginal._SUPPORTS[name] == marginal._support(asked)
