"""Errors in the data are named with their dates, and real crashes are not."""

import numpy as np
import pandas as pd
import pytest
from oracle import QUICK, TRUTH
from skfolio.datasets import load_sp500_dataset

import bayes_msgarch as bm
from bayes_msgarch.data.screening import suspect_data


@pytest.fixture(scope="module")
def stocks():
    return load_sp500_dataset()


@pytest.fixture
def prices(stocks):
    return stocks["PEP"]["2015":"2018"].copy()


def messages(returns):
    return " ".join(doubt.text() for doubt in suspect_data(returns))


UNITS = {
    "percent": lambda prices: bm.log_returns(prices),
    "decimal": lambda prices: bm.log_returns(prices) / 100,
    "simple": lambda prices: prices.pct_change().dropna(),
}


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("ratio", [2, 3, 4, 7, 10, 1 / 5, 1 / 12, 100])
@pytest.mark.parametrize("row", [1, 500, -3, -1])
def test_an_unadjusted_split_is_named(unit, ratio, row, prices):
    prices.iloc[row:] /= ratio
    found = messages(UNITS[unit](prices))
    assert str(prices.index[row].date()) in found
    assert "split" in found or ratio == 100


def test_most_splits_are_found_on_any_day_of_any_stock(stocks):
    rng, returns = np.random.default_rng(0), 100 * np.log(stocks["2005":]).diff()[1:]
    for ratio, least in ((1.5, 0.6), (2, 0.85), (3, 0.99)):
        found = []
        for _ in range(150):
            start = rng.integers(len(returns) - 300)
            own = returns.iloc[start : start + 300, rng.integers(20)].copy()
            own.iloc[200] -= 100 * np.log(ratio)
            found.append(str(own.index[200].date()) in messages(own))
        assert np.mean(found) > least


@pytest.mark.parametrize(
    ("factor", "cause"), [(100, "decimal point"), (0.1, "decimal point"), (1.31, "one wrong price")]
)
def test_one_wrong_price_is_named(factor, cause, prices):
    prices.iloc[400] *= factor
    found = messages(bm.log_returns(prices))
    assert cause in found
    assert str(prices.index[400].date()) in found


@pytest.mark.parametrize(
    ("code", "unit"), [(-99, 1), (-99.99, 1), (-66, 100), (-999, 1), (-1, 100)]
)
def test_a_missing_code_is_named(code, unit, prices):
    returns = bm.log_returns(prices) / unit
    returns.iloc[[7, 300]] = code
    found = messages(returns)
    assert "code for a missing value" in found
    assert all(str(day.date()) in found for day in returns.index[[7, 300]])


def test_stale_and_suspended_stretches_are_named(prices):
    returns, rng = bm.log_returns(prices), np.random.default_rng(0)
    days = returns.index.strftime("%Y-%m-%d")
    assert "exactly zero" in messages(returns.mask(rng.random(len(returns)) < 0.3, 0))
    for rows in (slice(100, 112), slice(-3, None)):
        frozen = returns.copy()
        frozen.iloc[rows] = 0
        assert f"{days[rows][0]} to {days[rows][-1]}" in messages(frozen)
    thin = returns.copy()
    thin.iloc[300:380] *= np.arange(80) % 3 == 0
    assert "look stale there" in messages(thin)
    assert f"{days[199]} and {days[260]}" in messages(returns.drop(returns.index[200:260]))


def test_a_live_quote_is_named(prices):
    prices[prices.index[-1] + pd.Timedelta(hours=16)] = prices.iloc[-1]
    assert "second return: 2018-12-31 16:00" in messages(bm.log_returns(prices))


def test_real_crashes_pass(stocks):
    crashes = [bm.datasets.load(name) for name in ("sp500", "nasdaq", "wti")]
    crashes += [bm.log_returns(stocks[x]["1999":]) for x in stocks]  # Apple once fell by 52%
    peg = np.r_[np.random.default_rng(0).standard_t(4, 700) * 0.05, -15.5]
    crashes += [pd.Series(peg), pd.Series(peg / 100)]
    assert [messages(x) for x in crashes] == [""] * len(crashes)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_every_way_in_warns_once(returns, tmp_path):
    wrong, model = returns[:200].copy(), bm.MSGARCH(1, "garch")
    wrong.iloc[-2] = -139
    clean = bm.MSGARCH().fix(wrong[:-5], TRUTH)
    calls = [
        lambda: model.fit(wrong, **QUICK),
        lambda: model.fit_ml(wrong),
        lambda: model.build(wrong),
        lambda: model.prior_predictive(wrong, 2),
        lambda: bm.MSGARCH().fix(wrong, TRUTH),
        lambda: clean.update(wrong[-10:]),
        lambda: bm.backtest(bm.EWMA(), wrong, 20),
        lambda: bm.compare_priors(model, wrong, ["ardia", "weak"], **QUICK),
        lambda: bm.describe(wrong),
        lambda: bm.evaluate(wrong, -2.0, 0.05),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match=".") as caught:
            call()
        (found,) = [x for x in caught if str(wrong.index[-2].date()) in str(x.message)]
        assert (found.category, found.filename) == (bm.DataWarning, __file__)
