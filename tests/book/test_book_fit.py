"""A book's fit through time: its files, its updates and its backtests."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from book import VALUES, simulated_book
from scipy import stats

import bayes_msgarch as bm

AUTO, QUIET = bm.AutoGARCH(1), {"random_seed": 1, "progressbar": False}
ML = {"sampler": "ml", "starts": 1, "refit": 20, **QUIET}
VAR = "value_at_risk"
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")


@pytest.fixture(scope="module")
def prices():
    table = simulated_book(3, days=700)[0].iloc[:-1]
    table.loc[table.index.day_of_week != 4, "D"] = np.nan
    return table


@pytest.fixture(scope="module")
def events(prices):
    dates = pd.bdate_range(end=prices.index[-1] + pd.offsets.BDay(), periods=700)[::-63][::-1]
    return pd.concat([pd.DataFrame({"name": x, "date": dates, "time": "before"}) for x in "AC"])


@pytest.fixture(scope="module")
def book(prices):
    return bm.Portfolio(prices, {x: y for x, y in VALUES.items() if x != "C"})


@pytest.fixture(scope="module")
def fit(book, events):
    return book.fit(AUTO, events=events, **QUIET)


@pytest.mark.parametrize("name", ["book.nc", "book.npz"])
def test_a_saved_fit_gives_the_same_figures(book, fit, name, tmp_path):
    fit.save(tmp_path / name)
    opened = bm.load(tmp_path / name)
    assert str(opened) == str(fit)
    pd.testing.assert_frame_equal(book.risk(opened, 0.01, 3), book.risk(fit, 0.01, 3))
    # It has kept the events of a name that it never fitted.
    pd.testing.assert_frame_equal(book.trade(opened, {"C": 1e5}), book.trade(fit, {"C": 1e5}))


def test_a_fit_can_go_to_a_worker_and_come_from_one(book, fit, events):
    pd.testing.assert_frame_equal(book.risk(pickle.loads(pickle.dumps(fit))), book.risk(fit))
    elsewhere = book.fit(AUTO, events=events, workers=2, **QUIET)
    pd.testing.assert_frame_equal(book.risk(elsewhere), book.risk(fit))


def test_arviz_has_every_series_draws(fit):
    idata = fit.to_arviz()
    means = az.summary(idata, var_names=["nu"], kind="stats", round_to=4)["mean"]
    expected = [x.summary().loc[("one_regime", "nu[0]"), "mean"] for x in fit.series.values()]
    np.testing.assert_allclose(means, expected, rtol=1e-3)
    assert idata["posterior"]["scale_earnings"].notnull().any(["chain", "draw"]).sum() == 1
    assert idata["factor_posterior"].sizes["regime"] == 2
    np.testing.assert_array_equal(idata["observed_data"]["returns"], fit.returns)


def test_an_update_agrees_with_a_new_fit(prices, book, fit, events):
    earlier = bm.Portfolio(prices.iloc[:-7], book.values).fit(AUTO, events=events, **QUIET)
    expected = book.risk(fit, 0.01)[f"standalone_{VAR}"]
    for newer in (book, prices.iloc[-300:]):
        updated = earlier.update(newer)
        assert updated.series["A"].lead.updated
        assert len(updated.returns) == len(fit.returns)
        np.testing.assert_allclose(book.risk(updated, 0.01)[expected.name], expected, rtol=0.05)
    assert "C" in earlier.update(bm.Portfolio(prices, VALUES)).series
    with pytest.raises(bm.InputError, match="before the fit's"):
        fit.update(prices.iloc[:-7])


def test_a_backtests_first_forecast_is_that_of_a_fit(prices):
    values, model = {"A": 5, "B": -3, "C": 2}, bm.MSGARCH(1)
    result = bm.Portfolio(prices, values).backtest(model, 6, horizon=[1, 3], paths=40_000, **ML)
    then = bm.Portfolio(prices.iloc[:-6], values)
    fit = then.fit(model, sampler="ml", starts=1, **QUIET)
    for days in (1, 3):
        risk = result.forecasts[VAR].sel(horizon=days, level=0.05).squeeze()[days - 1].item()
        expected = then.risk(fit, 0.05, days).loc["total", VAR]
        assert -10 * np.expm1(risk / 100) == pytest.approx(expected, rel=0.04)
    assert result.models == {model.default_name: model}


def test_no_later_price_changes_an_earlier_forecast(prices, events):
    table = prices.copy()
    table.iloc[:-35, 1] = np.nan  # which comes of age during the test
    changed = table.copy()
    changed.iloc[-12:] *= np.exp(np.random.default_rng(0).normal(0, 0.01, (12, 5)).cumsum(axis=0))
    options = {"events": events, "horizon": [1, 2], "paths": 2000, **QUIET}
    with pytest.warns(bm.DataWarning, match="leaves out B"):
        first, second = (
            bm.Portfolio(x, VALUES).backtest(AUTO, 30, **options).forecasts[VAR]
            for x in (table, changed)
        )
    np.testing.assert_array_equal(first[..., :-11, :], second[..., :-11, :])
    assert (first.sel(horizon=1)[0, -11] != second.sel(horizon=1)[0, -11]).all()


def test_whether_a_thin_stock_trades_is_not_known_beforehand(prices):
    table = prices[["A", "B"]].copy()
    table.loc[np.random.default_rng(0).random(len(table)) < 0.6, "B"] = np.nan
    table = table.ffill().dropna()
    risks = []
    for move in (1, 1.001):
        table.iloc[-1, 1] = move * table.iloc[-2, 1]
        book = bm.Portfolio(table, {"A": 1, "B": 5}, as_given=True)
        risks.append(book.backtest(bm.MSGARCH(1), 3, **ML).forecasts[VAR])
    np.testing.assert_array_equal(*risks)


def test_a_weekly_price_is_forecast_as_it_will_be_marked():
    market, own = np.random.default_rng(0).normal(0, [[0.01], [0.003]], (2, 900))
    logs = pd.DataFrame({"A": market, "B": market + own}, pd.bdate_range("2020", periods=900))
    prices = np.exp(logs.cumsum())
    prices.loc[prices.index.day_of_week != 4, "B"] = np.nan
    model = bm.MSGARCH(1, "arch", "normal")
    result = bm.Portfolio(prices, {"A": -1, "B": 1}).backtest(
        model, 300, paths=1000, **ML | {"refit": None}
    )
    pit = result.forecasts["pit"].squeeze().to_series()
    for days in (pit.index.day_of_week == 4, pit.index.day_of_week < 4):
        assert 0.75 < stats.norm.ppf(pit[days]).std() < 1.25


def test_holdings_by_date_are_each_forecast_on_their_own_days(prices, tmp_path):
    dates = prices.index[[-21, -11, -10]]
    held = pd.DataFrame({"A": [100, 0, -50], "B": [0, 100, 80]}, dates)
    model = bm.MSGARCH(1)
    result = bm.Portfolio(prices, held).backtest([model, bm.EWMA()], 20, **ML)
    risk = result.forecasts[VAR].sel(level=0.01)[0]
    for name, days in (("A", slice(0, 10)), ("B", slice(10, 11))):
        own = bm.backtest(model, bm.log_returns(prices[name]), 20, **ML).forecasts
        np.testing.assert_allclose(risk[days], own[VAR].sel(level=0.01)[0, days], rtol=0.02)
        np.testing.assert_allclose(result.forecasts["returns"][days], own["returns"][days])
    result.save(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "a.nc").summary(), result.summary())


def test_what_a_book_cannot_take_is_refused(book, events, no_compiling):
    with pytest.raises(bm.InputError, match="no use for events"):
        book.fit(bm.MSGARCH(1), events=events)
    with pytest.raises(bm.InputError, match="an AutoGARCH or an MSGARCH"):
        book.fit(bm.EWMA())
    with pytest.raises(bm.InputError, match="highs and lows"):
        book.fit(bm.MSGARCH(1, variance_regressors="fall"))
    with pytest.raises(bm.InputError, match="combination needs log scores"):
        book.backtest([bm.MSGARCH(1), AUTO, bm.Combination()])
