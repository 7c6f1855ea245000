import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_msgarch as bm


@pytest.fixture
def prices():
    moves = 0.01 * np.random.default_rng(0).standard_normal((200, 4))
    dates = pd.bdate_range("2020-01-01", periods=200, name="date")
    table = pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), dates, ["A", "B", "007", "NA"])
    return table.round(4)


def gains(prices):
    return (prices / prices.shift() - 1).iloc[1:]


def test_revaluation_is_exact_and_a_net_value_of_zero_works(prices):
    book = bm.Portfolio(prices, {"A": 300, "B": -300})
    expected = 300 * (gains(prices)["A"] - gains(prices)["B"])
    np.testing.assert_allclose(book.profits, expected, atol=1e-10)
    np.testing.assert_allclose(600 * np.expm1(book.returns / 100), expected, atol=1e-10)
    assert "worth 0, with an exposure of 300 long and 300 short" in repr(book)
    alone = bm.Portfolio(prices, {"A": 5}).returns
    np.testing.assert_allclose(alone, bm.log_returns(prices["A"]), atol=1e-10)


def test_values_weights_and_quantities_agree(prices):
    values = pd.Series({"A": 600.0, "B": -150.0})
    quantities = values / prices.iloc[-1][["A", "B"]]
    for given in ({"weights": values / 1000, "capital": 1000}, {"quantities": quantities}):
        np.testing.assert_allclose(bm.Portfolio(prices, **given).values, values)
    earlier = bm.Portfolio(prices, quantities={"A": 2}, start="2020-02", end="2020-06")
    assert earlier.values["A"] == 2 * prices.loc["2020-06-30", "A"]
    assert earlier.returns.index.equals(prices["2020-02":"2020-06"].index)


def test_a_short_position_can_lose_more_than_it_is_worth(prices):
    prices.iloc[100:, 0] *= 3.3
    book = bm.Portfolio(prices, {"A": -100}, as_given=str(prices.index[100].date()))
    assert book.book.loss(book.returns.min()) == pytest.approx(100 * gains(prices)["A"].max())


@pytest.mark.parametrize("label", ["EURUSD", "EUR/USD", "USDEUR=X", "EUR"])
def test_a_foreign_position_moves_with_its_currency(prices, label):
    euro = prices["B"] / 40
    rates = {label: 1 / euro if label.startswith("USD") else euro}
    foreign = {"currency": "USD", "currencies": {"A": "EUR"}, "exchange_rates": rates}
    book = bm.Portfolio(prices, quantities={"A": 10}, **foreign)
    in_dollars = prices["A"] * euro
    assert book.values["A"] == pytest.approx(10 * in_dollars.iloc[-1])
    np.testing.assert_allclose(book.returns, bm.log_returns(in_dollars), atol=1e-10)
    assert f"1 EUR is {euro.iloc[-1]:.5g} USD" in " ".join(book.notes)


def test_pence_are_not_pounds(prices):
    book = bm.Portfolio(prices, quantities={"A": 100}, currency="GBP", currencies={"A": "GBp"})
    assert book.values["A"] == pytest.approx(prices["A"].iloc[-1])


@pytest.mark.parametrize("large", [1, 1000])
def test_holidays_lose_no_move_and_the_calendar_ignores_the_weights(prices, large):
    gapped = prices.copy()
    gapped.iloc[[10, 50], :2] = np.nan  # two of the three, so those days are merged
    gapped.iloc[30, 2] = np.nan
    values = pd.Series({"A": 7, "B": 3, "007": large})
    book = bm.Portfolio(gapped, values)
    expected = gains(gapped.drop(prices.index[[10, 50]]).ffill())[values.index] @ values
    np.testing.assert_allclose(book.profits, expected, atol=1e-10)
    assert "The moves of 2 others" in book.notes[0]
    assert "007 on 1 of the days" in book.notes[1]


@pytest.mark.parametrize("large", [1, 1000])
def test_weekly_prices_and_weekends_do_not_set_the_calendar(prices, large):
    coin = prices["NA"].resample("D").interpolate()
    coin *= np.random.default_rng(0).lognormal(0, 0.01, len(coin))
    given = {"A": prices["A"], "B": prices["B"][::-5][::-1], "C": coin}
    book = bm.Portfolio(given, {"A": 5, "B": large, "C": large})
    assert "B come once a week" in " ".join(book.notes)
    assert book.returns.index.equals(prices.index[5:])


def test_an_exchange_may_set_the_calendar(prices):
    book = bm.Portfolio(prices, {"A": 1}, calendar="XNYS")
    assert pd.Timestamp("2020-07-03") not in book.returns.index
    assert book.returns.sum() == pytest.approx(bm.log_returns(prices["A"][1:]).sum())


def test_cash_has_the_risk_of_its_currency_through_a_cross_rate(prices):
    rates = {"EURUSD": prices["B"] / 40, "USDJPY": prices["NA"] * 2}
    held = {"A": 100, "cash": 50, "JPY": 70}
    book = bm.Portfolio(prices, held, currency="EUR", exchange_rates=rates)
    yen = 1 / rates["EURUSD"] / rates["USDJPY"]
    np.testing.assert_allclose(book.profits, 100 * gains(prices["A"]) + 70 * gains(yen), atol=1e-10)


def test_markets_are_matched_by_their_local_day(prices):
    zones = {"A": "Asia/Tokyo", "B": "America/New_York"}
    local = {name: prices[name].tz_localize(zone) for name, zone in zones.items()}
    values = {"A": 1, "B": 2}
    np.testing.assert_allclose(
        bm.Portfolio(local, values).returns, bm.Portfolio(prices, values).returns
    )


def test_a_short_history_cuts_the_books_returns_or_takes_a_proxy(prices):
    prices.iloc[:80, 1] = np.nan
    book = bm.Portfolio(prices, {"A": 1, "B": 9})
    assert len(book.returns) == 119
    assert "history of B starts on 2020-04-22" in " ".join(book.notes)
    with pytest.warns(bm.DataWarning, match="Up to 2020-04-22, B takes the returns of A"):
        book = bm.Portfolio(prices, {"B": 9}, proxies={"B": "A"})
    own, proxy = bm.log_returns(prices["B"].dropna()), bm.log_returns(prices["A"])
    expected = pd.concat([proxy[:80] * own.std() / proxy[80:].std(), own])
    np.testing.assert_allclose(book.returns, expected, atol=1e-10)
    prices.iloc[:170, 1] = np.nan
    with pytest.raises(bm.InputError, match="29 returns, where at least 50"):
        bm.Portfolio(prices, {"B": 9})


@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [
        (slice(-2, None), 1, "B has no price after"),
        (slice(-2, None), 9, "B has no price after"),
        (slice(50, 62), 1, "B has no price for 12 days"),
    ],
)
def test_missing_prices_are_named(prices, rows, value, words):
    prices.iloc[rows, 1] = np.nan
    with pytest.warns(bm.DataWarning, match=words):
        bm.Portfolio(prices, {"A": 5, "B": value})


def test_prices_that_have_ended(prices):
    prices.iloc[-30:, 1] = np.nan
    with pytest.raises(bm.InputError, match="The prices of B end on"):
        bm.Portfolio(prices, {"A": 1000, "B": 1})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "exactly one of"),
        ({"values": {"A": 1}, "weights": {"A": 1}}, "exactly one of"),
        ({"values": {"AA": 1, "Z": 1}}, "no prices for 'AA', 'Z'. Did you mean 'A'"),
        ({"values": {"A": np.nan}}, "where a number belongs"),
        ({"values": {"A": 0}}, "Every position is zero"),
        ({"values": [1, 2]}, "dictionary"),
        ({"values": {"total": 1}}, "Rename"),
        ({"values": {"A": 1}, "capital": 5}, "is for weights"),
        ({"values": {"A": 1}, "groups": {"B": "x"}}, "Unknown position 'B'"),
        ({"values": {"A": 1, "B": 1}, "currencies": {"A": "EUR"}}, "name the book's own"),
        ({"values": {"A": 1}, "currency": "USD", "currencies": {"A": "EUR"}}, "called EURUSD"),
    ],
)
def test_a_bad_book_is_refused(prices, given, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Portfolio(prices, **given)


def test_a_folder_and_a_wide_file_give_what_the_table_does(prices, tmp_path):
    values = {"A": 1, "007": -2, "NA": 3}
    prices.iloc[40, 0] = np.nan
    folder = tmp_path / "vendors"
    folder.mkdir()
    prices["A"].rename("Close").to_csv(folder / "a.csv.gz")
    prices["007"].rename("Schluss")[::-1].to_csv(
        folder / "007.csv", sep=";", decimal=",", date_format="%d.%m.%Y"
    )
    prices["NA"].rename("Price").to_frame().to_excel(folder / "NA.xlsx")
    (folder / "unused.csv").write_text("nonsense")
    prices[::-1].to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    pd.concat({"Close": prices, "Volume": prices * 0 + 7}, axis=1).to_csv(tmp_path / "fields.csv")
    for source in (folder, tmp_path / "wide.csv", tmp_path / "fields.csv"):
        book = bm.Portfolio(source, values)
        np.testing.assert_allclose(book.returns, bm.Portfolio(prices, values).returns)
        assert "Dropped 1 row without a value" in " ".join(book.notes)


@pytest.mark.parametrize(
    "text",
    [
        "name,value\n007,600000\nNA,-1500.5\n",
        '\ufeffBook of 3 May\n\nTicker,Name,Value (USD)\n007,x y,"$600,000"\nNA,z,"(1,500.50)"\n',
        "Wertpapier;Marktwert\n007;600.000,00\nNA;-1.500,50\nSumme;598.499,50\n",
        "symbol\tside\tamount\n007\tlong\t400000\nNA\tShort\t1500.5\n007\tbuy\t200000\n",
        ",value\n007,600000\nNA,-1500.5\n",
    ],
)
def test_a_positions_file_is_read_as_it_was_written(prices, tmp_path, text):
    (tmp_path / "book.csv").write_text(text, encoding="utf-8")
    book = bm.Portfolio(prices, positions=tmp_path / "book.csv")
    assert book.values.to_dict() == {"007": 600_000, "NA": -1500.5}


def test_a_workbook_of_weights_and_groups(prices, tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["Ticker", "Weight (%)", "Sector"], [7203, 60, "cars"], ["B", -15, None]):
        workbook.active.append(row)
    workbook.save(tmp_path / "book.xlsx")
    table = prices.rename(columns={"A": 7203})
    book = bm.Portfolio(table, positions=tmp_path / "book.xlsx", capital=1000)
    assert (book.values.to_dict(), book.groups) == ({"7203": 600, "B": -150}, {"7203": "cars"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,1\nB,2\n", "needs a header"),
        ("name,value\nA,1\nB,\n", "Line 3 has '' for 'B'"),
        ("name,value\nA,1\nB\n", "Line 3 has '' for 'B'"),
        ("name,value\nA,1\nB,2\n007,600,000\n", "Line 4 has 3 fields, but the table has 2"),
        ("name;value\nA;600.000\n", "decimal mark is ambiguous"),
        ("name,weight\nA,30\nB,20\n", "percent or shares"),
        ("name,value,side\nA,-1,long\n", "is long, but"),
        ("name,value,group\nA,1,x\nA,1,y\n", "two groups"),
        ("name,value USD,value EUR\nA,1,2\n", "could be 'value USD' .* or 'value EUR'"),
    ],
)
def test_a_doubtful_positions_file_is_refused(prices, tmp_path, text, message):
    (tmp_path / "book.csv").write_text(text)
    with pytest.raises(bm.InputError, match=message):
        bm.Portfolio(prices, positions=tmp_path / "book.csv")
