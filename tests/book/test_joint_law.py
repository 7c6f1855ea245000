"""The joint law against laws that are known, and against each series' own forecast."""

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq
from book import known_book
from scipy import stats

import bayes_msgarch as bm

VAR, Z = "value_at_risk", stats.norm.isf(0.01)
AUTO, QUIET = bm.AutoGARCH(1), {"random_seed": 1, "progressbar": False}
NORMAL = bm.MSGARCH(1, "arch", "normal")
BARS = nasdaq.load().rename(columns=str.lower)[["high", "low", "close"]].iloc[-1500:]
DAYS = pd.bdate_range(end="2023-12-15", periods=2000)
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")


def prices_of(**logs):
    table = pd.DataFrame(logs)
    return (100 * np.exp(table.cumsum())).set_axis(DAYS[-len(table) :])


def plain_fit(book, **options):
    return book.fit(NORMAL, sampler="ml", starts=1, **QUIET, **options)


def total(book, fit, days=1):
    return book.risk(fit, 0.01, days).loc["total", VAR]


def related(seed=0, days=2000):
    """Two series with a daily deviation of 1% each, and a correlation of 0.8."""
    market, *own = np.random.default_rng(seed).normal(0, 0.01, (3, days))
    return prices_of(
        A=0.8**0.5 * market + 0.2**0.5 * own[0], B=0.8**0.5 * market + 0.2**0.5 * own[1]
    )


def test_var_and_its_parts_are_near_the_truth():
    errors, of_parts = [], []
    for seed in range(3):  # long, long and short, and short
        prices, values, truth = known_book(seed)
        book = bm.Portfolio(prices, values, as_given=True)
        fit = book.fit(bm.MSGARCH(1), sampler="ml", starts=1, **QUIET)
        for days, parts in truth.items():
            found = book.risk(fit, 0.01, days)[VAR].to_numpy()
            errors.append(abs(found[-1] / parts.sum() - 1))
            of_parts.append(np.abs(found[:-1] - parts).max() / parts.sum())
    assert np.median(errors) < 0.07
    assert np.median(of_parts) < 0.05


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("regimes", [1, 2])
def test_a_book_of_one_has_that_series_own_forecast(side, regimes):
    bars, model = BARS, bm.AutoGARCH(regimes)
    book = bm.Portfolio({"A": bars}, {"A": side * 100})
    fit = book.fit(model, **QUIET)
    ranges = bm.range_measures(bars, quiet=True)
    own = model.fit(bm.log_returns(bars["close"]), exogenous=ranges, **QUIET)
    position = "long" if side > 0 else "short"
    forecast = own.forecast(0.01, [1, 10, 20], position, paths=40_000).squeeze()
    for days, tolerance in {1: 0.01, 10: 0.1, 20: 0.1}.items():
        row = book.risk(fit, 0.01, days).loc["total"]
        for name in (VAR, "expected_shortfall"):
            expected = -side * 100 * np.expm1(forecast[name].sel(horizon=days).item() / 100)
            assert row[name] == pytest.approx(expected, rel=tolerance)
    ends = [
        -side * 100 * np.expm1(forecast[f"{VAR}_{x}"][0].item() / 100) for x in ("lower", "upper")
    ]
    found = book.risk(fit, 0.01).loc["total", [f"{VAR}_lower", f"{VAR}_upper"]]
    np.testing.assert_allclose(found, sorted(ends), rtol=0.04)


def test_a_series_with_lasting_regimes_is_stressed_by_its_own():
    chain = [[0.99, 0.01], [0.03, 0.97]]
    model = bm.MSGARCH(2, "arch", "normal", fixed={"alpha": 0})
    paths = model.simulate({"omega": [0.25, 4], "transition": chain}, 2000, random_seed=1)
    book = bm.Portfolio(prices_of(A=paths["returns"].to_numpy().ravel() / 100), {"A": 100})
    found = book.stress(book.fit(model, sampler="ml", starts=2, **QUIET), 0.01)[VAR]
    np.testing.assert_allclose(found[["calm", "turbulent"]], Z * np.array([0.5, 2]), rtol=0.08)


def test_the_bounds_narrow_with_more_days():
    widths = []
    for days in (150, 2000):
        book = bm.Portfolio(related().iloc[-days:], {"A": 100, "B": -60})
        fit = book.fit(bm.MSGARCH(1, priors="weak"), sampler="importance", **QUIET)
        row = book.risk(fit, 0.01).loc["total"]
        assert row[f"{VAR}_lower"] < row[VAR] < row[f"{VAR}_upper"]
        widths.append(row[f"{VAR}_upper"] / row[f"{VAR}_lower"] - 1)
    # The volatility of n normal days has a standard error of 1 / sqrt(2 n).
    assert 1 < widths[0] / (2 * 1.645 / 300**0.5) < 3
    assert widths[0] > 1.5 * widths[1]


@pytest.mark.parametrize("hours", [6, 14])
def test_markets_that_close_apart_make_up_their_gap(hours):
    rng = np.random.default_rng(0)
    world = rng.normal(0, 0.01 / 24**0.5, (2000, 24)).cumsum().reshape(-1, 24)
    own = rng.normal(0, 0.004, (2000, 2)).cumsum(axis=0)
    prices = pd.DataFrame(np.exp(world[:, [23, 23 - hours]] + own), DAYS, ["WEST", "EAST"])
    hedge, both = (bm.Portfolio(prices, {"WEST": 1, "EAST": x}) for x in (-1, 1))
    fit = plain_fit(hedge)
    assert fit.summary()["closes_early"].to_dict() == {"EAST": True, "WEST": False}
    gap = hours / 24 * 0.01**2
    for book, variance in ((hedge, 20 * 0.004**2 + 2 * gap), (both, 20 * 0.004**2 + 0.004 - gap)):
        spread = book.simulate(fit, 10)["profit"].sum("position").std().item()
        assert spread == pytest.approx(variance**0.5, rel=0.12)
    # What the West has done since the East's close is what the East does next.
    prices.iloc[-1, 0] *= 0.96
    book = bm.Portfolio(prices, {"WEST": 0, "EAST": 1})
    assert book.simulate(plain_fit(book))["returns"].sel(series="EAST").mean() < -0.5


@pytest.mark.parametrize("kind", ["weekly", "repeated", "young", "holidays", "thrice", "lately"])
def test_a_series_with_few_prices_has_the_right_risk_and_costs_the_other_nothing(kind):
    prices = related()
    lacking = {
        "young": np.arange(2000) < 1945,
        "holidays": np.arange(2000) % 13 == 0,
        "thrice": DAYS.day_of_week % 2 == 1,
        "lately": (DAYS.day_of_week != 4) & (np.arange(2000) > 1900),
    }.get(kind, DAYS.day_of_week != 4)
    prices.loc[lacking, "B"] = np.nan
    prices = prices.ffill() if kind == "repeated" else prices
    hedge, both = (bm.Portfolio(prices, {"A": 100, "B": x}) for x in (-100, 100))
    fit = plain_fit(hedge)
    assert len(fit.series["A"].returns) == 1999
    for days in (1, 10):
        assert total(hedge, fit, days) == pytest.approx(Z * (0.4 * days) ** 0.5, rel=0.2)
        assert total(both, fit, days) == pytest.approx(Z * (3.6 * days) ** 0.5, rel=0.1)
    assert both.worst()["start"].min() < DAYS[1000]


@pytest.mark.parametrize(
    ("first", "second", "most"),
    [
        (slice(-40, None), slice(-50, None), 0.1),
        (slice(-50, None), slice(-40, None), 0.1),
        (slice(1, None, 5), slice(4, None, 5), 0.9),
    ],
)
def test_followers_keep_their_ties_to_each_other(first, second, most):
    """Weekly prices that are two days apart show a correlation of only 0.72, so 0.75 is left."""
    other = related(1)["B"]
    prices = {"A": related()["A"], "B": other.iloc[first], "C": other.iloc[second]}
    hedge, both = (bm.Portfolio(prices, {"A": 0, "B": 100, "C": x}) for x in (-100, 100))
    fit = plain_fit(hedge)
    assert total(hedge, fit) < most * Z  # and 1.4 times if they were independent
    assert total(both, fit) == pytest.approx(2 * Z, rel=0.25)


def test_a_deposit_and_new_cash_add_no_risk():
    prices = related().assign(deposit=1.04 ** (np.arange(2000) / 260))
    book = bm.Portfolio(prices, {"A": 100, "deposit": 100})
    fit = plain_fit(book)
    assert total(book, fit) == pytest.approx(Z, rel=0.05)
    table = book.trade(fit, {"A": -50, "cash": 50}, 0.01)
    assert table.loc["after"].tolist()[:2] == [200, pytest.approx(Z / 2, rel=0.05)]


def test_a_stress_leaves_the_rest_as_it_is():
    prices = related().assign(C=related(1)["A"] ** 0.3 * related()["A"])
    book = bm.Portfolio(prices, {"A": 100, "B": -100, "C": 0})
    found = book.stress(plain_fit(book), 0.01)[VAR]
    np.testing.assert_allclose(found, found["forecast"], rtol=0.04)


def shut_at_christmas(end):
    """A is shut on 25 December, as New York is. B trades on every weekday."""
    days = pd.bdate_range(end=end, periods=2000)
    prices = related().set_axis(days)
    sessions = bm.Portfolio(prices, {"A": 1}, calendar="XNYS").returns.index
    return {"A": prices["A"][sessions], "B": prices["B"], "C": related(1)["B"].set_axis(days)}


def test_a_books_next_day_is_one_on_which_it_trades():
    prices = shut_at_christmas("2023-12-22")
    book = bm.Portfolio(prices, {"A": 100, "B": 100, "C": 100})
    fit = plain_fit(book)
    assert book.risk(fit).loc["A", f"standalone_{VAR}"] == 0
    assert total(bm.Portfolio(prices, {"A": 100}), fit) == pytest.approx(Z, rel=0.05)
    two_days = book.simulate(fit, 2)["returns"].to_pandas()
    assert two_days.corr().loc["A", "B"] == pytest.approx(0.8, abs=0.05)


def test_a_market_that_was_shut_makes_up_what_it_missed():
    prices = shut_at_christmas("2023-12-25")
    prices["B"].iloc[-1] = prices["B"].iloc[-2] * 0.97
    prices["C"] = prices["B"] * prices["C"] ** 0.3
    with pytest.warns(bm.DataWarning, match="A has no price after"):
        book = bm.Portfolio(prices, {"A": 100, "B": 100, "C": 100})
    assert book.simulate(plain_fit(book))["returns"].sel(series="A").mean() == pytest.approx(
        -2.4, rel=0.2
    )


def test_a_young_listing_may_close_early():
    market, own = np.random.default_rng(0).normal(0, [[0.01], [0.004]], (2, 2000))
    prices = prices_of(WEST=market, EAST=np.roll(market, 1) + own)
    prices.iloc[:-50, 1] = np.nan
    book = bm.Portfolio(prices, {"WEST": 1, "EAST": 1})
    found = book.simulate(plain_fit(book), 10)["returns"].to_pandas()
    assert found.corr().iloc[0, 1] == pytest.approx(0.9 / (0.9 + 0.16) ** 0.5, abs=0.06)
    assert found["EAST"].mean() == pytest.approx(100 * market[-1], abs=0.3)


def test_a_twin_does_not_hide_earnings():
    dates = DAYS.append(pd.DatetimeIndex(["2023-12-18"]))[::-63]
    events = pd.DataFrame({"name": "B", "date": dates, "time": "before"})
    logs = np.log(related()["B"]).diff().fillna(0)
    logs[dates[1:]] *= 3
    prices = np.exp(logs.cumsum())
    book = bm.Portfolio({"A": prices, "B": prices}, {"A": 50, "B": 50})
    plain = book.fit(AUTO, **QUIET)
    for fit in (book.fit(AUTO, events=events, **QUIET), plain.update(book, events=events)):
        assert total(book, fit) > 2 * total(book, plain)


def test_a_young_listing_reports_its_first_earnings():
    prices = related()
    prices.iloc[:-30, 1] = np.nan
    events = pd.DataFrame({"name": ["B"], "date": ["2023-12-18"], "time": ["before"]})
    book = bm.Portfolio(prices, {"A": 1, "B": 100})
    quiet, reporting = (total(book, book.fit(AUTO, events=x, **QUIET)) for x in (None, events))
    assert reporting > 1.3 * quiet
    prices.iloc[:-8, 1] = np.nan
    with pytest.raises(bm.InputError, match="B has 7 returns"):
        bm.Portfolio(prices, {"A": 1, "B": 100}).fit(AUTO)


def test_a_hedge_between_twins_keeps_its_small_risk():
    bars = BARS
    noise = np.random.default_rng(0).normal(0, 0.0005, len(bars))
    prices = {"index": bars, "fund": bars["close"] * np.exp(noise.cumsum())}
    book = bm.Portfolio(prices, {"index": -100, "fund": 100})
    fit = book.fit(AUTO, **QUIET)
    assert fit.summary().loc["fund", "follows"] == "index"
    assert Z * 0.05 < total(book, fit) < 2 * Z * 0.05  # in a wild market, where it is 6 for each


def test_a_weekend_counts_towards_monday():
    every = pd.date_range(DAYS[0], DAYS[-1])  # which ends on a Friday
    coin = pd.Series(np.exp(np.random.default_rng(1).normal(0, 0.02, len(every)).cumsum()), every)
    book = bm.Portfolio({"A": related()["A"], "coin": coin}, {"A": 100, "coin": 100})
    fit = plain_fit(book)
    for days, of_coin in ((1, 3), (5, 7)):
        found = book.simulate(fit, days)["returns"].std("path")
        np.testing.assert_allclose(found, [days**0.5, 2 * of_coin**0.5], rtol=0.06)
    # A Saturday that is known already is part of Monday's move.
    coin[every[-1] + pd.Timedelta(days=1)] = 0.95 * coin.iloc[-1]
    book = bm.Portfolio({"A": related()["A"], "coin": coin}, book.values)
    found = book.simulate(plain_fit(book))["returns"].sel(series="coin")
    np.testing.assert_allclose([found.mean(), found.std()], [-5.13, 2 * 2**0.5], rtol=0.07)


def test_an_exchange_rate_is_a_series_of_its_own():
    prices = related().rename(columns={"B": "EURUSD"}) / 100
    values = {"A": 100, "EUR": -100}
    book = bm.Portfolio(prices, values, currency="USD", currencies={"A": "EUR"})
    fit = plain_fit(book)
    table = book.risk(fit, 0.01)
    assert list(fit.series) == ["A", "EURUSD"]
    assert table.loc["total", VAR] == pytest.approx(Z, rel=0.07)  # the cash hedges the euro
    assert table.loc["A", f"standalone_{VAR}"] == pytest.approx(Z * 3.6**0.5, rel=0.07)
    inverse = prices.assign(EURUSD=1 / prices["EURUSD"]).rename(columns={"EURUSD": "USDEUR"})
    assert total(book, fit.update(inverse)) == pytest.approx(table.loc["total", VAR], rel=0.02)
    assert list(book.risk(fit, by="currency").index) == ["EUR", "total"]


def test_a_book_may_have_more_positions_than_days():
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.01, (70, 1)) + rng.normal(0, 0.01, (70, 80))
    book = bm.Portfolio(
        prices_of(**{f"P{n}": x for n, x in enumerate(logs.T)}),
        {f"P{n}": (-1) ** n for n in range(80)},
    )
    fit = book.fit(AUTO, **QUIET)
    assert total(book, fit) == pytest.approx(Z * 0.01 * 80**0.5, rel=0.3)
    assert np.linalg.eigvalsh(book.covariance(fit)).min() > 0


@pytest.mark.parametrize("is_own", [True, False])
def test_earnings_are_a_series_own_and_a_general_event_is_not(is_own):
    days = DAYS.append(pd.DatetimeIndex(["2023-12-18"]))[::-40][::-1]
    prices = related()
    logs = np.log(prices).diff().fillna(0)
    if is_own:
        logs.loc[days[:-1], "A"] += np.random.default_rng(2).normal(0, 0.01 * 8**0.5, len(days) - 1)
        events = pd.DataFrame({"name": "A", "date": days, "time": "before", "kind": "news"})
    else:
        logs.loc[days[:-1]] *= 3
        events = pd.DataFrame({"date": days, "time": "before", "kind": "news"})
    book = bm.Portfolio(np.exp(logs.cumsum()), {"A": 1, "B": 1})
    model = bm.MSGARCH(1, "arch", "normal", scheduled="news")
    fit = book.fit(model, events=events, sampler="ml", starts=1, **QUIET)
    found = np.corrcoef(book.simulate(fit)["returns"].T)[0, 1]
    assert found == pytest.approx(0.8 / 3 if is_own else 0.8, abs=0.07)
    # A name that is not held is fitted with the same calendar.
    other = bm.Portfolio(np.exp(logs.cumsum()), {"B": 1})
    own = other.fit(model, events=events, sampler="ml", starts=1, **QUIET)
    after = other.trade(own, {"A": 1}, 0.01).loc["after", VAR]
    assert after == pytest.approx(total(book, fit), rel=0.05)
