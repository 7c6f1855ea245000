"""A forecast that rests on little must say so."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm

QUIET = {"random_seed": 1, "progressbar": False}


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments, **options)
    return result, {x.message.code for x in caught if hasattr(x.message, "code")}


def test_a_record_day_is_named_and_an_ordinary_one_is_not(returns):
    model = bm.MSGARCH(1, "garch")
    assert said(model.fit(returns, **QUIET).forecast)[1] == set()
    crashed = returns.mask(returns.index == returns.index[-1], -4 * returns.abs().max())
    fit, _ = said(model.fit, bm.as_given(crashed), **QUIET)
    assert "record_day" in said(fit.forecast)[1]


def test_a_rare_regime_that_one_day_makes_likely_is_named():
    rng = np.random.default_rng(0)
    values = rng.normal(0, 0.5, 1500)
    for start in (300, 700, 1100):
        values[start : start + 3] = [-2.2, 4.0, -5.0]
    values[-1] = -4.5
    series = pd.Series(values, pd.bdate_range("2015-01-01", periods=len(values)))
    one, two = (said(bm.MSGARCH(k).fit, series, **QUIET)[0] for k in (1, 2))
    (plain, _), (forecast, codes) = (said(x.forecast, 0.01) for x in (one, two))
    assert forecast["value_at_risk"].item() < 1.5 * plain["value_at_risk"].item()
    assert "regime_on_few_days" in codes


def test_sixty_returns_are_called_few(returns):
    fit, _ = said(bm.MSGARCH(1).fit, returns[:60], **QUIET)
    assert "short_sample" in said(fit.forecast)[1]


def test_a_regressor_that_calms_is_not_read_as_having_no_effect():
    rng = np.random.default_rng(7)
    calm = np.arange(2000) // 250 % 2
    series = rng.standard_normal(2000) * np.where(calm, 0.5, 1.1)
    model = bm.MSGARCH(1, "garch", "normal", variance_regressors=["x"])

    def codes(x):
        return said(model.fit, series, exogenous=pd.DataFrame({"x": x}), **QUIET)[1]

    assert "calming_regressor" in codes(calm)
    assert "calming_regressor" not in codes(1 - calm)  # the remedy that it names


@pytest.mark.parametrize(("horizon", "named"), [(10, True), (2, False)])
def test_a_known_dummy_that_the_forecast_ignores_is_named(horizon, named, returns):
    days = pd.bdate_range(returns.index[0], periods=620)
    x = pd.DataFrame({"x": (np.arange(620) % 55 == 54).astype(float)}, days)
    model = bm.MSGARCH(1, "garch", "normal", variance_regressors=["x"])
    fit = model.fix(
        returns, {"omega": 0.05, "alpha": 0.05, "beta": 0.8, "variance_x": 3}, exogenous=x
    )
    assert ("known_event_ignored" in said(fit.forecast, horizon=horizon, paths=20_000)[1]) == named
