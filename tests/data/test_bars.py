import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm
from bayes_msgarch.data.ranges import range_measures
from bayes_msgarch.data.reading.options import read_options
from bayes_msgarch.data.reading.prices import read_bars
from bayes_msgarch.data.sources import read_source


def make_bars(seed, days=60):
    rng = np.random.default_rng(seed)
    paths = 1500 * np.exp(np.cumsum(rng.normal(0, 0.003, days * 20))).reshape(days, 20).round(6)
    prices = [paths[:, 0], paths.max(axis=1), paths.min(axis=1), paths[:, -1]]
    index = pd.bdate_range("2023-01-09", periods=days, name="date")
    return pd.DataFrame(np.transpose(prices), index, ["open", "high", "low", "close"]).round(2)


BARS = make_bars(0)
FACTOR = np.repeat([0.49, 0.995, 1], 20)  # a split, then a dividend
ADJUSTED = BARS.mul(FACTOR, axis=0)


def read(tmp_path, table, written=None, **options):
    table.to_csv(tmp_path / "bars.csv", **written or {})
    return read_bars(tmp_path / "bars.csv", quiet=True, **options)


@pytest.mark.parametrize(
    "names",
    [
        "Open,High,Low,Close",
        "o,h,l,c",
        "PX_OPEN,PX_HIGH,PX_LOW,PX_LAST",
        "Open Price,High Price,Low Price,Close Price",
        "1. open,2. high,3. low,4. close",
        "VOD.L.Open,VOD.L.High,VOD.L.Low,VOD.L.Close",
        "Apertura,Max,Min,Chiusura",
        "OPENPRC,ASKHI,BIDLO,PRC",
        "开盘价,最高价,最低价,收盘价",
    ],
)
def test_headings(names, tmp_path):
    table = BARS.set_axis(names.split(","), axis=1).iloc[::-1, [3, 2, 0, 1]]
    np.testing.assert_array_equal(read(tmp_path, table), BARS)


@pytest.mark.parametrize("written", [{"header": False}, {"sep": ";", "decimal": ","}])
def test_no_header_and_decimal_commas(written, tmp_path):
    np.testing.assert_array_equal(read(tmp_path, BARS, written), BARS)


@pytest.mark.parametrize("others", [["close"], ["open", "high", "low", "close"]])
def test_highs_and_lows_are_adjusted_as_the_close_is(others, tmp_path):
    table = BARS.join(ADJUSTED[others].rename(columns=lambda name: "adj" + name.title()))
    bars = read(tmp_path, table)
    np.testing.assert_allclose(bars, ADJUSTED)
    np.testing.assert_array_equal(bars["close"], bm.read_prices(tmp_path / "bars.csv"))
    np.testing.assert_array_equal(read(tmp_path, table, column="close"), BARS)


@pytest.mark.parametrize("ticker", ["LOW", "VOD.L", "MAX"])
@pytest.mark.parametrize("ticker_on_top", [True, False])
def test_each_ticker_has_its_own_bars(ticker, ticker_on_top, tmp_path):
    table = pd.concat({"ABC": make_bars(1), ticker: BARS}, axis=1)
    table = table if ticker_on_top else table.swaplevel(axis=1).sort_index(axis=1)
    np.testing.assert_array_equal(read(tmp_path, table, column=f"close {ticker}"), BARS)


def test_missing_prices_are_nan_and_keep_their_row(tmp_path):
    table = BARS.drop(columns="open").assign(**{"Open Interest": 1400}).astype(object)
    table.iloc[[3, 4, 5], 0] = ["null", 0, -999]
    table.iloc[9, 2] = "null"
    bars = read(tmp_path, table)
    assert bars["open"].isna().all()
    assert np.flatnonzero(bars["high"].isna()).tolist() == [3, 4, 5]
    np.testing.assert_array_equal(bars["low"], BARS["low"].drop(BARS.index[9]))
    assert "missing in 3 (first 2023-01-12)" in bars.attrs["reading"]


def test_a_repeated_date_with_another_high_is_a_conflict(tmp_path):
    table = pd.concat([BARS, BARS[-1:].assign(high=2000.0)])
    with pytest.raises(bm.InputError, match=r"different values.* and 2000 at"):
        read(tmp_path, table)
    assert read(tmp_path, table, duplicates="last")["high"].iloc[-1] == 2000


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (BARS[["close"]], "no highs and lows"),
        (BARS.assign(low=np.nan), "no lows"),
        (BARS.drop(columns="close").assign(adj_close=ADJUSTED["close"]), "not adjusted as it is"),
        (BARS[["close"]].assign(year_high=2500, year_low=900), "too far apart"),
        (bm.log_returns(BARS["close"]).rename("return"), "holds returns"),
    ],
)
def test_a_file_without_its_own_highs_and_lows_is_refused(table, cause, tmp_path):
    with pytest.raises(bm.InputError, match=cause):
        read(tmp_path, table)


def test_the_measures_by_hand():
    bars = pd.DataFrame({"High": [101, 104, 110], "LOW": [99, 97, 105], "close": [100, 102, 106]})
    ratios = [[100 / 97, 104 / 100, 104 / 97, 104 / 97], [1, 110 / 102, 110 / 102, 110 / 105]]
    measures = range_measures(bars)
    np.testing.assert_allclose(measures, 100 * np.log(ratios) / [1, 1, 1, 1.6651092])
    assert list(measures) == ["fall", "rise", "true_range", "parkinson"]
    assert measures.index.equals(bm.log_returns(bars["close"]).index)


@pytest.mark.parametrize(
    ("bar", "high", "low", "note"),
    [
        ((np.nan, 97, 102), 102, 97, "without a high or a low"),
        ((104, 0, 102), 104, 100, "without a high or a low"),
        ((102, 102, 102), 102, 100, "flat"),
        ((101, 99, 100), 100, 100, "the same as the bar before"),
        ((97, 104, 102), 102, 100, "with the high below the low"),
        ((101, 97, 102), 102, 97, "with the close outside"),
    ],
)
def test_a_faulty_bar_is_treated_and_noted(bar, high, low, note, capsys):
    bars = pd.DataFrame([(101, 99, 100), bar], columns=["high", "low", "close"])
    with pytest.warns(bm.DataWarning, match="no sound high and low"):
        measures = range_measures(bars)
    expected = 100 * np.log([100 / low, high / 100, high / low])
    np.testing.assert_allclose(measures.iloc[0, :3], expected, atol=1e-10)
    assert f"1 {note}" in capsys.readouterr().err


def test_a_wild_low_is_kept_with_a_warning_unless_it_is_impossible():
    bars = BARS.copy()
    bars.iloc[5, 2] /= 2
    with pytest.warns(bm.DataWarning, match="beyond both closes at 2023-01-16"):
        assert range_measures(bars)["fall"].iloc[4] > 60
    bars.iloc[5, 2] /= 5
    measures = range_measures(bars)
    assert measures["fall"].iloc[4] == max(-bm.log_returns(bars["close"]).iloc[4], 0)
    assert "four times beyond the closes" in measures.attrs["reading"]


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_no_row_depends_on_a_later_bar():
    bars = BARS.copy()
    bars.iloc[[5, 6, 20], 1] = [np.nan, np.nan, 1000]
    bars.iloc[30] = bars.iloc[29]
    whole = range_measures(bars)
    for days in range(2, len(bars)):
        np.testing.assert_array_equal(range_measures(bars[:days]), whole[: days - 1])


@pytest.mark.parametrize(("package", "maker"), [("polars", "from_pandas"), ("pyarrow", "table")])
def test_other_tables(package, maker):
    table = getattr(pytest.importorskip(package), maker)(
        BARS.reset_index().rename(columns=str.title)
    )
    measures = range_measures(table)
    np.testing.assert_array_equal(measures, range_measures(BARS))
    assert (measures.index == BARS.index[1:]).all()


@pytest.mark.parametrize(
    ("bars", "cause"),
    [
        (BARS["close"], "must be a table"),
        (BARS[["close", "low"]], "none named high"),
        (BARS.assign(high=np.nan), "no highs"),
        (BARS.assign(low="x"), "lows must be numbers"),
        (BARS[::-1], "not sorted"),
    ],
)
def test_bad_bars_are_refused(bars, cause):
    with pytest.raises(bm.InputError, match=cause):
        range_measures(bars)


def test_a_source_with_its_ranges(tmp_path):
    BARS.to_csv(tmp_path / "bars.csv")
    for name in ("bars.csv", "nasdaq"):
        source = read_source(name, read_options(), tmp_path, ranges=True)
        assert source.returns.equals(read_source(name, read_options(), tmp_path).returns)
        assert source.ranges.index.equals(source.returns.index)
        assert "Measured the ranges" in source.returns.attrs["reading"]
    with pytest.raises(bm.InputError, match="wti has no highs and lows"):
        read_source("wti", read_options(), tmp_path, ranges=True)


def test_an_open_outside_the_range_is_noted_and_changes_no_measure(tmp_path):
    table = BARS.copy()
    table.iloc[1, 0] = 1700
    bars = read(tmp_path, table)
    assert "open is outside the range in 1 (first 2023-01-10)" in bars.attrs["reading"]
    np.testing.assert_array_equal(range_measures(bars), range_measures(BARS))
