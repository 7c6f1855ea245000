"""`backtest`, and its result."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from . import storage
from .backtesting.coverage import coverage_statistics, violations
from .backtesting.rolling import Fitted, Plan, roll
from .compat import container, groups_of
from .data.dates import show, wall_clock
from .errors import ConvergenceWarning, DataWarning, InputError
from .fit import Fit
from .inference.options import Options
from .inference.sampling import floor_warning
from .model.drivers import Observed
from .model.parameters import TIME
from .msgarch import MSGARCH
from .report import displays
from .risk.levels import LEVEL, tail_sign

MODEL = "model"
Fitter = Callable[[MSGARCH, Observed, Options], Fit]


class Backtest:
    """What `backtest` returns.

    forecasts  a Dataset over (model, time, level), with each day's diagnostics
    models     the models by name
    idata      `forecasts` as the group `predictions`, and all the returns as `observed_data`
    """

    def __init__(self, models: Mapping[str, MSGARCH], groups: Mapping[str, xr.Dataset]) -> None:
        self.models = dict(models)
        self.idata = container(groups)
        self.forecasts = groups["predictions"]

    def __repr__(self) -> str:
        return displays.backtest(self).text()

    def _repr_html_(self) -> str:
        return displays.backtest(self).html()

    def summary(self) -> pd.DataFrame:
        """By (model, level): the statistics of `evaluate`, the number of fits, and whether all
        converged."""
        returns, sign = (
            self.forecasts["returns"].to_numpy(),
            tail_sign(self.forecasts.attrs["position"]),
        )
        rows = {}
        for name in self.models:
            own = self.forecasts.sel({MODEL: name})
            fits = {"fits": int(own["refitted"].sum()), "converged": bool(own["converged"].all())}
            for level in own[LEVEL].to_numpy().tolist():
                value_at_risk = own["value_at_risk"].sel({LEVEL: level}).to_numpy()
                rows[name, level] = coverage_statistics(returns, value_at_risk, level, sign) | fits
        return pd.DataFrame(
            list(rows.values()), pd.MultiIndex.from_tuples(rows, names=[MODEL, LEVEL])
        )

    def save(self, path: storage.PathLike) -> None:
        """Write forecasts, data and models to one netCDF file, which `load` opens."""
        models = {name: model._describe() for name, model in self.models.items()}
        storage.write(path, "backtest", groups_of(self.idata), {"models": models})


def backtest(
    model: MSGARCH | list[MSGARCH] | Mapping[str, MSGARCH],
    returns: Any,
    test_size: int = 252,
    levels: Any = (0.01, 0.05),
    refit: int | str | None = "auto",
    window: str = "expanding",
    *,
    window_size: int | None = None,
    position: str = "long",
    exogenous: Any = None,
    **fit_options: Any,
) -> Backtest:
    """Forecast one-day VaR and ES for each of the last `test_size` returns, from earlier ones only.

    refit   None holds the first posterior fixed. A number refits every so many days. "auto"
            reweights the draws by each new return, and refits when the weights grow too uneven.
    window  Each fit uses all earlier returns ("expanding"), or the last `window_size` ("rolling").
            That defaults to as many as come before the first test day.

    Other options are those of `MSGARCH.fit`. With `sampler="ml"` each fit is by maximum likelihood.
    """
    models, observed = _by_name(model), Observed.check(returns, exogenous)
    plan = Plan.check(
        len(observed.returns), test_size, levels, position, refit, window, window_size
    )
    options, data = Options.check(**fit_options), dict.fromkeys(models, observed)
    if exogenous is not None and not any(x._prior.spec.driver_count for x in models.values()):
        raise InputError(
            'No model has a use for exogenous. Give one covariates, or transition="given".'
        )
    check_backtest(models, data, plan, options)
    return run_backtest(models, data, plan, options, MSGARCH._estimate)


def check_backtest(
    models: Mapping[str, MSGARCH], data: Mapping[str, Observed], plan: Plan, options: Options
) -> None:
    if options.sampler == "ml" and plan.refit == "auto":
        raise InputError(
            'refit="auto" reweights posterior draws, and maximum likelihood has none. Set refit to '
            "a number of days, or to none."
        )
    for name, model in models.items():
        data[name].drivers(model._prior.spec)
        model._check(data[name].window(plan.estimation_days(plan.first_day)), plan.levels)


def run_backtest(
    models: Mapping[str, MSGARCH],
    data: Mapping[str, Observed],
    plan: Plan,
    options: Options,
    fitter: Fitter,
) -> Backtest:
    """The `data` of every model hold the same returns."""
    results, series = [], next(iter(data.values())).returns
    for name, each in models.items():
        results.append(_run(name, each, data[name], plan, options, fitter))
    test = series.iloc[plan.first_day :]
    forecasts = xr.Dataset(
        {
            name: ((MODEL, TIME, LEVEL)[: 1 + values.ndim], np.array([x[name] for x in results]))
            for name, values in results[0].items()
        },
        {MODEL: list(models), TIME: wall_clock(test.index), LEVEL: plan.levels},
        {
            "position": plan.position,
            "refit": str(plan.refit).lower(),
            "window": plan.window,
            **({"window_size": plan.window_size} if plan.window_size else {}),
            **options.record(),
        },
    )
    if not all(each._prior.spec.finite_variance for each in models.values()):
        forecasts = forecasts.rename(volatility="scale")
    forecasts["returns"] = (TIME, test.to_numpy())
    hits = violations(forecasts["returns"], forecasts["value_at_risk"], tail_sign(plan.position))
    forecasts["violation"] = hits.transpose(MODEL, TIME, LEVEL)
    return Backtest(
        models, {"predictions": forecasts, "observed_data": storage.observed_group(series)}
    )


def _by_name(model: Any) -> dict[str, MSGARCH]:
    if isinstance(model, Mapping):
        names, models = list(model), list(model.values())
    else:
        names, models = [], list(model) if isinstance(model, list | tuple) else [model]
    if not models or not all(isinstance(each, MSGARCH) for each in models):
        raise InputError(
            "The first argument must be an MSGARCH, a list of them, or a dictionary by name."
        )
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"The models' names must be text, unlike {names}.")
    seen: Counter[str] = Counter()
    for each in models[len(names) :]:
        parts = [
            each.switching * (each.regimes > 1),
            *map(displays.joined, (each.variance, each.distribution)),
            "evt" * bool(each.tail),
        ]
        name = "-".join([f"k{each.regimes}", *filter(None, parts)])
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
    return dict(zip(names, models, strict=True))


def _run(
    name: str, model: MSGARCH, observed: Observed, plan: Plan, options: Options, fitter: Fitter
) -> dict[str, np.ndarray]:
    series, on_floor = observed.returns, []
    bar = tqdm(
        desc=name, total=len(series) - plan.first_day, unit="day", disable=not options.progressbar
    )

    def fit(days: slice) -> Fitted:
        bar.set_postfix_str(f"fitting up to {show(series.index[days][-1])}")
        # The first fit is the one that `model.fit` gives with the same seed.
        seed = options.random_seed + days.stop - plan.first_day
        fitted = fitter(
            model, observed.window(days), replace(options, random_seed=seed, progressbar=False)
        )
        on_floor.append(floor_warning(fitted._filter))
        bar.set_postfix_str("")
        return Fitted(fitted._filter, fitted._extremes, fitted._record)

    with bar:
        result = roll(fit, series.to_numpy(), observed.drivers(model._prior.spec), plan, bar.update)
    failed = result["refitted"] & ~result["converged"]
    if failed.any():
        warnings.warn(
            f"{failed.sum()} of the {result['refitted'].sum()} fits of {name} have not converged, "
            f"first the one for {show(series.index[plan.first_day + failed.argmax()])}. Its "
            "forecasts may "
            'change with the seed; forecasts["converged"] marks the days. Raise max_draws (starts, '
            "for maximum likelihood), or try a smaller model.",
            ConvergenceWarning,
            stacklevel=4,
        )
    if message := next(filter(None, on_floor), None):
        warnings.warn(f"{name}: {message}", DataWarning, stacklevel=4)
    return result
