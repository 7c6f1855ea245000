"""Results as plain text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from ..data.dates import show

if TYPE_CHECKING:
    from ..backtests import Backtest
    from ..fit import Fit
    from ..msgarch import MSGARCH


def _number(value: float) -> str:
    return f"{value:.4g}"


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _model(model: MSGARCH) -> str:
    regimes = f"{model.regimes} regimes ({model.switching})" if model.regimes > 1 else "1 regime"
    priors = model.priors if isinstance(model.priors, str) else "custom"
    return (
        f"{regimes}, {model.variance} variance, {model.distribution} innovations, {model.mean} "
        f"mean, {priors} priors"
    )


def heading(fit: Fit) -> str:
    index, record = fit.returns.index, fit.idata["posterior"].attrs
    lines = [
        f"Model     {_model(fit.model)}",
        f"Data      {len(index):,} returns, {show(index[0])} to {show(index[-1])}",
    ]
    if fit.converged is not None:
        sizes = fit.idata["posterior"].sizes
        lines += [
            f"Sampling  {record['sampler']}, {sizes['chain']} x {sizes['draw']:,} draws, seed "
            f"{record['random_seed']}",
            f"          {'converged' if fit.converged else 'NOT CONVERGED'}: largest R-hat "
            f"{record['max_r_hat']:.3f}, smallest bulk ESS {record['min_ess_bulk']:,.0f}",
        ]
    return "\n".join(lines)


def estimates(fit: Fit) -> str:
    table = fit.summary()[["mean", "sd", "lower", "median", "upper", "ess_bulk", "r_hat"]]
    table = table.rename(columns={"lower": "5%", "upper": "95%"}).rename_axis(None)
    formats = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
    body = table.to_string(float_format=_number, formatters=formats, col_space=9)
    return f"{heading(fit)}\n          best log-likelihood {fit.loglik:.2f}\n\n{body}"


def forecast(result: xr.Dataset) -> str:
    day = result.isel(horizon=0)
    interval = f"{_percent(result.attrs['credible'])} credible"
    columns = [("level", [_percent(level) for level in day["level"].to_numpy()])]
    for title, name in (("VaR", "value_at_risk"), ("ES", "expected_shortfall")):
        centre, lower, upper = (day[name + end].to_numpy() for end in ("", "_lower", "_upper"))
        spans = [f"{_number(a)} to {_number(b)}" for a, b in zip(lower, upper, strict=True)]
        columns += [(title, list(map(_number, centre))), (interval, spans)]
    table = pd.DataFrame([cells for _, cells in columns], [title for title, _ in columns]).T
    regimes = ", ".join(f"{k}: {p:.1%}" for k, p in enumerate(day["regime_probability"].to_numpy()))
    spread = "scale" if "scale" in day else "volatility"
    date = show(result["time"].to_index()[0])
    return "\n".join(
        [
            f"Forecast for {date}, {result.attrs['position']} position, in the units of the "
            "returns (percent, from prices)",
            table.to_string(index=False, col_space=8),
            f"{spread.capitalize()} {_number(float(day[spread]))}. Probability of regime "
            f"{regimes}.",
        ]
    )


def backtest(result: Backtest) -> str:
    days, attrs = result.forecasts.indexes["time"], result.forecasts.attrs
    lines = [
        f"Backtest  {len(days):,} days, {show(days[0])} to {show(days[-1])}, {attrs['position']} "
        "position",
        f"Fits      refit {attrs['refit']}, {attrs['window']} window, seed {attrs['random_seed']}",
    ]
    for name, rows in result.summary().groupby(level="model", sort=False):
        rows = rows.droplevel("model")
        state = "all converged" if rows["converged"].all() else "NOT ALL CONVERGED"
        table = rows.drop(columns=["days", "fits", "converged"]).rename(index=_percent).T
        lines += [
            "",
            f"Model     {_model(result.models[str(name)])}",
            f"          {rows['fits'].iloc[0]} fitted, {state}",
        ]
        lines += [table.to_string(float_format=_number, col_space=10)]
        lines += [
            _verdict(float(level), row)
            for level, row in zip(rows.index, rows.to_dict("records"), strict=True)
        ]
    return "\n".join(lines)


def _verdict(level: float, row: dict) -> str:
    tests = {"uc_p": "Kupiec", "ind_p": "independence", "cc_p": "conditional coverage"}
    failed = [title for name, title in tests.items() if row[name] < 0.05]
    outcome = (
        f"rejected at 5% significance by: {', '.join(failed)}"
        if failed
        else "no test rejects it at 5% significance"
    )
    return (
        f"{_percent(level)} VaR: {row['violations']} violations, {row['expected']:.1f} expected; "
        f"{outcome}."
    )
