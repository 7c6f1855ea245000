"""`AutoGARCH`, and the market's surprise."""

import arviz
import numpy as np
import pandas as pd
import pytest
from regressor_oracle import desk

import bayes_msgarch as bm

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def stocks():
    return desk(4, 500, np.random.default_rng(0))


def inputs_of(bars, events, name="S0"):
    table = bm.range_measures(bars[name], quiet=True)
    table = table.join(bm.market_surprise(bars, name))
    returns = bm.log_returns(bars[name]["Close"]).rename(name)
    return {"returns": returns, "exogenous": table, "events": events}


@pytest.fixture(scope="module")
def pooled(stocks):
    return bm.AutoGARCH().fit(**inputs_of(*stocks), **QUIET)


def test_it_uses_what_there_is_and_says_what_else_would_help(pooled):
    assert list(pooled.members) == ["one_regime", "lasting"]
    for member in pooled.members.values():
        assert member.model.scheduled == ("earnings",)
        assert member.model.persistence_regressors == ("market",)
        assert member.idata["posterior"]["scale_earnings"].to_numpy().mean() == pytest.approx(
            4, rel=0.4
        )
    bare = bm.AutoGARCH(1).fit(pooled.returns, **QUIET)
    assert not bare.members["one_regime"].model.variance_regressors
    assert "highs and lows" in repr(bare).lower()


def test_its_fit_is_a_fit_with_arviz_data_and_refuses_what_is_of_one_member(pooled, fit):
    assert type(pooled) is type(fit) is bm.Fit
    assert type(pooled.idata) is type(fit.idata)
    for group, member in {"posterior": "one_regime", "lasting_posterior": "lasting"}.items():
        assert pooled.idata[group]["beta"].equals(pooled.members[member].idata["posterior"]["beta"])
    assert list(arviz.summary(pooled.idata, var_names=["beta"]).index) == ["beta[0]"]
    for method in ("conditional_volatility", "regime_probabilities", "to_arviz", "log_evidence"):
        with pytest.raises(bm.InputError, match=r'fit\.members\["one_regime"\]'):
            getattr(pooled, method)()


def test_a_pool_of_one_answers_as_its_member_does(returns):
    fit = bm.AutoGARCH(1).fit(returns, random_seed=1, progressbar=False)
    assert fit.conditional_volatility().equals(fit.members["one_regime"].conditional_volatility())


def test_the_forecast_is_the_mixture_of_the_members(pooled):
    found = pooled.forecast(0.025, [1, 5])
    paths = [x.simulate(5, 100_000, random_seed=2)["returns"] for x in pooled.members.values()]
    for days in (1, 5):
        totals = np.concatenate([x[..., :days].sum(x.dims[-1]).to_numpy().ravel() for x in paths])
        risk = np.quantile(totals, 0.025)
        own = found.sel(horizon=days).squeeze()
        assert own["value_at_risk"] == pytest.approx(risk, rel=0.025)
        assert own["expected_shortfall"] == pytest.approx(totals[totals < risk].mean(), rel=0.025)
        assert own["value_at_risk_lower"] < own["value_at_risk"] < own["value_at_risk_upper"]
    assert "earnings" in found.attrs["events"]


def test_it_is_saved_and_updated(stocks, pooled, tmp_path):
    given = inputs_of(*stocks)
    earlier = bm.AutoGARCH().fit(**given | {"returns": given["returns"][:-3]}, **QUIET)
    earlier.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.forecast(horizon=[1, 3]).identical(earlier.forecast(horizon=[1, 3]))
    updated = loaded.update(given.pop("returns"), **given, **QUIET)
    risks = [x.forecast()["value_at_risk"].to_numpy() for x in (updated, pooled)]
    assert risks[0] == pytest.approx(risks[1], rel=0.015)


def test_no_later_price_changes_an_earlier_forecast(stocks, tmp_path):
    bars, events = stocks
    changed = {name: x.copy() for name, x in bars.items()}
    for each in changed.values():
        each.iloc[-10:] *= [1.03, 1.05, 1.02, 1.03]
    plan = {"test_size": 30, "refit": 12, "horizon": [1, 3], "paths": 2000}
    models = [bm.AutoGARCH(), bm.FilteredHistoricalSimulation(250)]
    results = [
        bm.backtest(models, **inputs_of(x, events), **plan, **QUIET) for x in (bars, changed)
    ]
    first, second = (x.forecasts["value_at_risk"].sel(horizon=1).to_numpy() for x in results)
    assert np.array_equal(first[:, :21], second[:, :21])
    assert (first[:, 21] != second[:, 21]).all()
    first, second = (x.forecasts["value_at_risk"].sel(horizon=3).to_numpy() for x in results)
    assert np.array_equal(first[:, :21], second[:, :21], equal_nan=True)
    results[0].save(tmp_path / "backtest.nc")
    assert bm.load(tmp_path / "backtest.nc").summary().equals(results[0].summary())


def test_hourly_returns_get_the_weak_prior_and_a_note(returns):
    hourly = returns.set_axis(pd.date_range("2020-01-01", periods=len(returns), freq="h"))
    with pytest.warns(UserWarning, match="prior") as said:
        fit = bm.AutoGARCH(1).fit(hourly, **QUIET)
    assert "no_learned_prior" in [getattr(x.message, "code", "") for x in said]
    assert "time_of_day" in fit.members["one_regime"].model.scheduled


def test_the_surprise_is_the_median_range_over_its_recent_average(stocks):
    ratios = []
    for bars in stocks[0].values():
        before = bars["Close"].shift()
        span = np.log(np.maximum(bars["High"], before) / np.minimum(bars["Low"], before))[1:]
        weights = 0.92 ** np.arange(len(span) - 1)[::-1]
        ratios.append(span.iloc[-1] / np.average(span[:-1], weights=weights))
    assert bm.market_surprise(stocks[0]).iloc[-1] == pytest.approx(np.median(ratios), rel=1e-5)


def test_a_market_that_closes_later_counts_a_day_late(stocks):
    zones = {"S0": "Asia/Tokyo", "S1": "America/New_York", "S2": "America/New_York"}
    bars = {name: stocks[0][name].tz_localize(x) for name, x in zones.items()}
    changed = {name: x.copy() for name, x in bars.items()}
    for name in ("S1", "S2"):
        changed[name].iloc[-1, 1] *= 1.2
    for name, same in (("S0", True), ("S1", False)):
        first, second = (bm.market_surprise(x, name, quiet=True) for x in (bars, changed))
        assert first.equals(second) == same


def test_filtered_historical_simulation_rescales_past_returns(returns):
    model = bm.FilteredHistoricalSimulation(250, 0.9)
    found = bm.backtest(model, returns, 3, levels=0.05, progressbar=False)
    variances = [1.0]
    for r in returns:
        variances.append(0.9 * variances[-1] + 0.1 * r**2)
    shocks = (returns / np.sqrt(variances[:-1]))[-251:-1]
    low, high = np.sort(shocks)[[11, 13]] * variances[-2] ** 0.5
    assert low <= found.forecasts["value_at_risk"].to_numpy().ravel()[-1] <= high


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: bm.AutoGARCH(3), "regimes"),
        (lambda x: bm.AutoGARCH(priors="ardia"), "prior"),
        (lambda x: bm.AutoGARCH().fit(x.returns, sampler="ml"), "maximum likelihood"),
        (lambda x: x.forecast(regime="calm"), "scenario"),
    ],
)
def test_what_it_cannot_do_is_refused(pooled, call, words):
    with pytest.raises(bm.InputError, match=words):
        call(pooled)
