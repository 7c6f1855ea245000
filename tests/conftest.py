import os
from functools import partial

import matplotlib
import numpy as np
import pytensor
import pytest
from oracle import simulate_gjr
from pytensor.compile.mode import Mode

import bayes_msgarch as bm
from bayes_msgarch.engine import program

matplotlib.use("Agg")
os.environ["BAYES_MSGARCH_CACHE"] = "off"  # a test that tampers with the engine must leave no trace


@pytest.fixture(scope="session")
def sp_sample():
    return bm.datasets.load("sp500")["2012-01-20":"2020-12-29"]


@pytest.fixture(scope="session")
def returns():
    """600 simulated days, with dates."""
    return simulate_gjr(600, np.random.default_rng(0))


@pytest.fixture(scope="session")
def fit(returns):
    """A converged two-regime fit that tests may read, but not change."""
    model = bm.MSGARCH(distribution="skew_student", mean="constant", priors="weak")
    return model.fit(returns, random_seed=1, progressbar=False)


@pytest.fixture
def no_compiling(monkeypatch):
    """Fails the test if it reaches the compiler, or anything compiled."""

    def refuse(*_):
        raise AssertionError("reached the engine")

    monkeypatch.setattr("bayes_msgarch.engine.program.Program._cached", refuse)


def forget_programs():
    program.lower.cache_clear()
    program._program.cache_clear()


@pytest.fixture
def interpreted_scans(monkeypatch):
    """Plain NumPy, inside scans too. Nothing compiles, and no rewrite or C routine loses digits."""
    mode = Mode("vm", None)
    if pytensor.__version__.startswith("2."):  # where a scan's step has a mode of its own
        monkeypatch.setattr(pytensor, "scan", partial(pytensor.scan, mode=mode))
    forget_programs()
    with pytensor.config.change_flags(cxx="", mode=mode):
        yield
    forget_programs()
