"""The date that a forecast is for, and data that come with other clocks or from other libraries."""

import exchange_calendars
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracle import QUICK

import bayes_msgarch as bm
from bayes_msgarch.data.calendars import dates_ahead

ONE = {"omega": 0.03, "alpha": 0.02, "gamma": 0.15, "beta": 0.87, "nu": 7}
TWO = {"omega": [0.02, 3], "alpha": [0.05, 0.1], "beta": [0.8, 0.6]}
GIVEN = bm.MSGARCH(2, "garch", "normal", transition="given")
NEW_YORK = "America/New_York"


def fixed(returns, **options):
    return bm.MSGARCH(1).fix(returns, ONE, **options)


def risk(fit):
    return fit.forecast(0.01)["value_at_risk"].item()


def dates(fit, *horizon, **options):
    found = fit.forecast(0.05, horizon or 1, paths=4000, **options)["time"]
    return [str(day)[:10] for day in found.to_numpy()]


@pytest.mark.parametrize(
    "rhythm",
    ["B", "D", "W-FRI", "W-SUN", "2W-WED", "ME", "BME", "MS", "BMS", "QE", "BQE", "BQS", "YE", "h"],
)
@pytest.mark.parametrize("zone", [None, NEW_YORK])
def test_a_rhythm_goes_on(rhythm, zone):
    index = pd.date_range("2023-10-31", periods=110, freq=rhythm, tz=zone)
    for end in range(70, 100):
        assert list(dates_ahead(index[:end], 10)) == list(index[end : end + 10])


def test_odd_rows_do_not_mislead():
    days = pd.bdate_range("2019-10-01", "2019-12-20")
    for stray in ("2019-11-30", "2019-12-21"):
        assert dates_ahead(days.union([pd.Timestamp(stray)]), 1)[0] == pd.Timestamp("2019-12-23")
    from_sunday = pd.bdate_range("2019-09-01", "2019-12-19", freq="C", weekmask="1111001")
    assert dates_ahead(from_sunday, 1)[0] == pd.Timestamp("2019-12-22")
    before_easter = pd.date_range(end="2019-04-12", periods=30, freq="W-FRI")
    assert dates_ahead(before_easter.union([pd.Timestamp("2019-04-18")]), 1)[0].day == 26


def test_hours_follow_the_sessions():
    hours = pd.date_range("2023-10-16 00:30", "2023-11-08", freq="h", tz=NEW_YORK)
    hours = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour <= 15)]
    for end in range(70, len(hours) - 10):
        assert list(dates_ahead(hours[:end], 9)) == list(hours[end : end + 9])


def test_a_calendar_gives_the_holidays_and_is_kept(sp_sample, tmp_path):
    returns = sp_sample["2019":"2019-12-24"]
    assert dates(fixed(returns["2019-10":])) == ["2019-12-25"]  # too few holidays show no exchange
    assert dates(fixed(returns), calendar="XLON") == ["2019-12-27"]
    fixed(returns, calendar="XNYS").save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert list(fit.simulate(200, 1).indexes["time"]) == list(sp_sample["2019-12-25":].index[:200])
    assert dates(fit.update(sp_sample["2019-12-26":"2019-12-31"])) == ["2020-01-02"]
    with pytest.warns(bm.DataWarning, match="in between are missing"):
        fit.update(sp_sample["2019-12-27":"2019-12-27"])
    months = bm.datasets.load("sp500")["2015":"2021-04"].resample("BME").sum()
    assert dates(fixed(months, calendar="XNYS")) == ["2021-05-28"]  # the 31st is Memorial Day


def test_bad_calendars(returns):
    with pytest.raises(bm.InputError, match="Unknown calendar 'XNYZ'"):
        fixed(returns, calendar="XNYZ")
    with pytest.raises(bm.InputError, match="no dates"):
        fixed(returns.to_numpy(), calendar="XNYS")
    with pytest.raises(bm.InputError, match="own dates"):
        bm.backtest(bm.EWMA(), returns, calendar="XNYS")


@pytest.mark.parametrize("last", ["2019-12-24", "2012-10-26", "2019-04-18"])
def test_given_rows_set_the_next_dates(last, sp_sample, tmp_path):
    stay = pd.DataFrame(
        np.random.default_rng(0).uniform(0.1, 0.9, (len(sp_sample), 2)), sp_sample.index
    )
    returns = sp_sample[:last]
    GIVEN.fix(returns, TWO, exogenous=stay).save(tmp_path / "fit.nc")
    dated = bm.load(tmp_path / "fit.nc")
    plain = GIVEN.fix(returns.to_numpy(), TWO, exogenous=stay.to_numpy())
    np.testing.assert_array_equal(
        dated.variance_forecast(9)["variance"], plain.variance_forecast(9)["variance"]
    )
    assert list(dated.variance_forecast(9)["time"]) == list(stay.index[len(returns) :][:9])
    longer = sp_sample[: len(returns) + 3]
    assert risk(dated.update(longer[-3:])) == risk(GIVEN.fix(longer, TWO, exogenous=stay))


def test_a_row_far_ahead_waits_for_its_date(returns):
    stay = pd.DataFrame(0.9, returns.index, [0, 1])
    stay.loc[returns.index[-1] + 20 * pd.offsets.BDay()] = [0.3, 0.7]
    found = GIVEN.fix(returns, TWO, exogenous=stay).forecast(0.05, [19, 20], paths=4000)
    np.testing.assert_allclose(found["regime_probability"][:, 0], [0.5, 0.3], atol=0.01)


@pytest.mark.parametrize("old", [None, NEW_YORK, "Asia/Tokyo"])
@pytest.mark.parametrize("new", [None, NEW_YORK, "UTC"])
@pytest.mark.parametrize("rows", [1, 5])
def test_an_update_takes_any_time_zone(old, new, rows, returns):
    fit = fixed(returns[:-1].tz_localize(old)).update(returns[-rows:].tz_localize(new))
    assert fit.returns.equals(returns.tz_localize(old))


def test_an_update_takes_a_live_quote_for_no_new_day(returns):
    fit, late = fixed(returns), returns.index[-1:] + pd.Timedelta(hours=16)
    for value in (returns.iloc[-1], 0.0):
        quote = pd.Series(value, late)
        assert fit.update(quote) is fit
        assert fixed(returns[:-2]).update(pd.concat([returns[-4:], quote])).returns.equals(returns)
    with pytest.warns(bm.DataWarning, match="second one for that day"):
        assert fit.update(pd.Series(0.3, late)) is fit
    assert fixed(returns[:-1]).update(returns[-1:].set_axis(late)).returns.equals(returns)


@pytest.mark.parametrize("crash", [-15.5, 15.5])
def test_an_update_takes_a_broken_peg_that_is_vouched_for(crash, returns):
    pegged = returns / 20
    pegged.iloc[-1] = crash
    fit = fixed(pegged[:-1])
    with pytest.raises(bm.InputError, match="may be a real move"):
        fit.update(pegged[-10:])
    for days in (10, 1):
        assert risk(fit.update(bm.as_given(pegged[-days:]))) == risk(fixed(bm.as_given(pegged)))


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize("end", ["2023-11-05 20:00", "2023-03-12 20:00"])
def test_hourly_returns_survive_a_clock_change(end, returns, tmp_path):
    hourly = returns.set_axis(pd.date_range(end=end, periods=600, freq="h", tz=NEW_YORK))
    assert risk(fixed(hourly.set_axis(hourly.index.astype(str)))) == risk(fixed(returns))
    fit = fixed(hourly[:-25])
    for row in range(575, 585):
        assert fit.forecast()["time"].to_index()[0] == hourly.index[row].tz_localize(None)
        fit = fit.update(hourly[row : row + 1].tz_convert("UTC"))
    assert fit.returns.equals(hourly[:585])
    bm.backtest([bm.MSGARCH(1), bm.EWMA()], hourly, 40, 0.05, **QUICK).save(tmp_path / "b.nc")
    result = bm.load(tmp_path / "b.nc")
    plain = bm.backtest([bm.MSGARCH(1), bm.EWMA()], returns, 40, 0.05, **QUICK)
    assert result.summary().equals(plain.summary())
    assert len(result.refits()) == len(plain.refits())


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda x: pl.from_pandas(x).with_columns(pl.col("when").cast(pl.Date)).lazy(),
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda x: pa.Table.from_pandas(x.set_index("when")),
    ],
)
def test_tables_of_other_libraries_are_read_by_name_and_date(convert, returns):
    model = bm.MSGARCH(2, "garch", "normal", covariates=["size", "wave"])
    values = TWO | {"slope_size": [1, -1], "slope_wave": 0.2, "transition": [[0.9, 0.1]] * 2}
    table = pd.DataFrame({"wave": np.sin(np.arange(600)), "size": returns.abs()})
    own, table_in = (convert(x.rename_axis("when").reset_index()) for x in (returns[9:], table))
    found = model.fix(own, values, exogenous=table_in)
    assert found.loglik == model.fix(returns[9:], values, exogenous=table).loglik
    assert list(found.returns.index) == list(returns.index[9:])
    undated = model.fix(returns, values, exogenous=pl.from_pandas(table))
    assert undated.loglik == model.fix(pl.Series(returns), values, exogenous=table_in).loglik
    with pytest.raises(bm.InputError, match="not sorted"):
        fixed(convert(returns[::-1].rename_axis("when").reset_index()))


def test_a_fit_outlives_its_calendar(returns):
    calendars = pytest.importorskip("exchange_calendars")
    end = type(calendars.get_calendar("XSHG")).bound_max()
    days = calendars.get_calendar("XSHG", end - pd.Timedelta(days=1000), end).sessions
    series = returns.set_axis(days[-600:].append(pd.bdate_range(end, periods=4)[1:])[-600:])
    fit = fixed(series[:-8], calendar="XSHG").update(series)
    with pytest.warns(bm.DataWarning, match="knows no holidays"):
        assert fit.forecast()["time"].to_index()[0] == series.index[-1] + pd.offsets.BDay()


@pytest.mark.parametrize(
    ("name", "last", "step", "closed", "expected"),
    [
        ("XNYS", "2024-11-29", "30min", "right", "2024-12-02 10:00"),  # after a half day
        ("CMES", "2024-03-01", "1h", "left", "2024-03-03 17:00"),  # Sunday evening
    ],
)
def test_the_next_bar_follows_the_sessions(name, last, step, closed, expected, returns):
    calendar = pytest.importorskip("exchange_calendars").get_calendar(name, "2024", "2024-12-31")
    bars = calendar.trading_index("2024-01-22", last, step, intervals=False, closed=closed)
    fit = fixed(returns.set_axis(bars.tz_convert(calendar.tz)[-600:]), calendar=name)
    assert fit.forecast()["time"].to_index()[0] == pd.Timestamp(expected)


@pytest.mark.parametrize("name", ["XNYS", "XLON", "XTKS", "XETR", "XHKG", "XASX", "XTSE", "XSWX"])
def test_the_holidays_so_far_tell_those_to_come(name):
    days = exchange_calendars.get_calendar(name, "2021-01-01", "2024-12-31").sessions
    past = days[days < "2023-12-15"].delete(-30)  # the vendor has lost a day
    returns = pd.Series(np.random.default_rng(0).standard_normal(len(past)), past)
    ahead = fixed(returns).variance_forecast(120)["time"]
    assert ahead.tolist() == days[days >= "2023-12-15"][:120].tolist()
