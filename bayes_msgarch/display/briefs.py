"""Results in about a screen, with the answer first."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr

from ..backtesting.holdings import HOLDINGS
from ..backtesting.results import Results
from ..backtesting.statistics.battery import COUNT
from ..data.dates import period_of, show
from ..inference.estimate import Estimate
from ..inference.regimes import judge_regimes
from . import backtests, fits, verdicts
from .backtests import case_name, cases
from .layout import Display
from .tables import confidence, number

MORE = "--full prints the full tables."
_OUTCOMES = {
    verdicts.PASSED: "passed",
    verdicts.FAILED: "FAILED",
    verdicts.TOO_SHORT: "has too short a backtest to be judged",
}


def fit(estimate: Estimate) -> Display:
    answer = "The fit has converged." if estimate.converged else "The fit has NOT CONVERGED."
    if estimate.filter.spec.regimes > 1:
        answer += f" Its regimes are {judge_regimes(estimate)}"
    table = fits.estimates(estimate).filter(["mean", "5%", "95%", "value", "se"])
    own = [label for label in table.index if label.partition("[")[0] in estimate.filter.draws]
    return Display([answer, table.loc[own], fits.fit_facts(estimate, full=False), MORE])


def forecast(result: xr.Dataset, estimate: Estimate, facts: dict[str, str]) -> Display:
    first = result.isel(horizon=0, level=0)
    days = first["horizon"].item()
    period = period_of(estimate.observed.returns.index)
    answer = (
        f"For {f'the {days} {period}s to ' * (days > 1)}{show(result['time'].to_index()[0])}, the "
        f"{confidence(first['level'].item())} VaR is a return of "
        f"{number(first['value_at_risk'].item())}, and the ES is "
        f"{number(first['expected_shortfall'].item())}."
    )
    if events := result.attrs.get("events"):
        answer += f" The horizon holds {events}."
    return Display([answer, *fits.forecast(result, estimate).parts, facts])


def backtest(
    result: Results, summary: pd.DataFrame, ranking: pd.DataFrame | None, full: bool
) -> Display:
    parts: list[Any] = []
    every = {case: result.tracks(*case) for case in result.cases()}
    for name in result.runners:
        lines = []
        for (position, horizon), tracks in every.items():
            track = tracks[name].without_overlap()
            tests = verdicts.tests_in_words(track)
            case = case_name({"position": position, "horizon": horizon}, result.period)
            lines.append(
                f"{name}{f' ({case})' * (len(every) > 1)} "
                f"{_OUTCOMES[verdicts.outcome(track, tests)]}. " + verdicts.summary(track, tests)
            )
            if len(every) == 1:
                counted = tests[(tests["test"] == COUNT) & (tests["level"] > track.levels.min())]
                lines += [
                    f"  {confidence(x.level)} VaR: {x.observed}" for x in counted.itertuples()
                ]
        if not result.forecasts["converged"].sel(model=name).all():
            lines.append("  Its fits have NOT ALL CONVERGED.")
        parts.append("\n".join(lines))
    if full:
        parts += backtests.backtest(result, summary).parts
        return Display(
            parts + ([] if ranking is None else backtests.comparison(ranking, result.period).parts)
        )
    if ranking is not None:
        orders = {
            f"Ranking  {case}": ", ".join(rows.index)
            for case, rows in cases(ranking, "model", period=result.period)
        }
        parts += ["By quantile loss, best first:", orders]
    if kind := result.forecasts.attrs.get(HOLDINGS):
        parts.append(f"This is a backtest of {kind}.")
    parts.append(
        f"The backtest has {fits.span(result.forecasts.indexes['time'], f'{result.period}s')}. A "
        f"right model passes about 19 times in 20. {MORE}"
    )
    return Display(parts)
