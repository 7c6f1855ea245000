"""Options, futures, forwards and bonds, against QuantLib and against sums made by hand."""

import io

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import bayes_msgarch as bm

DAYS = pd.bdate_range(end="2021-06-30", periods=700, name="date")  # which is a Wednesday
LAST = {"ALDR": 50.0, "IDX": 4000.0, "VIX": 20.0, "EURUSD": 1.2, "GBPUSD": 1.4}
OPTION = "name,type,underlying,quantity,multiplier,strike,expiry,volatility"
VAR = "value_at_risk"


def market():
    rng = np.random.default_rng(0)
    noise = rng.standard_t(7, (len(DAYS), 7))
    variance = 1.0
    for day in noise:  # the index grows wilder after a fall
        day[1] *= np.sqrt(variance / 1.4)
        variance = 0.03 + (0.02 + 0.16 * (day[1] < 0)) * day[1] ** 2 + 0.87 * variance
    moves = noise[:, :5] * [1.0, 1, 2.5, 0.4, 0.4] + np.outer(noise[:, 1], [0.8, 0, -4, 0, 0])
    logs = moves.cumsum(axis=0) / 100
    prices = pd.DataFrame(np.exp(logs - logs[-1]) * list(LAST.values()), DAYS, list(LAST))
    yields = (0.04 * noise[:, 5:]).cumsum(axis=0)
    prices["DE10Y"] = yields[:, 0] - np.median(yields[:, 0])  # on both sides of zero
    prices["Credit spread bp"] = 100 * (yields[:, 1] - yields[:, 1].min() + 0.5)
    return prices


PRICES = market()


def read(text, prices=PRICES, **options):
    table = pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)
    return bm.Portfolio(prices, positions=table, **{"currency": "USD"} | options)


def fitted(book, **options):
    return book.fit(bm.AutoGARCH(1), random_seed=1, progressbar=False, **options)


@pytest.fixture(scope="module")
def fit():
    return fitted(read(f"{OPTION}|a,call,IDX,1,1,4000,2021-09-17,VIX|ALDR,stock,,1,,,,"))


def quantlib(right, spot, strike, day, expiry, volatility, rate=0.0, dividend=0.0):
    today, end = (ql.Date(x.day, x.month, x.year) for x in map(pd.Timestamp, (day, expiry)))
    ql.Settings.instance().evaluationDate = today
    count = ql.Actual365Fixed()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (dividend, rate)
    )
    flat = ql.BlackConstantVol(today, ql.NullCalendar(), float(volatility), count)
    quote = ql.QuoteHandle(ql.SimpleQuote(float(spot)))
    process = ql.BlackScholesMertonProcess(quote, *curves, ql.BlackVolTermStructureHandle(flat))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(end))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return option


def test_prices_deltas_and_implied_volatilities_agree_with_quantlib():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "name": [f"option {n}" for n in range(60)],
            "type": ["call", "put"] * 30,
            "underlying": "ALDR",
            "quantity": 1,
            "multiplier": 100,
            "strike": rng.uniform(40, 62, 60).round(1),
            "expiry": DAYS[-1] + pd.to_timedelta(rng.integers(20, 700, 60), "D"),
            "volatility": rng.uniform(0.2, 0.8, 60),
            "interest rate": rng.uniform(-0.01, 0.06, 60),
            "dividend yield": rng.uniform(0, 0.04, 60),
        }
    )
    theirs = [quantlib(x[1], 50, x[5], DAYS[-1], *x[6:]) for x in table.to_numpy()]
    prices = np.array([x.NPV() for x in theirs])
    by_price = table.drop(columns="volatility").assign(price=prices)
    books = [bm.Portfolio(PRICES, positions=x) for x in (table, by_price)]
    for book in books:
        np.testing.assert_allclose(book.values, 100 * prices, atol=1e-4)
        exposures = book.risk(fitted(book))["exposure"].iloc[:-1]
        np.testing.assert_allclose(exposures, [5000 * x.delta() for x in theirs], atol=1e-2)
    np.testing.assert_allclose(books[0].profits, books[1].profits, atol=1e-2)


@pytest.mark.parametrize(("horizon", "day"), [(1, "2021-07-01"), (3, "2021-07-05")])
def test_each_scenario_is_revalued_in_full_with_the_time_that_passes(fit, horizon, day):
    book = read(f"{OPTION}|p,put,IDX,-2,10,3900,2021-07-30,VIX")
    found = book.simulate(fit, horizon, paths=200)
    spots = 4000 * np.exp(found["returns"].sel(series="IDX").to_numpy() / 100)
    volatilities = 0.2 / np.exp(found["returns"].sel(series="1/VIX").to_numpy() / 100)
    later = [
        quantlib("put", x, 3900, day, "2021-07-30", y).NPV()
        for x, y in zip(spots, volatilities, strict=True)
    ]
    now = quantlib("put", 4000, 3900, DAYS[-1], "2021-07-30", 0.2).NPV()
    np.testing.assert_allclose(found["profit"][:, 0], -20 * (np.array(later) - now), atol=0.05)
    assert np.corrcoef(spots, volatilities)[0, 1] < -0.6


@pytest.mark.parametrize("volatility", ["0.25", "VIX"])
@pytest.mark.parametrize("horizon", [1, 10])
def test_a_long_call_with_a_short_put_has_the_risk_of_the_forward(fit, volatility, horizon):
    terms = f"IDX,{{}},10,4100,2021-12-17,{volatility}"
    pair = read(f"{OPTION}|c,call,{terms.format(1)}|p,put,{terms.format(-1)}")
    forward = read("name,type,underlying,quantity,multiplier|f,forward,IDX,1,10")
    own, theirs = (x.risk(fit, 0.01, horizon).loc["total"] for x in (pair, forward))
    for name in ("exposure", VAR, "expected_shortfall"):
        assert own[name] == pytest.approx(theirs[name], rel=1e-4)
    np.testing.assert_allclose(pair.profits, forward.profits, atol=1e-3)


def test_a_bought_option_never_loses_more_than_its_value(fit):
    lines = [
        f"{right} {strike} {expiry},{right},ALDR,3,100,{strike},{expiry},0.3"
        for right in ("call", "put")
        for strike in (20, 49, 51, 150)
        for expiry in ("2021-07-01", "2021-07-07", "2022-06-17")
    ]
    book = read("|".join([OPTION, *lines]))
    losses = [-book.simulate(fit, x)["profit"].min("path").to_numpy() for x in (1, 10)]
    losses += [book.scenario({"ALDR": x}, fit)["loss"][book.values.index] for x in (-0.9, 3)]
    losses.append(book.replay("2020-01-02", "2021-01-04")["loss"][book.values.index])
    assert (np.max(losses, axis=0) <= book.values * (1 + 1e-6)).all()
    assert np.isfinite(book.returns).all()


def test_an_option_that_expires_within_the_horizon_ends_on_its_own_day(fit):
    book = read(f"{OPTION}|p,put,IDX,-1,10,4000,2021-07-02,0.2")
    two, ten = (book.risk(fit, 0.05, x).loc["total", VAR] for x in (2, 10))
    assert ten == pytest.approx(two, rel=0.06)
    replay = book.replay("2020-03-02", "2020-06-01").loc["total", "loss"]
    payoff = max(1 - PRICES["IDX"]["2020-03-04"] / PRICES["IDX"]["2020-03-02"], 0) * 40_000
    assert replay == pytest.approx(payoff + book.values["p"], abs=1e-3)
    index = PRICES["IDX"]
    settled = index.reindex(index.index + pd.Timedelta(days=2), method="bfill").to_numpy()
    worst = np.nanmax((1 - settled / index.to_numpy())[:-10]) * 40_000 + book.values["p"]
    assert book.worst(10)["loss"].iloc[0] == pytest.approx(worst)


def test_a_shock_and_a_replay_revalue_an_option_in_full(fit):
    book = read(f"{OPTION}|p,put,IDX,1,10,3800,2021-12-17,VIX")

    def value(spot, day, volatility):
        return 10 * quantlib("put", spot, 3800, day, "2021-12-17", volatility).NPV()

    now = value(4000, DAYS[-1], 0.2)
    found = book.scenario({"IDX": -0.1, "VIX": 0.5}).loc["p", "loss"]
    assert found == pytest.approx(now - value(3600, DAYS[-1], 0.3), abs=1e-3)
    # The volatility that is not named rises in a fall.
    assert book.scenario({"IDX": -0.1}, fit).loc["p", "loss"] < now - value(3600, DAYS[-1], 0.27)
    ratios = PRICES.loc["2020-04-01"] / PRICES.loc["2020-03-02"]
    later = value(4000 * ratios["IDX"], "2021-07-30", 0.2 * ratios["VIX"])
    assert book.replay("2020-03-02", "2020-04-01").loc["p", "loss"] == pytest.approx(now - later)
    with pytest.raises(bm.InputError, match="p follows from IDX and VIX"):
        book.scenario({"p": -0.5})


def test_without_a_series_the_volatility_follows_the_models_forecast(fit):
    book = read(f"{OPTION}|c,call,IDX,1,1,4000,2021-07-30,0.2")
    found = book.simulate(fit, paths=2000)
    returns = found["returns"].sel(series="IDX").to_numpy()
    today = fit.series["IDX"].forecast(0.01)["volatility"].item()
    for path in np.argsort(returns)[[20, 1000, -20]]:
        day = pd.Series([returns[path]], [pd.Timestamp("2021-07-01")], name="IDX")
        market = pd.DataFrame({"market": 1.0}, day.index)
        later = fit.series["IDX"].update(day, exogenous=market).forecast(0.01)["volatility"].item()
        expected = 0.2 * (later / today) ** (1 / np.sqrt(1.5))
        option = quantlib(
            "call", 4000 * np.exp(returns[path] / 100), 4000, day.index[0], "2021-07-30", expected
        )
        own = book.values["c"] + found["profit"][path].item()
        assert own == pytest.approx(option.NPV(), abs=0.06 * expected * option.vega())


def test_earnings_take_their_share_of_the_implied_volatility_with_them():
    reports = DAYS[::-63][1:].insert(0, pd.Timestamp("2021-07-01"))
    rng = np.random.default_rng(2)
    moves = rng.standard_normal(len(DAYS)) * np.where(DAYS.isin(reports), 6, 1) / 100
    prices = pd.DataFrame({"ALDR": 50 * np.exp(moves.cumsum() - moves.sum())}, DAYS)
    events = pd.DataFrame({"name": "ALDR", "date": reports, "time": "before the open"})
    terms = "ALDR,1,100,50,2021-07-16,0.35"
    book = read(f"{OPTION}|c,call,{terms}|p,put,{terms}", prices)
    share = [
        book.risk(fitted(book, events=x), 0.05).loc["total", VAR] / book.values.sum()
        for x in (events, None)
    ]
    assert share[0] > 0.3 > 0.15 > share[1]


def test_a_future_has_currency_risk_on_its_profit_only():
    book = read("name,type,quantity,multiplier,currency|IDX,future,2,25,EUR")
    expected = 50 * 4000 * PRICES["IDX"].pct_change() * 1.2 * (1 + PRICES["EURUSD"].pct_change())
    np.testing.assert_allclose(book.profits, expected.dropna())
    assert book.scenario({"EURUSD": 0.1, "IDX": 0.0}).loc["total", "loss"] == pytest.approx(
        0, abs=1
    )
    table = book.trade(fitted(book), quantities={"IDX": -2})
    assert table["value"].tolist() == [0, 0, 0]
    assert table.loc["after", VAR] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "legs"),
    [
        ("name,type,quantity,strike|EURUSD Sep,FX Forward,-1000,1.21", {"EUR": -1000, "USD": 1210}),
        ("name,type,underlying,quantity|Hedge,forward,EUR/USD,1000", {"EUR": 1000, "USD": -1200}),
        ("name,type,quantity,currency|Hedge,forward,-1000,EUR", {"EUR": -1000, "USD": 1200}),
        ("name,type,notional,market value|EURUSD,Forward,1000,15", {"EUR": 1000, "USD": -1185}),
        ("name,type,side,quantity,strike|GBPEUR,fwd,sell,100,1.17", {"GBP": -100, "EUR": 117}),
        ("name,type,quantity|Sell EUR buy USD,forward,1000", {"EUR": -1000, "USD": 1200}),
        ("name,quantity,forward rate|EURUSD,-1000,1.25", {"EUR": -1000, "USD": 1250}),
        ("name,type,quantity,rate|EURUSD,forward,-1000,1.25", {"EUR": -1000, "USD": 1250}),
        ("name,type,quantity|EUR,forward,-1000|USD,forward,1190", {"EUR": -1000, "USD": 1190}),
        (
            "name,type,value USD,currency|EURUSD 3M,forward,1200,EUR|EURUSD 3M,forward,-1195,USD",
            {"EUR": 1000, "USD": -1195},
        ),
    ],
)
def test_a_currency_forward_is_two_legs_of_cash(text, legs):
    book, cash = read(text), bm.Portfolio(PRICES, quantities=legs, currency="USD")
    np.testing.assert_allclose(book.values, cash.values)
    np.testing.assert_allclose(book.profits, cash.profits)


@pytest.mark.parametrize(
    "text",
    [
        "name,type,value,underlying,duration,convexity|Bund,bond,980000,DE10Y,8,75",
        "name,type,quantity,price,underlying,duration,convexity|Bund,bond,1000000,98,DE10Y,8,0.75",
        "name,market value,modified duration,convexity|DE10Y,980000,8,75",
    ],
)
def test_a_bond_moves_with_the_difference_in_its_yield(text):
    book, change = read(text), PRICES["DE10Y"].diff().dropna() / 100
    np.testing.assert_allclose(book.profits, 980_000 * (-8 * change + 37.5 * change**2), atol=1e-6)
    for shock in ("+100bp", 0.01):
        loss = book.scenario({"DE10Y": shock}).loc["total", "loss"]
        assert loss == pytest.approx(980_000 * (0.08 - 0.00375))
    assert book.scenario({"DE10Y": "+3000bp"}).loc["total", "loss"] > 400_000
    with pytest.raises(bm.InputError, match="basis points"):
        book.scenario({"DE10Y": 1.0})


def test_a_bond_may_have_a_yield_and_a_spread_in_another_currency():
    book = read(
        "name,value USD,currency,underlying,duration|Corp,1000,EUR,DE10Y + Credit spread bp,5"
    )
    change = (PRICES["DE10Y"] + PRICES["Credit spread bp"] / 100).diff() / 100
    expected = 1000 * ((1 - 5 * change) * (1 + PRICES["EURUSD"].pct_change()) - 1)
    np.testing.assert_allclose(book.profits, expected.dropna(), atol=1e-9)
    fit = fitted(book)
    assert book.risk(fit, 0.01).loc["total", VAR] == pytest.approx(
        -expected.quantile(0.01), rel=0.25
    )
    assert fit.update(PRICES).returns.equals(fit.returns)


def test_the_holdings_may_show_that_a_series_is_a_yield():
    prices = pd.DataFrame({"GOV": PRICES["DE10Y"] + 4})
    book = read("name,type,value,duration|GOV,bond,1000,7", prices)
    np.testing.assert_allclose(book.profits, -70 * prices["GOV"].diff().dropna(), atol=1e-9)


@pytest.mark.parametrize(
    "line",
    [
        "ALDR  210917C00052500,,,,,,",
        "-ALDR210917C52.5,Option,,,,,",
        "ALDR 17SEP21 52.5 C,OPT,,,,,",
        "ALDR 09/17/2021 52.50 C,,,,,,",
        "ALDR US 09/17/21 C52.5 Equity,,,,,,",
        "ALDR,Call,,52.5,17.09.2021,100,",
        "Overlay,Equity option,ALDR,52.5,17 Sep 2021,,C",
    ],
)
def test_an_option_is_read_from_its_symbol_or_from_columns(line):
    header = "Symbol,Type,Underlying,Strike,Expiration,Multiplier,Put/Call,Quantity,Price,Value"
    book = read(f"{header}|ALDR,Stock,,,,,,100,50,5000|{line},-3,1.8,-540")
    plain = read(
        "name,type,underlying,quantity,multiplier,strike,expiry,price|ALDR,stock,,100,,,,"
        "|x,call,ALDR,-3,100,52.5,2021-09-17,1.8"
    )
    assert book.values.tolist() == pytest.approx([5000, -540])
    np.testing.assert_allclose(book.profits, plain.profits)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name,type,value|ALDR,stock,5|IDX,Total return swap,0",
            r"IDX \(line 2\) cannot be valued",
        ),
        ("name,type,value|ALDR,warrant,5", "delta exposure instead"),
        (f"{OPTION}|b,barrier option,IDX,1,1,4000,2021-09-17,0.2", "cannot be valued"),
        ("name,type,underlying,value|Note,Phoenix,IDX,5", "cannot be valued"),
        (f"{OPTION}|c,call,SPY,1,1,400,2021-09-17,0.2", "c: There are no prices for 'SPY'"),
        (f"{OPTION}|c,call,IDX,1,,4000,2021-09-17,0.2", "multiplier"),
        (f"{OPTION}|c,call,IDX,1,1,40,2021-09-17,0.2", "one unit"),
        (f"{OPTION}|c,call,DE10Y,1,1,1,2021-09-17,0.2", "DE10Y"),
        ("name,quantity,price|ALDR210917C00040000,1,2", "worth at least 10"),
        ("name,value|DE10Y,1000", "duration"),
        ("name,type,quantity,currency|USDEUR,forward,-1000,EUR", "amount of USD, or of EUR"),
        ("name,type,quantity,multiplier,currency|EURUSD,future,1,125000,EUR", "price is in USD"),
        ("name,type,quantity,underlying,delta exposure|s,swap,-10,ALDR,500", "sign may be missing"),
        (f"{OPTION}|c,call,IDX,1,1,4000,Sep 2021,0.2", "Give the day"),
        ("name,type,value,underlying,duration|b,bond,5,VIX,4", "a price or a spread"),
        ("name,type,value|EURUSD,forward,15", "does not tell its size"),
    ],
)
def test_what_cannot_be_valued_is_refused_by_name(text, message):
    with pytest.raises(bm.InputError, match=message):
        read(text)


def test_a_delta_exposure_stands_in_for_anything_else():
    book = read("name,type,underlying,value,delta exposure|Note,convertible,ALDR,900,400")
    np.testing.assert_allclose(book.profits, 400 * PRICES["ALDR"].pct_change().dropna())
    assert book.risk(fitted(book)).loc["total", ["value", "exposure"]].tolist() == [900, 400]


def test_options_in_a_table_of_their_own_are_not_dropped(tmp_path):
    text = (
        "Symbol,Market value\nALDR,5000\n\nOptions\nSymbol,Contracts,Price\nALDR210917P50,2,2.5\n"
    )
    (tmp_path / "held.csv").write_text(text)
    book = bm.Portfolio(PRICES, positions=tmp_path / "held.csv")
    assert book.values.tolist() == pytest.approx([5000, 500])


def test_an_older_price_gives_the_volatility_of_its_own_day():
    day = DAYS[-6]
    spot, stock = PRICES.loc[day, ["IDX", "ALDR"]]
    price = quantlib("call", spot, 4000, day, "2021-09-17", 0.3).NPV()
    lines = f"IDX,1,{spot:.2f},|ALDR,1,{stock:.2f},|IDX210917C4000,1,{price:.6f},VIX"
    book = read(f"name,quantity,price,volatility|{lines}")
    today = quantlib("call", 4000, 4000, DAYS[-1], "2021-09-17", 0.3 * 20 / PRICES["VIX"][day])
    assert book.values.iloc[-1] == pytest.approx(100 * today.NPV(), rel=1e-6)
    assert f"The holdings are of {day:%Y-%m-%d}" in " ".join(book.notes)


def test_an_expired_option_is_settled_and_said_to_be():
    with pytest.warns(bm.DataWarning, match="expired on 2021-06-25"):
        book = read(f"{OPTION}|ALDR,stock,,1,,,,|p,put,IDX,1,1,5000,2021-06-25,0.2")
    assert book.values["p"] == pytest.approx(5000 - PRICES["IDX"]["2021-06-25"])
    np.testing.assert_allclose(book.profits, 50 * PRICES["ALDR"].pct_change().dropna())


def test_a_backtest_of_holdings_by_date_follows_each_option_as_it_ages():
    start, spots, volatilities = DAYS[-31], PRICES["IDX"], PRICES["VIX"] / 100
    lines = [
        f"{x:%Y-%m-%d},p,put,IDX,-1,1,{y},2021-07-30,VIX"
        for x, y in ((start, 4000), (DAYS[-11], 4200))
    ]
    book = read("|".join([f"date,{OPTION}", *lines]))
    found = book.backtest(bm.AutoGARCH(1), 30, random_seed=1, progressbar=False).forecasts

    def value(day, strike):
        return quantlib("put", spots[day], strike, day, "2021-07-30", volatilities[day]).NPV()

    strikes = [4000] * 20 + [4200] * 10
    days = list(zip(DAYS[-31:-1], DAYS[-30:], strikes, strict=True))
    expected = [(value(x, strike) - value(y, strike)) / spots[x] for x, y, strike in days]
    np.testing.assert_allclose(np.expm1(found["returns"] / 100), expected, atol=1e-8)
    assert found["violation"].sel(level=0.05).sum() <= 5


def test_a_backtest_of_options_is_calibrated_at_any_horizon():
    terms = "IDX,-1,1,4000,2021-07-30,0.2"
    book = read(f"{OPTION}|c,call,{terms}|p,put,{terms}")
    options = {"levels": 0.05, "horizon": [1, 3], "paths": 4000, "progressbar": False}
    found = book.backtest(bm.AutoGARCH(1), 300, random_seed=1, **options).forecasts
    rates = found["violation"].mean("time").to_numpy()
    assert ((rates > 0.015) & (rates < 0.1)).all()


@pytest.mark.parametrize("kind", ["Short Call", "written call", "Call options written"])
def test_a_word_makes_an_option_short(kind):
    header = "name,type,quantity,price,strike,expiry,multiplier"
    assert read(f"{header}|ALDR,{kind},10,2,52,2021-09-17,100").values.sum() == pytest.approx(-2000)


def test_contracts_and_cash_on_further_sheets_are_added(tmp_path):
    sheets = {
        "Equities": {"Symbol": "ALDR", "Quantity": 10, "Price": 50, "Market Value": 500},
        "Options": {"Symbol": "ALDR210917P50", "Quantity": 2, "Price": 2.5, "Market Value": 500},
        "Swaps": {"Name": "Index swap", "Underlying": "IDX", "Delta exposure": -700},
        "Cash": {"Currency": "USD", "Market Value": 900},
    }
    with pd.ExcelWriter(tmp_path / "held.xlsx", engine="openpyxl") as workbook:
        for name, row in sheets.items():
            pd.DataFrame([row]).to_excel(workbook, sheet_name=name, index=False)
    book = bm.Portfolio(PRICES, positions=tmp_path / "held.xlsx", currency="USD")
    assert book.values.tolist() == pytest.approx([500, 500, -700, 900])


def test_a_contract_under_a_shares_name_follows_its_own_underlying():
    future = read("name,type,quantity,multiplier,underlying|ALDR,future,-10,50,IDX")
    assert future.values.tolist() == [-2_000_000]
    bonds = read("name,type,value,underlying,duration|ALDR,bond,100,DE10Y,8|ALDR,bond,-100,DE10Y,2")
    np.testing.assert_allclose(bonds.profits, -6 * PRICES["DE10Y"].diff().dropna(), atol=1e-9)


@pytest.mark.parametrize("size", [1000, 100_000])
def test_a_bond_futures_multiplier_may_be_its_face_value(size):
    header = "name,type,quantity,price,multiplier,underlying,duration"
    assert read(f"{header}|ZN,future,2,120,{size},DE10Y,6").values.sum() == pytest.approx(240_000)


def test_holdings_by_date_take_an_options_later_price():
    days = [f"{x:%Y-%m-%d},ALDR210917C50,-1,{y}" for x, y in zip(DAYS[-3:], (3, 6, 5), strict=True)]
    book = read("|".join(["date,name,quantity,price", *days]))
    found = book.backtest(bm.EWMA(), 2).forecasts["returns"]
    gross = 100 * PRICES["ALDR"].iloc[-3:-1]
    np.testing.assert_allclose(gross * np.expm1(found / 100), [-300, 100], rtol=1e-6)


def test_a_fit_with_an_implied_volatility_is_saved_and_updated(fit, tmp_path):
    text = f"{OPTION}|a,call,IDX,1,1,4000,2021-09-17,VIX|ALDR,stock,,1,,,,"
    book = read(text)
    fitted(read(text, PRICES.iloc[:-3])).save(tmp_path / "fit.nc")
    expected = book.risk(fit, 0.01).loc["total", VAR]
    for newer in (book, PRICES):
        found = book.risk(bm.load(tmp_path / "fit.nc").update(newer), 0.01)
        assert found.loc["total", VAR] == pytest.approx(expected, rel=0.03)


def test_an_option_that_is_listed_with_no_quantity_can_be_traded(fit):
    lines = f"{OPTION}|IDX,stock,,10,,,,|p,put,IDX,{{}},10,4000,2021-09-17,VIX"
    after = read(lines.format(0)).trade(fit, quantities={"p": 1}).loc["after"]
    held = read(lines.format(1)).risk(fit).loc["total"]
    np.testing.assert_allclose(after, held[after.index], rtol=1e-5)
