"""Scheduled events in the likelihood, and in what is estimated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import regressor_oracle
from event_oracle import GARCH, reporting, stock
from oracle import random_parameters, sum_over_paths
from scipy import stats

import bayes_msgarch as bm

QUIET = {"random_seed": 1, "progressbar": False}
MODEL = bm.MSGARCH(1, "garch", "normal", scheduled=["earnings"])
pytestmark = pytest.mark.filterwarnings("ignore:The calendar")


@pytest.mark.parametrize(
    ("switching", "variance", "mean"),
    [
        ("haas", "egarch", "arma11"),
        ("gray", "aparch", "ar1"),
        ("klaassen", "csgarch", "constant"),
        ("mixture", "gjr", "zero"),
        ("level", "tgarch", "ar1"),
    ],
)
def test_the_likelihood_is_the_plain_one(switching, variance, mean):
    rng = np.random.default_rng(0)
    days = pd.date_range("2020-01-01", periods=70)
    regressors = ["fall_squared" if variance == "gjr" else "fall", "vix"]
    table = pd.DataFrame(rng.gamma(2, 0.3, (70, 2)), days, regressors)
    kinds = ["earnings", "holiday", "weekday"]
    options = {"switching_mean": switching == "klaassen", "variance_regressors": regressors}
    model = bm.MSGARCH(2, variance, "normal", switching, mean, scheduled=kinds, **options)
    values = random_parameters(model, rng) | {f"variance_{x}": 0.05 for x in regressors}
    week = rng.uniform(0.6, 1.4, 7) ** (np.arange(7) != 2)
    named = {f"scale_{x.day_name().lower()}": week[x.day_of_week] for x in days[1:7]}
    values |= named | {"scale_earnings": 3.0, "scale_holiday": 0.5}
    rows = {"earnings": [0, 20, 69], "holiday": [20, 21]}
    events = pd.DataFrame([(days[n], x) for x in rows for n in rows[x]], columns=["date", "kind"])
    scales = week[days.day_of_week]
    scales[rows["earnings"]] *= 3
    scales[rows["holiday"]] *= 0.5
    returns = pd.Series(scales * rng.standard_normal(70), days)
    expected = regressor_oracle.log_likelihood(model, values, returns, table, scales)
    given = {"exogenous": table, "events": events}
    assert model.fix(returns, values, **given).loglik == pytest.approx(expected, 1e-10)
    series = bm.MarkovSwitchingGARCH.dist(model, like=returns, **given, **values)
    assert pm.logp(series, returns.to_numpy()).sum().eval() == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize("law", ["skew_student", "skew_ged"])
def test_under_any_law_an_event_is_a_change_of_unit_for_one_day(law):
    rng = np.random.default_rng(1)
    plain = bm.MSGARCH(2, "gjr", law, "klaassen", init="unconditional")
    values = random_parameters(plain, rng)
    ordinary = rng.standard_normal(7)
    model = bm.MSGARCH(2, "gjr", law, "klaassen", init="unconditional", scheduled="news")
    returns = ordinary * [1, 1, 2.5, 1, 1, 2.5, 1]
    fit = model.fix(returns, values | {"scale_news": 2.5}, events=[2, 5])
    expected = sum_over_paths(plain, values, ordinary)
    assert fit.loglik == pytest.approx(expected["loglik"] - 2 * np.log(2.5))
    np.testing.assert_allclose(fit.regime_probabilities(), expected["smoothed"])


def test_the_factors_of_several_kinds_are_recovered():
    days = pd.date_range("2015-01-01", periods=2500)
    truth = {"earnings": 3.0, "half_day": 0.5, "saturday": 0.6, "sunday": 0.75, "monday": 1.0}
    rows = {"earnings": np.arange(5, 2500, 45), "Half day": np.arange(9, 2500, 40)}
    scales = np.array([1, 1, 1, 1, 1, 0.6, 0.75])[days.day_of_week]
    scales[rows["earnings"]] *= 3
    scales[rows["Half day"]] *= 0.5
    events = pd.DataFrame([(days[n], x) for x in rows for n in rows[x]], columns=["date", "kind"])
    returns = pd.Series(stock(scales, np.random.default_rng(0)), days)
    model = bm.MSGARCH(1, "garch", "normal", scheduled=["earnings", "half_day", "weekday"])
    for sampler, error in (("nuts", "sd"), ("ml", "se")):
        fit = model.fit(returns, sampler, events=events, **QUIET)
        assert fit.converged
        for name, factor in truth.items():
            row = fit.summary().loc[f"scale_{name}"]
            assert abs(row["mean"] - factor) < 3 * row[error] < 0.35 * factor


def test_the_hours_of_a_day_are_recovered():
    times = pd.DatetimeIndex(
        [
            x + pd.Timedelta(hours=n)
            for x in pd.bdate_range("2023", periods=400)
            for n in range(10, 17)
        ]
    )
    scales = pd.Series([2.0, 1.2, 1, 0.8, 1, 1, 1.5], range(10, 17))
    returns = pd.Series(stock(scales[times.hour], np.random.default_rng(0)), times)
    fit = bm.MSGARCH(1, "garch", "normal", scheduled="time_of_day").fit_ml(returns)
    table = fit.summary().loc[[f"scale_hour_{n}" for n in (10, 13, 16)]]
    assert fit.converged
    assert (np.abs(table["mean"] - scales[[10, 13, 16]].to_numpy()) < 3 * table["se"]).all()
    first, second = fit.variance_forecast(2)["variance"]  # the next morning's
    assert (first / second) ** 0.5 == pytest.approx(2 / 1.2, 0.15)


@pytest.mark.parametrize("priors", ["ardia", "msgarch"])
def test_a_kind_that_was_never_seen_keeps_its_prior(priors):
    returns, events = reporting(400, factor=1, lead=1)
    model = bm.MSGARCH(1, "garch", "normal", priors=priors, scheduled=["earnings"])
    coming = events[events["date"] > returns.index[-1]]
    found = model.fit(returns, events=coming, **QUIET).summary().loc["scale_earnings"]
    expected = stats.lognorm(0.4, scale=2.6).ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(found[["lower", "median", "upper"]], expected, 0.06)
    most = model.fit_ml(returns, events=coming).summary().loc["scale_earnings", "mean"]
    assert most == pytest.approx(2.6, 0.01)


def test_one_quiet_event_does_not_make_the_next_one_riskless():
    returns, events = reporting(400, factor=1, lead=1)
    once = events[events["date"] > returns.index[-70]]
    returns[once["date"].iloc[0]] = 0.0
    assert MODEL.fit_ml(returns, events=once).summary().loc["scale_earnings", "mean"] > 1.5


def test_simulated_series_have_their_events():
    paths = MODEL.simulate(GARCH | {"scale_earnings": 3}, 6, 20_000, events=[2], random_seed=1)
    np.testing.assert_allclose(paths["returns"].std("path"), [1, 1, 3, 1, 1, 1], 0.03)


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"scheduled": "earnings"}, {}, "needs the dates of its earnings"),
        ({}, {"events": ["2016-01-04"]}, "no use for events"),
        ({"scheduled": ["a", "b"]}, {"events": ["2016-01-04"]}, "each event needs a kind"),
        ({"scheduled": "time_of_day"}, {}, "covers a day"),
        ({"scheduled": ["monday", "weekday"]}, {}, "share the factor"),
        ({"scheduled": "a"}, {"events": [3]}, "need them too"),
        ({"scheduled": "a"}, {"events": 3}, "must be a table"),
    ],
)
def test_what_cannot_work_is_refused(options, given, message, returns, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(1, **options).fit(returns, **given)
