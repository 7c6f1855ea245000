import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import QUICK, TRUTH
from scipy import special

import bayes_msgarch as bm
from bayes_msgarch.backtesting.reweighting import usable_weights
from bayes_msgarch.backtesting.rolling import Fitted, Plan, forecast_days
from bayes_msgarch.model import filtering

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.errors.ConvergenceWarning")
FORECASTS = ["value_at_risk", "expected_shortfall", "volatility", "refitted", "effective_draws"]


@pytest.mark.parametrize("window", ["expanding", "rolling"])
@pytest.mark.parametrize("refit", [None, 5, "auto"])
def test_a_return_changes_no_forecast_for_its_date_or_earlier(refit, window, returns):
    def run(data):
        model = bm.MSGARCH(switching="klaassen", mean="constant")
        return bm.backtest(model, data, 12, refit=refit, window=window, **QUICK).forecasts[
            FORECASTS
        ]

    data = returns[:112]
    original = run(data)
    for day in (0, 5, 7):  # the first test day, a refit day, and one between
        changed = data.copy()
        changed.iloc[100 + day] = -9.0
        found, until = run(changed), {"time": slice(0, day + 1)}
        xr.testing.assert_equal(found.isel(until), original.isel(until))
        assert (found["value_at_risk"][0, day + 1] < original["value_at_risk"][0, day + 1]).all()


@pytest.mark.parametrize(
    ("options", "start"),
    [({}, 0), ({"window": "rolling"}, 10), ({"window": "rolling", "window_size": 80}, 110)],
)
def test_a_refit_is_a_fit_on_its_window(options, start, returns):
    model = bm.MSGARCH()
    result = bm.backtest(model, returns[:200], 20, refit=10, position="short", **options, **QUICK)
    assert np.flatnonzero(result.forecasts["refitted"]).tolist() == [0, 10]
    alone = model.fit(returns[start:190], **QUICK | {"random_seed": QUICK["random_seed"] + 10})
    expected = alone.forecast(position="short").sel(horizon=1)
    found = result.forecasts.isel(model=0).sel(time=expected["time"])
    for name in ("value_at_risk", "expected_shortfall", "volatility"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-10)


def test_between_fits_the_filter_goes_on(returns, monkeypatch):
    monkeypatch.setattr(filtering, "BLOCK", 16)
    model = bm.MSGARCH(switching="gray", init="unconditional")
    plan = Plan.check(len(returns), 40, [0.05], "long", None, "expanding", None)
    source = Fitted(model.fix(returns[:-40], TRUTH)._filter, None, {})
    pieces = list(forecast_days(source, returns.to_numpy()[-40:], None, plan))
    assert len(pieces) == 3
    expected = [
        model.fix(returns[:day], TRUTH).forecast(0.05)["value_at_risk"].item()
        for day in range(-40, 0)
    ]
    np.testing.assert_allclose(
        np.concatenate([x["value_at_risk"][:, 0] for x in pieces]), expected, rtol=1e-10
    )
    np.testing.assert_allclose(
        np.concatenate([x["pit"] for x in pieces]), model.fix(returns, TRUTH).pit()[-40:]
    )


def test_reweighting_follows_the_posterior_where_a_fixed_one_does_not(returns, monkeypatch):
    monkeypatch.setattr(filtering, "BLOCK", 8000 * 16)
    # Neither the start nor the prior may follow the sample, or a refit has another posterior.
    priors = bm.Priors("weak", omega={"sigma": 0.5})
    model, data = bm.MSGARCH(1, priors=priors, init="unconditional"), returns[:140]
    options = {"draws": 2000, "random_seed": 1, "progressbar": False}
    auto, fixed = (
        bm.backtest(model, data, 40, 0.01, refit, **options).forecasts.isel(model=0, level=0)
        for refit in ("auto", None)
    )
    refitted = model.fit(data[:-1], **options).forecast(0.01, credible=0.68)
    truth = refitted["value_at_risk"].item()
    spread = (refitted["value_at_risk_upper"] - refitted["value_at_risk_lower"]).item() / 2
    error = spread * np.sqrt(1 / auto["effective_draws"][-1] + 1 / 8000)
    assert not auto["refitted"][-1]
    assert (
        abs(auto["value_at_risk"][-1] - truth) < 4 * error < abs(fixed["value_at_risk"][-1] - truth)
    )


def test_weights_are_given_up_once_they_grow_uneven():
    z = np.random.default_rng(0).standard_normal(4000)
    # The share of effective draws is exp(-tilt^2), which passes 0.1 at a tilt of 1.52.
    tilts = np.array([0, 0.3, 1.0, 2.0, 0.1])
    weights = usable_weights(tilts[:, None] * z)
    assert len(weights) == 3
    np.testing.assert_allclose(
        weights @ z, special.softmax(tilts[:3, None] * z, axis=1) @ z, atol=0.02
    )


def test_auto_refits_after_a_break(returns):
    data = pd.concat([returns[:150], 6 * returns[150:180]])
    forecasts = bm.backtest(
        bm.MSGARCH(1, distribution="normal"), data, 30, **QUICK | {"draws": 300}
    ).forecasts
    assert 1 < forecasts["refitted"].sum() < 15
    assert forecasts["effective_draws"].min() >= 60


def test_the_result_of_several_models(returns):
    models = [bm.MSGARCH(1), bm.MSGARCH(), bm.MSGARCH(priors="weak")]
    with pytest.warns(bm.ConvergenceWarning, match="1 of the 1 fits of k.* have not converged"):
        result = bm.backtest(models, returns, 100, [0.99, 0.05], refit=None, **QUICK)
    names = ["k1-gjr-student", "k2-haas-gjr-student", "k2-haas-gjr-student-2"]
    summary, forecasts = result.summary(), result.forecasts
    assert summary.index.tolist() == [(name, level) for name in names for level in (0.01, 0.05)]
    assert (
        forecasts["value_at_risk"].dims == forecasts["violation"].dims == ("model", "time", "level")
    )
    assert forecasts.indexes["time"].equals(returns.index[-100:])
    assert not summary["converged"].any()
    for name, level in summary.index:
        own = forecasts.sel(model=name, level=level)
        expected = bm.evaluate(returns, own["value_at_risk"], level)
        assert summary.loc[(name, level), expected.index].to_dict() == expected.to_dict()
        assert (own["violation"] == (own["pit"] < level)).all()
    xr.testing.assert_equal(
        result.idata["predictions"]["value_at_risk"], forecasts["value_at_risk"]
    )

    decimal = bm.backtest({"mine": models[1]}, returns / 100, 100, refit=None, **QUICK).forecasts
    np.testing.assert_allclose(
        100 * decimal["value_at_risk"].sel(model="mine"), forecasts["value_at_risk"][1], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": []}, "must be an MSGARCH"),
        ({"model": "gjr"}, "must be an MSGARCH"),
        ({"model": {1: bm.MSGARCH()}}, "names must be text"),
        ({"test_size": 590}, "leaves 10 of the 600 returns"),
        ({"test_size": 0.2}, "whole number"),
        ({"refit": 0}, "at least 1"),
        ({"refit": "daily"}, "a number of days"),
        ({"window": "moving"}, "Unknown window"),
        ({"window_size": 100}, 'needs window="rolling"'),
        ({"window": "rolling", "window_size": 500}, "from 50 to 348"),
        ({"levels": []}, "No level"),
        ({"position": "both"}, "Unknown position"),
        ({"drwas": 10}, "Did you mean 'draws'"),
        (
            {"returns": np.r_[np.zeros(100), np.tile([1.0, -1.0], 126)]},
            "ends at position 99: .*constant",
        ),
    ],
)
def test_bad_options(options, message, returns, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.backtest(**{"model": bm.MSGARCH(), "returns": returns} | options)
