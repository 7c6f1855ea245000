"""Bayesian Markov-switching GARCH for market risk, on PyMC.

The names in `__all__` are the public interface. Every module but `datasets` is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import datasets
    from .backtesting.coverage import evaluate
    from .backtests import Backtest, backtest
    from .data.describe import describe
    from .data.files import read_prices, read_returns
    from .data.series import log_returns
    from .errors import ConvergenceWarning, DataWarning, InputError
    from .fit import Fit
    from .loading import load
    from .model.innovation import innovation
    from .model.priors import Priors
    from .msgarch import MSGARCH
    from .study.run import run_study

__all__ = [
    "MSGARCH",
    "Backtest",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "Priors",
    "backtest",
    "datasets",
    "describe",
    "evaluate",
    "innovation",
    "load",
    "log_returns",
    "read_prices",
    "read_returns",
    "run_study",
]

# Importing PyMC takes seconds, so each name is loaded when it is first used.
_HOMES = {
    "backtesting.coverage": ("evaluate",),
    "backtests": ("Backtest", "backtest"),
    "data.describe": ("describe",),
    "study.run": ("run_study",),
    "data.files": ("read_prices", "read_returns"),
    "data.series": ("log_returns",),
    "errors": ("ConvergenceWarning", "DataWarning", "InputError"),
    "fit": ("Fit",),
    "loading": ("load",),
    "model.innovation": ("innovation",),
    "model.priors": ("Priors",),
    "msgarch": ("MSGARCH",),
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module(".datasets", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
