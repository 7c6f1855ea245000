"""What a line of holdings means: its unit, its side, its table, its name and its currency."""

import re

import numpy as np
import pandas as pd
import pytest
from user import main

import bayes_msgarch as bm

DAYS = pd.bdate_range("2019-01-01", periods=300, name="Date")
LAST = {"ALDR": 45, "BRCH": 20, "NOTE32": 97.5, "AGG": 98, "VOD.L": 243, "NPN.JO": 350_000}
LAST |= {"BRK-B": 310, "WFC": 50, "GOVT": 4.2, "TREE": 250, "GBPUSD": 1.25, "USDZAR": 17.5}


def walks(lasts, size=0.004):
    logs = np.random.default_rng(0).normal(0, size, (len(DAYS), len(lasts))).cumsum(axis=0)
    return pd.DataFrame(np.exp(logs - logs[-1]) * list(lasts.values()), DAYS, list(lasts))


PRICES = walks(LAST)
BOND = {"NOTE32": 9750}
SHORT = {"ALDR": 4500, "BRCH": -1200}


@pytest.fixture
def read(tmp_path):
    def read(text, currency="USD", **options):
        (tmp_path / "held.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return bm.Portfolio(PRICES, positions=tmp_path / "held.csv", currency=currency, **options)

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        # Units
        ("Symbol,Asset Class,Quantity,Price|NOTE32,Bond,10000,97.50%", BOND),
        ("Symbol,Face Value,Price|NOTE32,10000,97.5", BOND),
        ("Symbol,Quantity,Price (%)|NOTE32,10000,97.5", BOND),
        ("Symbol,Quantity,Price,Price Unit|NOTE32,10000,97.5,%", BOND),
        ("Symbol,Quantity,Coupon|NOTE32,10000,4.25|ALDR,100,", BOND | {"ALDR": 4500}),
        ("Symbol,Nominal,Weight|NOTE32,10000,68.4%|ALDR,100,31.6%", BOND | {"ALDR": 4500}),
        ("Symbol,Name,Asset Class,Quantity|AGG,Core Bond ETF,Fixed Income,10000", {"AGG": 980_000}),
        ("Symbol,Quantity,Price,Currency|VOD.L,1000,2.43,GBP", {"VOD.L": 3037.5}),
        ("Symbol,Quantity,Price,Currency|VOD LN,1000,243,GBX", {"VOD LN": 3037.5}),
        ("Symbol,Quantity,Price|VOD,1000,243p", {"VOD": 3037.5}),
        ("Symbol,Quantity,Price (p)|VOD,1000,243", {"VOD": 3037.5}),
        ("Symbol,Quantity,Price,Currency|NPN.JO,10,3500,ZAR", {"NPN.JO": 2000}),
        ("Symbol,Quantity (000s)|ALDR,2", {"ALDR": 90_000}),
        ("Symbol,Quantity,Unit|ALDR,2,thousands|BRCH,100,shares", {"ALDR": 90_000, "BRCH": 2000}),
        ("Holdings (in USD thousands)||Symbol,Value|ALDR,90", {"ALDR": 90_000}),
        ("Symbol,Value|,USD 000|ALDR,4.5", {"ALDR": 4500}),
        ("Symbol,Value|ALDR,4.5||All amounts in thousands of USD", {"ALDR": 4500}),
        ("Symbol,Value,Shares|ALDR,4.5,100|BRCH,-1.2,-60", SHORT),
        ("All values in GBP|Symbol,Value|ALDR,3600", {"ALDR": 4500}),
        ("Fund,Units,Unit Value|ALDR,100,45|BRCH,-60,20", SHORT),
        ("Symbol,Shares,Amount Invested|ALDR,100,3000", {"ALDR": 4500}),
        ("Symbol,Shares,Avg Coupon,Maturity|AGG,10000,3.5,7.5", {"AGG": 980_000}),
        ("Symbol,Weight (bps)|ALDR,6000", {"ALDR": 0.6}),
        ('Symbol,Value|ALDR," $ 4,500.00 "|BRCH," $ (1,200.00)"', SHORT),
        # What is not held
        ("Symbol,Quantity,Status|ALDR,100,Open|BRCH,60,Closed", {"ALDR": 4500}),
        ("Symbol,Quantity,Date Sold|ALDR,100,|BRCH,60,2019-06-14", {"ALDR": 4500}),
        ("Symbol,Side,Status,Qty|ALDR,Buy,Filled,100|ALDR,Buy,Cancelled,500", {"ALDR": 4500}),
        ("Symbol,Side,Quantity,Filled|ALDR,Buy,500,100", {"ALDR": 4500}),
        (
            "Open|Symbol,Shares|ALDR,100||Closed positions|Symbol,Shares|ALDR,3|BRCH,1",
            {"ALDR": 4500},
        ),
        ("Account,Symbol,Shares|IRA,ALDR,60|Main,ALDR,40|Total,ALDR,100", {"ALDR": 4500}),
        # Trades and sides
        ("Symbol,Short?,Quantity|ALDR,No,100|BRCH,Yes,60", SHORT),
        ("Symbol,Direction,Quantity|ALDR,1,100|BRCH,-1,60", SHORT),
        ("Symbol,Long Quantity,Short Quantity|ALDR,100,0|BRCH,0,60", SHORT),
        ("Issuer,Value,Shares,Type|ALDR,4500,100,SH", {"ALDR": 4500}),
        ("Symbol,Action,Quantity|ALDR,Buy,90|ALDR,Dividend Reinvestment,10", {"ALDR": 4500}),
        ("Trade Date,Symbol,Side,Qty|2019-03-01,ALDR,B,100|2019-06-03,ALDR,S,60", {"ALDR": 1800}),
        ("Symbol,Type,Quantity|ALDR,BUY,100|ALDR,SELL,60|ALDR,DIVIDEND,40", {"ALDR": 1800}),
        (
            "Datum;Typ;Wertpapier;Stück|15.03.2019;Kauf;ALDR;100|14.06.2019;Verkauf;ALDR;60",
            {"ALDR": 1800},
        ),
        ("Date,Symbol,Quantity,Fee|2019-03-15,ALDR,100,1|2019-06-14,ALDR,-60,1", {"ALDR": 1800}),
        ("Product,Quantity,Price,Value|ALDR,100,44,-4400|ALDR,-60,46,2760", {"ALDR": 1800}),
        ("Symbol,Quantity,Rating|ALDR,100,Buy|BRCH,60,Sell", {"ALDR": 4500, "BRCH": 1200}),
        ("Symbol,Quantity|Longs|ALDR,100|Shorts|BRCH,60", SHORT),
        ("Long|Symbol,Quantity|ALDR,100||Short positions|Symbol,Quantity|BRCH,60", SHORT),
        # Cash
        ("Name,Ticker,Shares|Alder,ALDR,100|US DOLLAR,-,500", {"ALDR": 4500, "US DOLLAR": 500}),
        ("Ticker,Shares,Price|ALDR,100,45|XTSLA,500,1.00", {"ALDR": 4500, "XTSLA": 500}),
        (
            "Fund,Company,Ticker,Shares,Value|TREE,Alder,ALDR,1,45|TREE,TRSY,,9,9",
            {"ALDR": 45, "TRSY": 9},
        ),
        # Columns
        ("FundTicker,HoldingsTicker,Shares|TREE,ALDR,100|TREE,BRCH,-60", SHORT),
        ("Ticker,Shares/Par Value,MarketValue,Weight|ALDR,100,4500,100", {"ALDR": 4500}),
        ("Symbol,x,y,Weight|ALDR,100,4500,136%|BRCH,-60,-1200,-36%", SHORT),
        (",,Market,Unrealised|Symbol,Quantity,Value,Value|ALDR,100,4500,12", {"ALDR": 4500}),
        # Tables
        ("Report,,|,,|Symbol,Quantity,Value|ALDR,100,4500", {"ALDR": 4500}),
        ("Account,Main|Date,2020-02-24||Symbol,Quantity|ALDR,100|BRCH,-60", SHORT),
        ("One|Symbol,Value|ALDR,40|Total,40||Two|Symbol,Value|ALDR,5|Total,5", {"ALDR": 45}),
        ("Symbol,Shares,Value|ALDR,1,45||Account,7|Symbol,Shares,Value|ALDR,1,45", {"ALDR": 90}),
        ("Symbol,Quantity,Value|ALDR,100,4500||Sector,Weight|Tech,69|Oil,31", {"ALDR": 4500}),
        ("Symbol,Value|ALDR,45||Symbol,Nominal,Value|NOTE32,10000,9750", {"ALDR": 45} | BOND),
        (
            "Symbol,Shares|ALDR,1||Trade Date,Type,Symbol,Shares|2019-03-15,Buy,ALDR,5|"
            "2019-04-15,Sell,ALDR,4",
            {"ALDR": 45},
        ),
        # Names
        ("Symbol,Shares|BRK.B,1|NYSE:ALDR,1", {"BRK.B": 310, "NYSE:ALDR": 45}),
        ("Symbol,Shares|BRKB,1|BRCH US Equity,1", {"BRKB": 310, "BRCH US Equity": 20}),
    ],
)
def test_what_the_file_shows_is_taken(read, text, expected):
    assert read(text).values.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("Symbol,Class,Quantity|NOTE32,Fixed Income,10000", [9750, 975_000]),
        ("Symbol,Quantity,Price|ALDR,100,450", [45_000, 4500]),
        ("Symbol,Quantity,View|ALDR,100,Sell", [-4500, 4500]),
        ("Symbol,Quantity,Cap|ALDR,100,L|BRCH,60,S", [3300, 5700]),
        ("Coin,Amount,Price|ALDR,2,45", [2, 90]),
        ("Date,Symbol,Shares,Cost|2019-03-15,ALDR,2,80|2019-06-14,ALDR,1,41", [45, 135]),
        ("Symbol,Quantity,Unit|ALDR,2,lots", [90]),
        ("Symbol,Value,Duration|GOVT,1000,8.1", [1000]),
        ("Date,Symbol,Action,Quantity|2019-03-15,ALDR,Buy,1|2019-06-14,ALDR,Sell,3", [-90]),
        ("Data,Operacja,Ticker,Quantity|2019-03-15,Kupno,ALDR,5|2019-06-14,Sprzedaż,ALDR,1", [45]),
    ],
)
def test_each_option_that_a_refusal_names_gives_its_reading(read, text, readings):
    with pytest.raises(bm.InputError) as refusal:
        read(text)
    options = re.findall(r"columns=\{\"(\w+)\": '?([^'}]+)'?\}", str(refusal.value))
    found = [read(text, columns={x: None if y == "None" else y}).values.sum() for x, y in options]
    assert found == pytest.approx(readings)


def test_pence_that_nothing_confirms_are_asked_about(read):
    text = "Symbol,Quantity|VOD.L,1000"
    with pytest.raises(bm.InputError, match=r"2,430.00 if its price is in pence, or else 243,000"):
        read(text, "GBP")
    assert read(text, "GBP", currencies={"VOD.L": "GBp"}).values.sum() == pytest.approx(2430)
    assert read(text, "GBP", columns={"quantity": "Quantity"}).values.sum() == pytest.approx(
        243_000
    )


def test_a_unit_that_the_values_show_holds_for_later_trades(read):
    book = read("Symbol,Quantity,Price,Value|NOTE32,10000,97.5,9750|ALDR,100,45,4500")
    fit = book.fit(bm.MSGARCH(1, "garch", "normal"), sampler="ml", starts=1, random_seed=1)
    assert book.trade(fit, quantities={"NOTE32": 1000}).equals(book.trade(fit, {"NOTE32": 975.0}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("30 Apr 2019|Symbol,Shares|ALDR,1||31 May 2019|Symbol,Shares|ALDR,2", "on two days"),
        ("Symbol,Shares,Value|ALDR,100,0|BRCH,1,20", "a value of 0"),
        ("Symbol,Shares|WFC-L,1", "no prices for 'WFC-L'"),
        ("Symbol,Shares|ALDR,1|ALDR.L,1", "would both take the prices of 'ALDR'"),
        ("ETF,Symbol,Shares|TREE,XXXX,1|TREE,YYYY,1", "no prices for 'XXXX'"),
        ("Date,Symbol,Action,Quantity|2019-03-15,ALDR,Buy,1|2019-06-14,ALDR,Split,1", "'Split'"),
        ("Symbol,Value|ALDR,45||Ticker,Shares,Value|ALDR,2,90", "may add to the positions"),
    ],
)
def test_what_could_be_another_book_is_refused(read, text, message):
    with pytest.raises(bm.InputError, match=message):
        read(text, columns={"quantity": "Shares"} if "ALDR.L" in text else None)


def test_one_workbook_has_the_prices_and_two_books(tmp_path):
    path = tmp_path / "all.xlsx"
    with pd.ExcelWriter(path) as book:
        PRICES.to_excel(book, sheet_name="Prices")
        for sheet, count in {"Now": 1, "Then": 2}.items():
            pd.DataFrame({"Symbol": ["ALDR"], "Shares": count}).to_excel(book, sheet_name=sheet)
    with pytest.raises(bm.InputError, match="sheet='Now' or 'Then'"):
        bm.Portfolio(path, positions=path)
    assert bm.Portfolio(path, positions=path, sheet="Then").values.sum() == pytest.approx(90)


def test_a_desk_states_losses_in_the_unit_that_the_holdings_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES[["NOTE32", "VOD.L"]].to_csv("prices.csv")
    bm.Panel("prices.csv").fit(bm.MSGARCH(1), sampler="ml", folder="fits", progressbar=False)
    (tmp_path / "held.csv").write_text("Symbol,Held,Price\nNOTE32,10000,97.5%\nVOD,1000,2.43\n")
    main(
        [
            "update",
            "fits",
            "prices.csv",
            "--positions",
            "held.csv",
            "--columns",
            "quantity=Held",
            "--end",
            str(DAYS[-1].date()),
            "-o",
            "a.csv",
        ]
    )
    assert pd.read_csv("a.csv").groupby("fit")["amount"].first().tolist() == pytest.approx(
        [9750, 2430, 9750 + 2430]
    )


CENTRAL_BANK = {"USD": 1.08, "JPY": 130, "GBP": 0.85, "CHF": 0.97, "SEK": 10.5}


def rate(rates, own, currency):
    options = {"currency": currency, "currencies": {"ALDR": own}, "exchange_rates": walks(rates)}
    return bm.Portfolio(PRICES, quantities={"ALDR": 1}, **options).values["ALDR"] / 45


@pytest.mark.parametrize(
    ("rates", "own", "currency", "expected"),
    [
        (CENTRAL_BANK, "JPY", "EUR", 1 / 130),
        (CENTRAL_BANK, "USD", "EUR", 1 / 1.08),
        (CENTRAL_BANK, "CHF", "EUR", 1 / 0.97),
        (CENTRAL_BANK, "EUR", "USD", 1.08),
        (CENTRAL_BANK, "JPY", "GBP", 0.85 / 130),
        ({"EUR": 1.1}, "EUR", "USD", 1.1),
        ({"GBP": 0.79}, "GBP", "USD", 1 / 0.79),
        ({"USD": 10.5, "EUR": 11.3}, "USD", "SEK", 10.5),
        ({"JPYCHF": 0.6}, "JPY", "CHF", 0.006),
        ({"JPY=X": 150}, "JPY", "USD", 1 / 150),
        ({"JPY/USD": 150}, "JPY", "USD", 1 / 150),
    ],
)
def test_a_rate_is_the_way_round_that_its_size_shows(rates, own, currency, expected):
    assert rate(rates, own, currency) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rates", "own", "currency"),
    [
        ({"USD": 1.08}, "USD", "EUR"),
        ({"EUR": 1.1, "JPY": 150}, "EUR", "USD"),
        ({"JPY": 0.6}, "JPY", "CHF"),
    ],
)
def test_a_rate_that_could_be_either_is_refused(rates, own, currency):
    with pytest.raises(bm.InputError, match=f"other way round.*{own}{currency}.*{currency}{own}"):
        rate(rates, own, currency)


@pytest.mark.parametrize(("unit", "holds"), [(1, None), (100, None), (100, "simple_returns")])
def test_a_table_of_returns_gives_the_book_of_its_prices(unit, holds):
    prices = walks({"A": 50, "B": 80, "CASHLIKE": 1}, 0.012).assign(
        CASHLIKE=np.cumprod(np.linspace(1.0001, 1.0002, 300))
    )
    returns = unit * (prices.pct_change() if holds else np.log(prices).diff())
    values = {"A": 1000, "B": -500, "CASHLIKE": 9000}
    book = bm.Portfolio(returns, values, holds=holds)
    pd.testing.assert_series_equal(
        book.profits, bm.Portfolio(prices, values).profits, check_freq=False
    )
    with pytest.raises(bm.InputError, match="its price is not known"):
        bm.Portfolio(returns, quantities=values)


def test_wild_returns_need_their_unit_and_their_kind():
    returns = walks({"A": 1, "B": 1}, 0.1).pct_change()
    with pytest.raises(bm.InputError, match="units='percent' or 'decimal'"):
        bm.Portfolio(returns, {"A": 100})
    with pytest.raises(bm.InputError, match="holds='simple_returns' or 'log_returns'"):
        bm.Portfolio(returns, {"A": 100}, units="decimal")
    book = bm.Portfolio(returns, {"A": 100}, units="decimal", holds="simple_returns")
    np.testing.assert_allclose(book.profits, 100 * returns["A"][1:])
