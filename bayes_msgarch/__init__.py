"""Bayesian Markov-switching GARCH for market risk, on PyMC.

The names in `__all__` are the public interface. Every module but `datasets` and `plots` is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from . import cache_folders, release

__version__ = "0.1.0"
_RELEASE = release.on_disk()  # now, since a process keeps its old code after an upgrade
cache_folders.redirect_unwritable()

if TYPE_CHECKING:
    from . import datasets, plots
    from .backtest_result import Backtest
    from .backtesting.baselines import EWMA, HistoricalSimulation
    from .backtesting.combination import Combination
    from .backtesting.evaluation import evaluate, traffic_light
    from .backtests import backtest
    from .comparison import PriorComparison, compare_priors
    from .data.describe import describe
    from .data.reading.reader import read_prices, read_returns
    from .data.series import log_returns
    from .errors import ConvergenceWarning, DataWarning, InputError
    from .fit import Fit
    from .loading import load
    from .model.innovation import innovation
    from .model.priors import Priors
    from .msgarch import MSGARCH
    from .reporting import write_report
    from .study.run import run_study

__all__ = [
    "EWMA",
    "MSGARCH",
    "Backtest",
    "Combination",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "HistoricalSimulation",
    "InputError",
    "PriorComparison",
    "Priors",
    "backtest",
    "compare_priors",
    "datasets",
    "describe",
    "evaluate",
    "innovation",
    "load",
    "log_returns",
    "plots",
    "read_prices",
    "read_returns",
    "run_study",
    "traffic_light",
    "write_report",
]

# Importing PyMC takes seconds, so each name is loaded when it is first used.
_HOMES = {
    "backtest_result": ("Backtest",),
    "backtesting.baselines": ("EWMA", "HistoricalSimulation"),
    "backtesting.combination": ("Combination",),
    "backtesting.evaluation": ("evaluate", "traffic_light"),
    "backtests": ("backtest",),
    "data.describe": ("describe",),
    "study.run": ("run_study",),
    "data.reading.reader": ("read_prices", "read_returns"),
    "data.series": ("log_returns",),
    "errors": ("ConvergenceWarning", "DataWarning", "InputError"),
    "comparison": ("PriorComparison", "compare_priors"),
    "reporting": ("write_report",),
    "fit": ("Fit",),
    "loading": ("load",),
    "model.innovation": ("innovation",),
    "model.priors": ("Priors",),
    "msgarch": ("MSGARCH",),
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "plots"):
        return importlib.import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
