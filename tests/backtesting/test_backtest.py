import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import QUICK
from scipy import special, stats

import bayes_msgarch as bm
from bayes_msgarch.inference.reweighting import Weights
from bayes_msgarch.model import filtering

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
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
@pytest.mark.filterwarnings("ignore:There are only")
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
    monkeypatch.setattr(filtering, "BLOCK_SIZE", 16)
    model = bm.MSGARCH(switching="gray", init="unconditional")
    search = {"sampler": "ml", "starts": 2, "random_seed": 0, "progressbar": False}
    with warnings.catch_warnings(action="ignore"):  # so few days do not fix two regimes
        found = bm.backtest(model, returns, 40, 0.05, refit=None, **search).forecasts.squeeze()
        posterior = model.fit(returns[:-40], **search).idata["posterior"]
    best = {name: x[0, 0].to_numpy() for name, x in posterior.items()}
    whole = model.fix(returns, best)
    expected = [
        model.fix(returns[:day], best).forecast(0.05)["value_at_risk"].item()
        for day in range(-40, 0)
    ]
    np.testing.assert_allclose(found["value_at_risk"], expected, rtol=1e-10)
    np.testing.assert_allclose(found["pit"], whole.pit()[-40:])
    gain = whole.loglik - model.fix(returns[:-40], best).loglik
    assert found["log_score"].sum().item() == pytest.approx(gain)


@pytest.mark.filterwarnings("ignore:There are only")
def test_reweighting_follows_the_posterior_where_a_fixed_one_does_not(returns, monkeypatch):
    monkeypatch.setattr(filtering, "BLOCK_SIZE", 8000 * 16)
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
    found = [Weights.of(tilt * z) for tilt in tilts]
    assert [x.usable for x in found] == [True, True, True, False, True]
    weights = np.array([x.values for x in found[:3]])
    np.testing.assert_allclose(
        weights @ z, special.softmax(tilts[:3, None] * z, axis=1) @ z, atol=0.02
    )


@pytest.mark.filterwarnings("ignore:.* hardly visited:bayes_msgarch.DataWarning")
def test_longer_horizons_and_combinations_look_no_further_ahead(returns):
    def run(data, covariate):
        models = [
            bm.MSGARCH(covariates=["x"]),
            bm.MSGARCH(1),
            bm.EWMA(),
            bm.HistoricalSimulation(50),
            bm.Combination(),
        ]
        options = {"horizon": [1, 3], "paths": 2000, "position": "both", "exogenous": covariate}
        return bm.backtest(models, data, 10, **options, **QUICK).forecasts[FORECASTS[:3]]

    data, covariate = returns[:110].copy(), np.random.default_rng(0).normal(size=110)
    original = run(data, covariate)
    data.iloc[104], covariate[104] = -9.0, 5.0
    found = run(data, covariate)
    for horizon in (1, 3):
        until = {"horizon": horizon, "time": data.index[100 : 104 + horizon]}
        xr.testing.assert_equal(found.sel(until), original.sel(until))
        after = {"horizon": horizon, "time": data.index[104 + horizon]}
        assert (found["volatility"].sel(after) > original["volatility"].sel(after)).all()


def test_positions_and_horizons_in_one_run_equal_the_forecasts(returns):
    model, options = (
        bm.MSGARCH(1, "csgarch", "skew_normal", mean="ar1"),
        {"sampler": "ml", "progressbar": False, "random_seed": 0},
    )
    found = bm.backtest(
        model,
        returns,
        8,
        0.05,
        None,
        position=["short", "long"],
        horizon=[4, 1],
        paths=100_000,
        **options,
    ).forecasts
    assert found["value_at_risk"].dims == ("model", "position", "horizon", "time", "level")
    assert (
        found["value_at_risk"].sel(horizon=4).isnull().any(["position", "level"])[0].values.tolist()
        == [True] * 3 + [False] * 5
    )
    later = model.fit_ml(returns[:592])
    later = model.fix(
        returns[:595], {name: x[0] for name, x in later.estimate.filter.draws.items()}
    )
    for position in ("long", "short"):
        expected = later.forecast(0.05, [1, 4], position)
        own = found.isel(model=0).sel(
            position=position, horizon=expected["horizon"], time=expected["time"]
        )
        for name in ("value_at_risk", "expected_shortfall"):
            # The start follows the sample, which moves even the exact forecast a little.
            assert (abs(own[name] - expected[name]) < 1e-3 + 7 * expected[f"{name}_mcse"]).all()


@pytest.mark.parametrize(
    "options",
    [{"distribution": ["skew_normal", "student"]}, {"tail": "bayes"}],
    ids=["mixture", "tail"],
)
def test_the_null_of_the_es_tests_is_drawn_from_the_forecast(options, returns):
    result = bm.backtest(bm.MSGARCH(**options), returns, 100, 0.05, None, position="both", **QUICK)
    for side in result.idata["shortfall_null"]["statistic"][0, :, 0, 0].to_numpy():
        # Both have mean 0 only if the draws have the forecast's VaR and ES.
        assert all(stats.ttest_1samp(x, 0, nan_policy="omit").pvalue > 1e-3 for x in side)


@pytest.mark.filterwarnings("ignore:The returns (hold|are zero):bayes_msgarch.DataWarning")
def test_auto_refits_after_a_break(returns):
    data = pd.concat([returns[:150], 6 * returns[150:180]])
    result = bm.backtest(bm.MSGARCH(1, distribution="normal"), data, 30, **QUICK | {"draws": 300})
    forecasts, refits = result.forecasts, result.refits().droplevel("model")
    assert refits.index.equals(data.index[150:][forecasts["refitted"][0].to_numpy()])
    assert ((refits["pareto_k"] > 0.7) | (refits["effective_draws"] < 60))[1:].all()
    assert refits["max_r_hat"].nunique() == len(refits)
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
        with warnings.catch_warnings(action="ignore"):  # of too few violations
            expected = bm.evaluate(returns, own["value_at_risk"], level)
        np.testing.assert_array_equal(summary.loc[(name, level), expected.index].tolist(), expected)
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
        ({"position": "flat"}, "Unknown position"),
        ({"position": ["long", "both"]}, "Unknown position"),
        ({"horizon": [1, 200]}, "at least twice that"),
        ({"horizon": 5, "paths": 100}, "at least 2,000 paths"),
        ({"horizon": 5, "model": bm.MSGARCH(tail="ml")}, "not a sum of days"),
        ({"drwas": 10}, "Did you mean 'draws'"),
        (
            {"returns": bm.as_given(np.r_[np.zeros(100), np.tile([1.0, -1.0], 126)])},
            "ends at position 99: .*constant",
        ),
    ],
)
def test_bad_options(options, message, returns, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.backtest(**{"model": bm.MSGARCH(), "returns": returns} | options)
