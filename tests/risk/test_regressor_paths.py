import numpy as np
import pandas as pd
import pytest
from regressor_oracle import TRUTH, market, market_day

import bayes_msgarch as bm
from bayes_msgarch import DataWarning, InputError

MODEL = bm.MSGARCH(1, "tgarch", "normal", variance_regressors=["fall", "rise"])
ARCH = bm.MSGARCH(1, "arch", "normal", variance_regressors=["x"])
ONLY_X = {"omega": 0.5, "alpha": 0.0, "variance_x": 2.0}


@pytest.fixture(scope="module")
def data():
    return market(4000, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(data):
    return MODEL.fix(data[0], TRUTH, exogenous=data[1])


def test_ten_days_are_those_of_the_market_that_made_the_ranges(data, fit):
    returns, table = data
    rng = np.random.default_rng(1)
    volatilities = fit.conditional_volatility()["volatility"][2000:]
    for day in (volatilities.idxmin(), volatilities.idxmax()):
        earlier = MODEL.fix(returns[:day][:-1], TRUTH, exogenous=table)
        volatility = np.full(100_000, volatilities[day])
        total = 0
        for _ in range(10):
            r, _, _, volatility = market_day(volatility, rng)
            total = total + r
        found = earlier.forecast([0.01, 0.05], 10, paths=100_000)["value_at_risk"][0]
        np.testing.assert_allclose(found, np.quantile(total, [0.01, 0.05]), rtol=0.04)


def test_an_implied_volatility_stays_near_its_last_value_and_rises_as_prices_fall():
    rng = np.random.default_rng(2)
    z = rng.standard_normal(3000)
    x = np.ones(3000)
    for t in range(1, 3000):
        x[t] = (0.03 + 0.97 * x[t - 1]) * np.exp(-0.08 * z[t] - 0.0032)
    returns = z * np.sqrt(0.5 + 2 * np.roll(x, 1))
    end = 2000 + x[2000:].argmax() + 1
    fit = ARCH.fix(returns[:end], ONLY_X, exogenous=x[:end])
    paths = fit.simulate(10, 20_000, random_seed=1)
    simulated = (paths["volatility"].to_numpy() ** 2 - 0.5) / 2
    assert simulated[:, 9].mean() == pytest.approx(1 + 0.97**9 * (x[end - 1] - 1), rel=0.05)
    assert np.corrcoef(paths["returns"][:, 0], simulated[:, 1])[0, 1] < -0.9


def test_an_event_recurs_as_often_as_it_did_unless_its_dates_are_given(data):
    returns = data[0]
    x = pd.Series(1.0 * (np.arange(4000) % 10 == 9), returns.index, name="x")
    fit = ARCH.fix(returns, ONLY_X, exogenous=x)
    variances = fit.variance_forecast(6, paths=40_000)["variance"]
    np.testing.assert_allclose(variances[[1, 2, 6]], [2.5, 0.5, 0.7], rtol=0.02)
    dates = pd.bdate_range(returns.index[-1], periods=5)
    for future in ({"x": [0, 1, 0]}, [0, 1, 0], pd.DataFrame({"x": [9, 0, 1, 0, 9]}, dates)):
        known = fit.variance_forecast(4, paths=10, future=future)
        np.testing.assert_allclose(known["variance"], [2.5, 0.5, 2.5, 0.5])
    assert fit.forecast(0.05, 4, future=future)["volatility"].item() == pytest.approx(6**0.5, 0.01)
    assert fit.predictive(4, future=future).std() == pytest.approx(6**0.5, 0.01)
    partly = fit.simulate(3, 1000, future={"x": [3, np.nan]}, random_seed=1)["volatility"] ** 2
    assert set(partly[:, 1].to_numpy().round(9)) == {6.5}
    assert set(partly[:, 2].to_numpy().round(9)) <= {0.5, 2.5}


def test_given_regressors_give_the_paths_of_the_model_with_a_larger_omega(data):
    returns = data[0][:300]
    values = {"alpha": [0.05, 0.2], "beta": 0.7, "transition": [[0.9, 0.1], [0.3, 0.7]]}
    options = {"switching": "klaassen", "mean": "constant", "in_mean": "volatility"}
    values |= {"mu": -0.1, "kappa": 0.3}
    plain = bm.MSGARCH(2, "garch", "normal", **options).fix(returns, values | {"omega": [0.1, 0.9]})
    model = bm.MSGARCH(2, "garch", "normal", **options, variance_regressors=["x"])
    values |= {"omega": 0.05, "variance_x": [0.05, 0.85]}
    fit = model.fix(returns, values, exogenous=np.ones(300))
    expected = plain.forecast(0.05, 5)
    found = fit.forecast(0.05, 5, future=np.ones(4))
    assert abs(found - expected)["value_at_risk"] < 5 * expected["value_at_risk_mcse"]
    assert found["volatility"].item() == pytest.approx(expected["volatility"].item(), rel=0.01)


def test_rows_after_the_last_return_change_no_forecast(data):
    returns, table = data
    changed = table.copy()
    changed.iloc[300:] *= 9
    changed.iloc[302] = np.nan
    fits = [MODEL.fix(returns[:300], TRUTH, exogenous=x) for x in (table, changed, table[:300])]
    first, *others = (x.forecast(0.05, [1, 2, 10], paths=4000) for x in fits)
    assert all(first.equals(x) for x in others)


@pytest.mark.parametrize(
    ("future", "message"),
    [
        ({"fall": [1.0]}, "needs 2 rows"),
        ({"fal": [1, 1]}, "fall"),
        ({"fall": [1, -1]}, "negative"),
        ({"fall": [1, np.inf]}, "infinite"),
        ({"fall": 1.0}, "for each day"),
        (pd.DataFrame({"fall": 1.0}, pd.bdate_range("2001", periods=5)), "no row for"),
    ],
)
def test_bad_future_values_are_refused(fit, future, message):
    with pytest.raises(InputError, match=message):
        fit.forecast(horizon=3, future=future)


def test_what_has_no_meaning_is_refused(data, fit):
    with pytest.raises(InputError, match="no response of its own"):
        fit.impulse_response()
    plain = bm.MSGARCH(1, "arch", "normal").fix(data[0], {"omega": 1, "alpha": 0.1})
    with pytest.raises(InputError, match="this model has none"):
        plain.forecast(horizon=2, future=[1])


@pytest.mark.slow
def test_the_true_model_passes_its_predictive_checks(data):
    fit = MODEL.fix(data[0][:2000], TRUTH, exogenous=data[1])
    assert fit.predictive_checks(200)["p_value"].between(0.01, 0.99).all()


def test_a_regressor_in_too_high_a_power_is_spoken_of(data):
    returns, table = data
    values = TRUTH | {"variance_fall": 0.1}
    fit = MODEL.fix(returns, values, exogenous=table.assign(fall=table["fall"] ** 2))
    assert not fit.forecast().attrs["warnings"]
    with pytest.warns(DataWarning, match="fall grows like the variance"):
        fit.forecast(0.05, 2, paths=4000)
