"""`write_report`: from data, or from a fit, to the HTML page."""

from __future__ import annotations

import math
import numbers
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from . import __version__, storage
from .backtesting.baselines import usual_baselines
from .backtesting.plan import Plan
from .backtests import Trial
from .data.reading.options import ReadOptions
from .data.series import FEWEST_TO_FIT, check_returns
from .data.sources import read_source
from .errors import InputError, check_choice
from .fit import Fit
from .inference.options import Options
from .msgarch import MSGARCH
from .risk.levels import tail_sign

_PER_UNIT = {"percent": 100, "decimal": 1}
_PACKAGES = ("pymc", "pytensor", "arviz", "numpy", "scipy", "numba")


def write_report(
    data: Any,
    path: storage.PathLike = "report.html",
    model: MSGARCH | None = None,
    *,
    levels: Any = (0.01, 0.05),
    position: str = "long",
    position_size: float | None = None,
    currency: str = "",
    units: str | None = None,
    test_size: int | None = None,
    refit: int | str | None = "auto",
    title: str | None = None,
    exogenous: Any = None,
    calendar: str | None = None,
    **fit_options: Any,
) -> Path:
    """Fit, forecast and backtest, and write one self-contained HTML page. Returns its path.

    data           a file of prices, an example's name, a series of returns, or a `Fit`
    position_size  the position's value, to state the losses in money
    units          "percent" or "decimal", if that cannot be told from the returns
    test_size      the backtest's days: 252, or a third of a shorter sample

    Other options are those of `MSGARCH.fit`.
    """
    from .report.page import OWN, Holding, render  # matplotlib is slow to import

    destination = storage.check_destination(path)
    fit = data if isinstance(data, Fit) else None
    if isinstance(data, str | os.PathLike):
        storage.check_destination(path, data)
        source = read_source(str(data), ReadOptions())
        returns = source.returns
        title = title or source.name
    elif fit is not None and model is not None:
        raise InputError("A Fit has its own model. Leave model out, or give the returns.")
    else:
        returns = data if fit is None else fit.returns
    notes = getattr(returns, "attrs", {})
    series = check_returns(returns, FEWEST_TO_FIT + 2)
    model = fit.model if fit else model or MSGARCH()
    if not isinstance(model, MSGARCH):
        raise InputError("model must be an MSGARCH.")
    tail_sign(position)
    per_unit = _per_unit(series, units or notes.get("units"))
    holding = Holding(position, _check_size(position_size, per_unit), str(currency), per_unit)
    if test_size is None:
        test_size = min(252, len(series) // 3, len(series) - FEWEST_TO_FIT)
    plan = Plan.check(len(series), test_size, levels, position, refit, "expanding", None)
    options = Options.check(**fit_options)
    observed = model._observe(series, exogenous, calendar)
    if fit is not None and exogenous is None:
        observed = fit._observed
    if fit is not None and calendar is not None:
        fit = fit.update(fit.returns, calendar=calendar)
    models = {OWN: model} | usual_baselines(series.to_numpy(), plan)
    trial = Trial(models, dict.fromkeys(models, observed), plan, options)

    fit = (fit or model._estimate(observed, options))._warn()
    result = trial.run()
    if options.progressbar:
        print("Drawing the report", file=sys.stderr)
    versions = [f"bayes-msgarch {__version__}", *(f"{name} {version(name)}" for name in _PACKAGES)]
    made = {
        "Source": notes.get("reading", "A series given in Python."),
        "Units": {100: "percent log returns", 1: "decimal log returns", None: "as given"}[per_unit],
        "Backtest": (
            f"refit {str(refit).lower()} on an expanding window: "
            f"{int(result.forecasts['refitted'].sum())} fitted, seed {options.random_seed}"
        ),
        "Software": f"{', '.join(versions)}, Python {platform.python_version()}",
    }
    storage.write_text(
        destination, render(fit, result, holding, title or str(series.name or "returns"), made)
    )
    return destination


def _per_unit(returns: pd.Series, units: str | None) -> int | None:
    if units is not None:
        return _PER_UNIT[check_choice("units", units, _PER_UNIT)]
    # In between lie both a wild coin in decimals and a quiet bond in percent.
    size = returns.std()
    return 1 if size < 0.03 else 100 if size > 0.2 else None


def _check_size(size: Any, per_unit: int | None) -> float | None:
    if size is None:
        return None
    if not isinstance(size, numbers.Real) or not 0 < float(size) < math.inf:
        raise InputError(
            f"position_size must be a positive amount, not {size!r}. For a short one, set "
            'position="short".'
        )
    if per_unit is None:
        raise InputError(
            "These returns could be percent or decimals, which matters for money. Set "
            'units="percent" or "decimal" (--units).'
        )
    return float(size)
