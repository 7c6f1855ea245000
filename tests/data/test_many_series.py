"""Tables of several series, in memory and in files."""

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm

DAYS = pd.bdate_range("2019-01-01", periods=600, name="Date")


def closes(*names):
    logs = np.random.default_rng(0).normal(0, 0.01, (len(DAYS), len(names))).cumsum(axis=0)
    return pd.DataFrame(50 * np.exp(logs), DAYS, list(names))


def assert_has(source, expected, **options):
    panel = bm.Panel(source, market=False, **options)
    assert sorted(panel.names) == sorted(expected)
    for name, prices in expected.items():
        found = panel.inputs(name)["returns"]
        assert list(found.index) == list(prices.dropna().index[1:])
        np.testing.assert_allclose(found, 100 * np.diff(np.log(prices.dropna())), atol=1e-9)
    return panel


def written(folder, text):
    (folder / "a.csv").write_text(text)
    return folder / "a.csv"


@pytest.mark.parametrize(
    "names",
    ["AAPL MSFT TIC XOM", "AAPL ID CODE", "AAPL NAV XOM", "LOW OPEN", "AAPL RET PRC XOM", "T DAY"],
)
def test_a_ticker_is_no_heading_whatever_it_spells(names, tmp_path):
    table = closes(*names.split())
    assert_has(table, table)
    assert_has(written(tmp_path, table.to_csv()), table)


@pytest.mark.parametrize("form", ["memory", "csv", "xlsx", "parquet", "flat"])
@pytest.mark.parametrize("names", ["AAPL LOW DIA OPEN", "XOM"])
def test_two_levels_of_headings(names, form, tmp_path):
    table = closes(*names.split())[:80]
    bars = pd.concat({"Close": table, "High": 1.01 * table, "Low": 0.98 * table}, axis=1)
    source = tmp_path / f"a.{form}"
    if form == "flat":
        source = bars.set_axis([f"{name}.{field}" for field, name in bars], axis=1)
    elif form == "memory":
        source = bars
    else:
        {"csv": bars.to_csv, "xlsx": bars.to_excel, "parquet": bars.to_parquet}[form](source)
    panel = assert_has(source, table)
    for name in table:
        ranges = panel.inputs(name)["exogenous"]["parkinson"]
        np.testing.assert_allclose(ranges, 100 * np.log(1.01 / 0.98) / np.sqrt(4 * np.log(2)))


def test_a_series_that_starts_late_keeps_its_name(tmp_path):
    table = closes("SEK Curncy", "NOK Curncy")
    table.iloc[:500, 1] = np.nan
    header = ",SEK Curncy,NOK Curncy\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n"
    assert_has(written(tmp_path, header + table.to_csv(header=False, na_rep="#N/A N/A")), table)


def test_tables_side_by_side_below_each_other_and_on_their_side(tmp_path):
    table = closes("A", "B")
    assert_has(written(tmp_path, table.T.to_csv()), table)
    each = {name: x.rename("Close").to_csv() for name, x in table.items()}
    path = written(tmp_path, "\n".join(f"{name}\n{text}" for name, text in each.items()))
    assert_has(path, table)
    with pytest.raises(bm.InputError, match="name='A' or 'B'"):
        bm.read_prices(path)
    np.testing.assert_allclose(bm.read_prices(path, name="B", quiet=True), table["B"])
    table.iloc[:100, 1] = np.nan
    beside = pd.concat([x.dropna().reset_index() for _, x in table.items()], axis=1)
    header = "A,,B,\nDate,PX_LAST,Date,PX_LAST\n"
    assert_has(written(tmp_path, header + beside.to_csv(index=False, header=False)), table)


def test_a_table_that_may_be_the_rest_of_the_prices_is_never_dropped(tmp_path):
    prices = closes("Close")
    dividends = "\nDate,Amount\n2019-03-01,0.5\n2019-06-03,0.5\n2019-09-03,0.5\n"
    found = bm.read_prices(written(tmp_path, prices.to_csv() + dividends), quiet=True)
    assert len(found) == 600
    later = prices[590:].set_axis(["SPX"], axis=1)
    with pytest.raises(bm.InputError, match="2 tables"):
        bm.read_prices(written(tmp_path, prices[:590].to_csv() + later.to_csv()))


def test_spellings_of_one_name_are_one_series_unless_they_share_dates():
    table = closes("AAPL", "AAPL+", "XOM")
    long = table.rename_axis(columns="Ticker").stack().rename("Close").reset_index()
    assert_has(long, table)
    long = long[long["Ticker"] != "AAPL+"].reset_index(drop=True)
    long.loc[10, "Ticker"] = "aapl"
    assert_has(long, table[["AAPL", "XOM"]])


def test_a_table_of_returns(tmp_path):
    table = closes("A", "B")
    assert_has(100 * np.log(table).diff(), table)
    assert_has(
        written(tmp_path, (100 * table.pct_change()).to_csv()), table, holds="simple_returns"
    )


def test_a_level_beside_a_return_that_is_not_its_own(tmp_path):
    table = closes("FTSE", "ret")
    path = written(tmp_path, table.assign(ret=100 * np.log(table["ret"]).diff()).to_csv())
    np.testing.assert_allclose(bm.read_prices(path, quiet=True), table["FTSE"])
    assert_has(path, table)


def test_a_calendar_and_exogenous_files_may_lack_the_exchange(tmp_path):
    (tmp_path / "more").mkdir()
    closes("x").to_excel(tmp_path / "more" / "VOD.xlsx")
    events = pd.DataFrame({"name": ["VOD", "BA"], "date": DAYS[[5, 9]]})
    panel = bm.Panel(
        closes("VOD.L", "BA", "BA.L"), events, exogenous=tmp_path / "more", market=False
    )
    assert [len(panel.inputs(x)["events"]) for x in panel.names] == [1, 1, 0]
    np.testing.assert_allclose(panel.inputs("VOD.L")["exogenous"], closes("x"))


def test_an_option_for_one_file_does_not_spoil_another(tmp_path):
    table = closes("A", "B").round(3) / 50
    table.round(3).to_csv(tmp_path / "prices.csv", date_format="%m/%d/%Y")
    path = written(tmp_path, "Datum;x\n01.02.2019;1.500\n02.03.2019;2.500\n")
    options = {"exogenous": path, "date_order": "dmy", "decimal": ","}
    found = assert_has(tmp_path / "prices.csv", table.round(3), **options).inputs("A")["exogenous"]
    assert found["x"].to_dict() == {
        pd.Timestamp("2019-02-01"): 1500,
        pd.Timestamp("2019-03-02"): 2500,
    }


@pytest.mark.parametrize("heading", ["split_coefficient", "adj_factor", "Split-adjusted"])
def test_a_files_own_account_of_a_split_is_applied(heading, tmp_path):
    prices, is_before = closes("A")["A"], np.arange(len(DAYS)) < 300
    said = {
        "split_coefficient": np.where(np.arange(len(DAYS)) == 300, 2, 1),
        "adj_factor": np.where(is_before, 1, 2),
        "Split-adjusted": prices,
    }
    table = pd.DataFrame({"close": prices * (1 + is_before), heading: said[heading]})
    found = bm.read_prices(written(tmp_path, table.to_csv()), quiet=True)
    np.testing.assert_allclose(found, prices)
    if heading != "Split-adjusted":  # prices that are adjusted already stay so
        found = bm.read_prices(written(tmp_path, table.assign(close=prices).to_csv()), quiet=True)
        np.testing.assert_allclose(found, prices)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo", "America/New_York"])
def test_local_midnights_in_utc_keep_their_day(zone, tmp_path):
    text = closes("Close").tz_localize(zone).tz_convert("UTC").to_csv()
    assert list(bm.read_prices(written(tmp_path, text), quiet=True).index) == list(DAYS)


def test_gross_returns_are_no_prices(tmp_path):
    prices = closes("Gross Return")
    found = bm.read_returns(written(tmp_path, (prices / prices.shift()).to_csv()), quiet=True)
    np.testing.assert_allclose(found, np.log(prices["Gross Return"]).diff()[1:], atol=1e-12)


def test_fields_below_each_other_are_not_taken_for_repeated_dates(tmp_path):
    text = closes("close", "volume").rename_axis(columns="field").stack().rename("x").to_csv()
    with pytest.raises(bm.InputError, match="repeat for 'close' and 'volume'"):
        bm.Panel(pd.DataFrame({"A": closes("A")["A"]}), exogenous=written(tmp_path, text))
