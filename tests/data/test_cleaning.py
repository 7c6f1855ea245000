"""Errors that the data prove are mended, two readings are refused, and real crashes stand."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq
from oracle import QUICK
from skfolio.datasets import load_sp500_dataset
from user import main

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
PLAIN = bm.MSGARCH(1, "garch", "normal")
GARCH = {"omega": 0.05, "alpha": 0.08, "beta": 0.87}
UNITS = {
    "percent": lambda prices: bm.log_returns(prices),
    "decimal": lambda prices: bm.log_returns(prices) / 100,
    "bare": lambda prices: 100 * np.log(prices).diff().dropna(),
    "simple": lambda prices: prices.pct_change().dropna(),
}


@pytest.fixture(scope="module")
def stocks():
    return load_sp500_dataset()


@pytest.fixture
def prices(stocks):
    return stocks["PEP"]["2015":"2018"].copy()


@pytest.fixture
def bars():
    return nasdaq.load()["2016":"2017"][["High", "Low", "Close"]].rename(columns=str.lower)


def fixed(returns):
    return PLAIN.fix(returns, GARCH)


def codes(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        call(*arguments, **options)
    return [x.message.code for x in said if x.category is bm.DataWarning]


def assert_same(found, expected, atol=1e-9):
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, atol=atol)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("ratio", [2, 3, 4, 7, 10, 1 / 5, 1 / 12, 100])
@pytest.mark.parametrize("row", [1, 500, -20])
def test_a_split_is_adjusted_for(unit, ratio, row, prices):
    sound = UNITS[unit](prices)
    prices.iloc[row:] /= ratio
    fit = fixed(UNITS[unit](prices))
    assert_same(fit.returns, sound)
    assert fit.repairs["code"].to_dict() == {str(prices.index[row].date()): "split"}


def test_a_split_on_any_day_of_any_stock_is_mended_or_refused(stocks):
    rng, returns = np.random.default_rng(0), 100 * np.log(stocks["2005":]).diff()[1:]
    for ratio, least_mended, most_missed in ((2, 0.8, 0.1), (4, 0.95, 0.02)):
        outcomes = []
        for _ in range(100):
            start = rng.integers(len(returns) - 300)
            own = returns.iloc[start : start + 300, rng.integers(20)].copy()
            own.iloc[200] -= 100 * np.log(ratio)
            try:
                outcomes.append("mended" if fixed(own).returns.min() > own.min() else "missed")
            except bm.InputError:
                outcomes.append("refused")
        assert outcomes.count("mended") >= 100 * least_mended
        assert outcomes.count("missed") <= 100 * most_missed


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("factor", [100, 0.1, 2, 1.31])
@pytest.mark.parametrize("row", [400, -2])
def test_a_wrong_price_is_moved_back_or_left_out(unit, factor, row, prices):
    sound = prices.drop(prices.index[row]) if factor == 1.31 else prices.copy()
    prices.iloc[row] *= factor
    assert_same(fixed(UNITS[unit](prices)).returns, UNITS[unit](sound))


@pytest.mark.parametrize(
    ("code", "unit"), [(-99, 1), (-99.99, 1), (-66, 100), (-999, 1), (-1, 100)]
)
def test_a_missing_code_is_left_out(code, unit, prices):
    returns = bm.log_returns(prices) / unit
    returns.iloc[[7, -1]] = code
    assert_same(fixed(returns).returns, returns.drop(returns.index[[7, -1]]))


@pytest.mark.parametrize("days", ["D", "B"])
@pytest.mark.parametrize("start", ["2015", "2018-11"])
def test_filled_weekends_and_holidays_are_left_out(days, start, prices):
    prices = prices[:"2018-12-27"]
    filled = pd.concat([prices[prices.index < start], prices[start:].asfreq(days).ffill()])
    found = fixed(bm.log_returns(filled)).returns
    assert_same(found[-20:], bm.log_returns(prices)[-20:])
    assert len(found) - len(prices) + 1 <= (days, start).count("2018-11")  # a stray one long ago


def test_interpolated_weekends_are_left_out_and_a_coins_are_not(prices):
    weekdays = prices.asfreq("B").ffill()
    found = fixed(bm.log_returns(weekdays.asfreq("D").interpolate())).returns
    assert found.index.day_of_week.max() == 4
    assert found.sum() == pytest.approx(bm.log_returns(prices).sum())
    coin = bm.log_returns(prices).set_axis(pd.date_range("2020", periods=len(prices) - 1))
    assert fixed(coin).repairs.empty


def test_frozen_prices_are_left_out_and_a_frozen_end_is_said(prices):
    for rows, expected in ((slice(100, 112), []), (slice(-3, None), ["unmoved"])):
        frozen = prices.copy()
        frozen.iloc[rows] = np.nan
        returns = bm.log_returns(frozen.ffill())
        assert_same(fixed(returns).returns, bm.log_returns(frozen.dropna()))
        assert codes(fixed, returns) == ["frozen_prices", *expected]


def test_what_the_data_cannot_settle_is_only_said(prices):
    returns, rng = bm.log_returns(prices), np.random.default_rng(0)
    thin = returns.copy()
    thin.iloc[300:380] *= np.arange(80) % 3 == 0
    cases = {
        "many_zeros": returns.mask(rng.random(len(returns)) < 0.3, 0),
        "stale_stretch": thin,
        "gap": returns.drop(returns.index[200:260]),
    }
    for code, each in cases.items():
        assert codes(fixed, each) == [code]
        assert_same(fixed(each).returns, each)


def test_a_live_row_is_no_day_and_no_week(prices):
    live = prices.copy()
    live[prices.index[-1] + pd.Timedelta(hours=16)] = prices.iloc[-1]
    assert_same(fixed(bm.log_returns(live)).returns, bm.log_returns(prices))
    weeks = prices[:"2018-12-14"].resample("W-MON", closed="left", label="left").last()
    live = pd.concat([weeks, pd.Series([1.01 * weeks.iloc[-1]], [pd.Timestamp("2018-12-14")])])
    weeks.iloc[-1] *= 1.01
    assert_same(fixed(bm.log_returns(live)).returns, bm.log_returns(weeks))
    updated = fixed(bm.log_returns(weeks[:-1])).update(bm.log_returns(live)[-5:])
    assert_same(updated.returns, bm.log_returns(weeks))


def test_real_crashes_stand(stocks):
    crashes = [bm.datasets.load(name) for name in ("sp500", "nasdaq", "wti")]
    crashes += [bm.log_returns(stocks[x]["1999":]) for x in stocks]
    crashes += [
        bm.datasets.load("sp500")[:day] for day in ("2020-03-12", "2020-03-13", "2020-03-17")
    ]
    crashes += [bm.log_returns(stocks["AAPL"]["1999":"2000-10-31"])]  # it once fell by 52%
    peg = np.random.default_rng(0).standard_t(4, 700) * 0.05
    crashes += [pd.Series(np.r_[peg, -15.5, 3, -1, 1.5, 0.5, -1])]
    for returns in crashes:
        assert_same(fixed(returns).returns, returns, 0)


def test_yesterdays_halving_is_refused_everywhere_until_it_is_vouched_for(prices, tmp_path):
    sound = bm.log_returns(prices)
    prices.iloc[-1] /= 2
    table, wrong = prices.to_frame("a"), bm.log_returns(prices)
    calls = [
        lambda x: fixed(x).returns,
        lambda x: PLAIN.fit_ml(x).returns,
        lambda x: fixed(sound[:-5]).update(x[-10:]).returns,
        lambda x: bm.backtest(bm.EWMA(), x, 20).forecasts["returns"].to_series(),
    ]
    for call in calls:
        with pytest.raises(
            bm.InputError, match=r'at 2018-12-31 may.*as_given\(returns, "2018-12-31"'
        ):
            call(wrong)
        assert call(bm.as_given(wrong, "2018-12-31")).iloc[-1] == wrong.iloc[-1]
    with pytest.raises(bm.InputError, match="a: The return of -69"):
        bm.Portfolio(table, {"a": 100})
    book = bm.Portfolio(table, {"a": 100}, as_given="2018-12-31")
    assert fixed(book.returns).returns.iloc[-1] == pytest.approx(wrong.iloc[-1])
    panel = bm.Panel(table, as_given=["2018-12-31"])
    assert fixed(panel.inputs("a", PLAIN)["returns"]).returns.iloc[-1] == pytest.approx(
        wrong.iloc[-1]
    )


def test_a_day_that_is_vouched_for_leaves_the_other_repairs(prices):
    prices.iloc[100] *= 10
    prices.iloc[-1] /= 2
    returns = bm.log_returns(prices)
    assert set(fixed(bm.as_given(returns, "2018-12-31")).repairs["code"]) == {"decimal_point"}
    assert_same(fixed(bm.as_given(returns)).returns, returns, 0)


def test_an_event_explains_a_move(prices):
    prices = prices[:"2017"].copy()
    prices.iloc[-1] *= 0.75
    model = bm.MSGARCH(1, "garch", "normal", scheduled="earnings")
    days, values = prices.index[::-63], GARCH | {"scale_earnings": 3}
    assert model.fix(bm.log_returns(prices), values, events=days).repairs.empty
    with pytest.raises(bm.InputError, match="may be a real move"):
        model.fix(bm.log_returns(prices), values, events=days[1:])


@pytest.mark.parametrize("fault", ["split", "close", "bar"])
def test_the_ranges_are_mended_with_the_returns(fault, bars):
    def risk(bars):
        returns, ranges = bm.log_returns(bars["close"]), bm.range_measures(bars, quiet=True)
        fit = bm.AutoGARCH(1).fit(returns, exogenous=ranges, random_seed=1, progressbar=False)
        return fit.forecast(0.01)["value_at_risk"].item()

    expected = risk(bars)
    if fault == "split":  # of yesterday, which only its range shows
        bars.iloc[:-1] *= 2
    else:
        bars.loc[bars.index[-2], ["close"] if fault == "close" else bars.columns] *= 10
    assert risk(bars) == pytest.approx(expected, rel=0.05)


def test_the_command_takes_the_evidence_of_bars_for_any_model(bars, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def risk(bars, more=""):
        bars.to_csv("a.csv")
        before = (tmp_path / "a.csv").read_bytes()
        status = main(f"forecast a.csv --regimes 1 --sampler ml --seed 1 -o b.csv {more}".split())
        assert (tmp_path / "a.csv").read_bytes() == before
        return None if status else pd.read_csv("b.csv")["value_at_risk"][0]

    expected = risk(bars)
    bars.iloc[:-1] *= 2
    assert risk(bars) == pytest.approx(expected)
    assert risk(bars[["close"]]) is None
    assert "add --as-given 2017-12-29" in capsys.readouterr().err
    assert risk(bars, "--as-given") == risk(bars[["close"]], "--as-given 2017-12-29") < 5 * expected


def test_a_book_mends_each_position_and_each_rate(stocks):
    table = stocks.loc["2016":"2018", ["PEP", "KO", "JNJ"]].rename(columns={"JNJ": "EURUSD"})
    table["EURUSD"] /= 100
    held = {"quantities": {"PEP": 1000, "KO": 1}, "currency": "USD", "currencies": {"KO": "EUR"}}
    expected = bm.Portfolio(table, **held).profits
    table.iloc[:300, 1] *= 4
    table.iloc[500, 2] *= 10
    with pytest.warns(bm.DataWarning, match="KO: Adjusted for a split"):
        book = bm.Portfolio(table.asfreq("D").ffill(), **held)
    assert_same(book.profits, expected)


def test_a_fit_keeps_its_repairs_and_goes_on_from_the_data_as_given(prices, tmp_path):
    sound = bm.log_returns(prices)
    prices.iloc[:300] *= 3
    wrong = bm.log_returns(prices.asfreq("D").ffill())
    fit = fixed(wrong[:-10])
    fit.save(tmp_path / "a.nc")
    opened = bm.load(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(opened.repairs, fit.repairs)
    for new in (wrong, wrong[-10:]):
        assert_same(opened.update(new).returns, sound)


def test_a_repair_is_a_note_in_the_report_and_no_doubt(prices, tmp_path):
    prices.iloc[:300] *= 3
    options = {"export": tmp_path / "r.json", "random_seed": 1, "progressbar": False}
    bm.write_report(bm.log_returns(prices), tmp_path / "r.html", bm.AutoGARCH(1), **options)
    report = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))
    (note,) = report["notes"]
    assert str(prices.index[300].date()) in note
    assert not any("split" in x for x in report["doubts"])


def test_outcomes_with_a_proved_error_are_refused(prices):
    returns = bm.log_returns(prices)
    returns.iloc[50] = -999
    with pytest.raises(bm.InputError, match="a code for a missing value"):
        bm.traffic_light(returns, -2.0)
    assert bm.traffic_light(bm.as_given(returns), -900.0)["violations"].iloc[0] == 1


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_every_way_in_lists_a_repair_once(returns):
    wrong, model = returns[:200].copy(), bm.MSGARCH(1, "garch")
    wrong.iloc[-4] -= 100 * np.log(4)
    calls = [
        lambda: model.fit(wrong, **QUICK),
        lambda: model.fit_ml(wrong),
        lambda: model.build(wrong),
        lambda: model.prior_predictive(wrong, 2),
        lambda: fixed(wrong),
        lambda: fixed(wrong[:-5]).update(wrong[-10:]),
        lambda: bm.backtest(bm.EWMA(), wrong, 20),
        lambda: bm.compare_priors(model, wrong, ["ardia", "weak"], **QUICK),
        lambda: bm.describe(wrong),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match=".") as caught:
            call()
        (found,) = [x for x in caught if str(wrong.index[-4].date()) in str(x.message)]
        assert (found.message.code, found.filename) == ("split", __file__)


def automatic_risk(bars):
    ranges = bm.range_measures(bars, quiet=True) if "high" in bars else None
    fit = bm.AutoGARCH(1).fit(
        bm.log_returns(bars["close"]), exogenous=ranges, random_seed=1, progressbar=False
    )
    return fit.forecast(0.01)["value_at_risk"].item()


@pytest.mark.parametrize("days", [2, 3, 4])
@pytest.mark.parametrize("columns", [["close"], ["high", "low", "close"]])
def test_a_wrong_price_may_last_some_days(days, columns, bars):
    bars = bars[columns].copy()
    expected = automatic_risk(bars)
    bars.loc[bars.index[-2 - days : -2], "close"] *= 1.3
    assert automatic_risk(bars) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("ratio", [5 / 4, 4 / 3, 1 / 35])
def test_the_ranges_show_a_split_by_an_odd_ratio(ratio, bars):
    expected = automatic_risk(bars)
    bars.iloc[:-3] *= ratio
    assert automatic_risk(bars) == pytest.approx(expected, rel=0.01)


def test_a_feed_that_flips_between_pounds_and_pence_is_mended(prices):
    sound = bm.log_returns(prices)
    prices.iloc[-45 + np.random.default_rng(0).choice(40, 12, replace=False)] /= 100
    assert_same(fixed(bm.log_returns(prices)).returns, sound)


def test_returns_in_basis_points_are_mended_too(prices):
    sound = 1e4 * np.log(prices).diff().dropna()
    prices.iloc[-8:] /= 4
    assert_same(PLAIN.fit_ml(1e4 * np.log(prices).diff().dropna()).returns, sound, 1e-6)


def test_a_price_of_zero_in_a_file_is_a_missing_one(prices, tmp_path):
    prices.mask(prices.index == prices.index[-3], 0).rename("close").to_csv(tmp_path / "a.csv")
    found = bm.read_prices(tmp_path / "a.csv", quiet=True)
    assert_same(found, prices.drop(prices.index[-3]))


@pytest.mark.parametrize(("column", "factor"), [("low", 0.5), ("high", 1.5)])
def test_a_high_or_low_far_beyond_its_closes_is_refused(column, factor, bars):
    bars.loc[bars.index[-2], column] *= factor
    with pytest.raises(bm.InputError, match="at 2017-12-28 lies far beyond both closes"):
        automatic_risk(bars)


def test_an_update_with_two_closes_of_a_wild_day_mends_nothing(stocks):
    closes = stocks["JPM"]["2017":"2020-03-13"]
    fit = fixed(bm.log_returns(closes[:-1])).update(bm.log_returns(closes[-2:]))
    assert_same(fit.returns, bm.log_returns(closes))


@pytest.mark.parametrize("rows", [1, 5])
def test_a_book_values_no_holding_at_a_price_that_changed_its_unit(rows, stocks):
    table = stocks.loc["2016":"2018", ["PEP", "KO"]].copy()
    table.iloc[-rows:, 1] *= 100
    with pytest.raises(bm.InputError, match="KO"):
        bm.Portfolio(table, quantities={"PEP": 300, "KO": 1000})


@pytest.mark.parametrize("factor", [1.3, 100])
def test_a_wrong_row_of_a_whole_table_is_no_move_of_the_market(factor, stocks):
    table = stocks.loc["2015":"2017", ["PEP", "KO", "JNJ", "PG", "WMT"]].copy()
    table.iloc[-2] *= factor
    model = bm.AutoGARCH(1)
    fit = model.fit(**bm.Panel(table).inputs("KO", model), random_seed=1, progressbar=False)
    assert fit.returns[-5:].abs().max() < 2
