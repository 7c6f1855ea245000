"""Bayesian Markov-switching GARCH for market risk, on PyMC.

The names in `__all__` are the public interface. Every module but `datasets` and `plots` is private.
"""

from __future__ import annotations

import importlib
import warnings
from typing import TYPE_CHECKING, Any

from .system import cache_folders, release

__version__ = release.VERSION
release.remember()
# ArviZ 0.23 announces version 1 once a day, to whichever module imports it or PyMC first.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
cache_folders.redirect_unwritable()

if TYPE_CHECKING:
    from . import datasets, plots
    from .api.automatic import AutoGARCH
    from .api.backtest import Backtest, backtest
    from .api.comparison import PriorComparison, compare_priors
    from .api.distribution import MarkovSwitchingGARCH
    from .api.evaluation import evaluate, traffic_light
    from .api.fit import Fit
    from .api.learning import learn_priors
    from .api.loading import load
    from .api.model_comparison import ModelComparison, compare_models
    from .api.msgarch import MSGARCH
    from .api.panel import Panel
    from .api.portfolio import Portfolio
    from .api.validation import validate
    from .backtesting.baselines import EWMA, HistoricalSimulation
    from .backtesting.combination import Combination
    from .backtesting.filtered import FilteredHistoricalSimulation
    from .backtesting.protocol import FittedForecaster, Forecaster
    from .data.describe import describe
    from .data.events.reading import read_events
    from .data.market import market_surprise
    from .data.ranges import range_measures
    from .data.reading.reader import read_bars, read_prices, read_returns
    from .data.series import log_returns
    from .errors import ConvergenceWarning, DataWarning, InputError
    from .model.innovations.frozen import innovation
    from .model.priors.named import Priors
    from .report.writing import write_report
    from .study.daily.run import update_fits
    from .study.run import run_study

__all__ = [
    "EWMA",
    "MSGARCH",
    "AutoGARCH",
    "Backtest",
    "Combination",
    "ConvergenceWarning",
    "DataWarning",
    "FilteredHistoricalSimulation",
    "Fit",
    "FittedForecaster",
    "Forecaster",
    "HistoricalSimulation",
    "InputError",
    "MarkovSwitchingGARCH",
    "ModelComparison",
    "Panel",
    "Portfolio",
    "PriorComparison",
    "Priors",
    "backtest",
    "compare_models",
    "compare_priors",
    "datasets",
    "describe",
    "evaluate",
    "innovation",
    "learn_priors",
    "load",
    "log_returns",
    "market_surprise",
    "plots",
    "range_measures",
    "read_bars",
    "read_events",
    "read_prices",
    "read_returns",
    "run_study",
    "traffic_light",
    "update_fits",
    "validate",
    "write_report",
]

# Importing PyMC takes seconds, so each name is loaded when it is first used.
_HOMES = {
    "api.automatic": ("AutoGARCH",),
    "api.backtest": ("Backtest", "backtest"),
    "api.comparison": ("PriorComparison", "compare_priors"),
    "api.distribution": ("MarkovSwitchingGARCH",),
    "api.evaluation": ("evaluate", "traffic_light"),
    "api.fit": ("Fit",),
    "api.learning": ("learn_priors",),
    "api.loading": ("load",),
    "api.model_comparison": ("ModelComparison", "compare_models"),
    "data.market": ("market_surprise",),
    "data.ranges": ("range_measures",),
    "api.msgarch": ("MSGARCH",),
    "api.panel": ("Panel",),
    "api.portfolio": ("Portfolio",),
    "api.validation": ("validate",),
    "backtesting.baselines": ("EWMA", "HistoricalSimulation"),
    "backtesting.combination": ("Combination",),
    "backtesting.filtered": ("FilteredHistoricalSimulation",),
    "backtesting.protocol": ("FittedForecaster", "Forecaster"),
    "data.describe": ("describe",),
    "data.events.reading": ("read_events",),
    "data.reading.reader": ("read_bars", "read_prices", "read_returns"),
    "data.series": ("log_returns",),
    "errors": ("ConvergenceWarning", "DataWarning", "InputError"),
    "model.innovations.frozen": ("innovation",),
    "model.priors.named": ("Priors",),
    "report.writing": ("write_report",),
    "study.daily.run": ("update_fits",),
    "study.run": ("run_study",),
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
