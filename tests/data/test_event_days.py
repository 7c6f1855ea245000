"""Events fall on the day that they move."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
# With a constant variance of 1, a day's volatility is its factor.
MODEL = bm.MSGARCH(1, "arch", "normal", scheduled="earnings")
VALUES = {"omega": 1, "alpha": 0, "scale_earnings": 4.0}
DAYS = pd.bdate_range("2018-01-01", "2024-04-24")
REPORTS = pd.date_range(end="2024-04-25", periods=25, freq="13W-THU")


def noise(days):
    return pd.Series(np.random.default_rng(0).standard_normal(len(days)), days, name="A")


def sessions(name, end):
    days = exchange_calendars.get_calendar(name, "2023-01-01", "2025-06-30").sessions
    return pd.DatetimeIndex(days[days <= end].to_numpy())


def ahead(returns, events, days=4, **options):
    table = MODEL.fix(returns, VALUES, events=events, **options).variance_forecast(days)
    return table.set_index("time")["variance"] ** 0.5


def raised(*arguments, **options):
    factors = ahead(*arguments, **options)
    return factors.index[factors > 3].strftime("%m-%d").tolist()


def reporting(lags):
    """Returns that jump so many days after each report's date."""
    returns = noise(DAYS)
    rows = DAYS.get_indexer(REPORTS[:-1]) + lags
    returns.iloc[rows] = 6 * np.resize([1, -1, 0.7], len(rows))
    return returns


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("exchange", "end", "moment", "day"),
    [
        ("XTKS", "2024-05-13", "2024-05-14 15:00", "05-15"),
        ("XTKS", "2025-02-03", "2025-02-04 15:00", "02-04"),  # it closes later since November 2024
        ("XTKS", "2024-05-13", "2024-05-14 02:30-04:00", "05-15"),
        ("XNYS", "2024-11-27", "2024-11-29 13:30", "12-02"),  # a half day
        ("XNYS", "2024-05-13", "2024-05-14T18:00Z", "05-14"),
        ("XNYS", "2024-05-13", "2024-05-14 1:30 PM PT", "05-15"),
        ("XETR", "2024-05-13", "2024-05-14 17:00", "05-14"),
        ("XLON", "2024-05-13", "2024-05-14 14:00 ET", "05-15"),
    ],
)
def test_an_event_is_set_against_its_own_days_close(exchange, end, moment, day, named, tmp_path):
    returns, events = noise(sessions(exchange, end)), pd.DataFrame({"date": [moment]})
    events.to_csv(tmp_path / "e.csv", index=False)
    read = bm.read_events(tmp_path / "e.csv", quiet=True)
    read.to_csv(tmp_path / "again.csv", index=False)
    for form in (events, tmp_path / "e.csv", read, tmp_path / "again.csv"):
        assert raised(returns, form, calendar=exchange if named else None) == [day]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("date,time (UTC)|2024-05-14,18:00", ["05-14"]),
        ("date,time,timezone|2024-05-14,13:30,America/Los_Angeles", ["05-15"]),
        ("date,timing|2024-05-15T00:05Z,AMC", ["05-15"]),
        ("date,timing|2024-05-14T20:00Z,TNS", ["05-14", "05-15"]),
        ("date,timing|2024-05-14T20:00Z,TAS", ["05-15"]),
    ],
)
def test_a_zone_may_stand_anywhere_and_a_placeholder_is_no_time(text, days, tmp_path):
    (tmp_path / "e.csv").write_text(text.replace("|", "\n"))
    assert raised(noise(sessions("XNYS", "2024-05-13")), tmp_path / "e.csv") == days


def test_yahoos_winter_stamp_follows_the_earlier_reports():
    stamps = pd.date_range(end="2023-10-26 16:00", periods=6, freq="13W-THU")
    stamps = stamps.append(pd.DatetimeIndex(["2024-01-25 15:00"])).tz_localize("America/New_York")
    assert raised(noise(DAYS[DAYS < "2024-01-25"]), stamps) == ["01-26"]


@pytest.mark.parametrize(
    ("lags", "time", "day"),
    [
        (0, "no column", "04-25"),
        (1, "no column", "04-26"),
        (0, None, "04-25"),
        (1, None, "04-26"),
        (np.r_[[0] * 19, [1] * 5], None, "04-26"),  # a change of habit
        (1, "before", "04-26"),
        (0, "after", "04-25"),
    ],
)
def test_the_days_that_moved_decide(lags, time, day):
    events = pd.DataFrame({"date": REPORTS} | ({} if time == "no column" else {"time": time}))
    factors = ahead(reporting(lags), events)
    assert factors.round(6).tolist() == np.where(factors.index == f"2024-{day}", 4, 1).tolist()


def test_events_that_move_nothing_stay_where_they_are():
    assert ahead(noise(DAYS), REPORTS).round(6).tolist() == [4, 1, 1, 1]


def test_no_later_return_places_an_event():
    returns = reporting(1)
    cut = DAYS.get_loc(REPORTS[2])
    changed = pd.concat([returns[:cut], noise(DAYS)[cut:]])
    first, second = (
        MODEL.fix(x, VALUES, events=REPORTS).conditional_volatility()["volatility"][1 : cut + 2]
        for x in (returns, changed)
    )
    pd.testing.assert_series_equal(first, second)


def test_the_placing_is_saved_and_goes_on(tmp_path):
    returns = reporting(1)
    MODEL.fix(returns[:100], VALUES, events=REPORTS).save(tmp_path / "a.nc")
    bm.load(tmp_path / "a.nc").update(returns).save(tmp_path / "a.nc")
    assert (
        bm.load(tmp_path / "a.nc").forecast(horizon=3).attrs["events"] == "earnings on 2024-04-26"
    )


@pytest.mark.parametrize(("end", "start"), [("W-FRI", "W-MON"), ("ME", "MS")])
def test_a_period_that_is_dated_by_its_first_day(end, start):
    daily = noise(DAYS)[: "2024-04-19" if end == "W-FRI" else "2024-03"]
    by_start = daily.resample(start, closed="left", label="left").sum()
    for returns in (daily.resample(end).sum(), by_start):
        assert ahead(returns, REPORTS, 2).round(6).tolist() == [4, 1]


def test_a_report_that_is_due_is_spread_over_its_likely_days():
    returns = reporting(0)[:"2024-04-01"]
    extra = ahead(returns, REPORTS[:-1], 40) ** 2 - 1
    assert extra.sum() == pytest.approx(15, rel=0.02)  # the variance of one report
    assert extra["2024-04-18":"2024-05-02"].sum() > 0.9 * extra.sum()
    assert extra[:5].max() == pytest.approx(0)
    with pytest.warns(bm.DataWarning, match="spreads it over its likely days"):
        MODEL.fix(returns, VALUES, events=REPORTS[:-1]).forecast(horizon=20)


def test_a_report_that_has_come_unlisted_is_not_due():
    quiet = reporting(0)
    shaken = quiet.mask(quiet.index == DAYS[-1], 9)
    due, come = ((ahead(x, REPORTS[:-1], 10) ** 2 - 1).sum() for x in (quiet, shaken))
    assert come < 0.4 * due


def test_one_missing_date_long_ago_is_no_doubt(tmp_path):
    events = pd.DataFrame({"name": "A", "date": REPORTS.delete(5), "time": "before"})
    options = {"sampler": "ml", "refit": None, "test_size": 60, "progressbar": False}
    model = bm.MSGARCH(
        1, "garch", "normal", scheduled="earnings", fixed={"alpha": 0.03, "beta": 0.9}
    )
    bm.write_report(reporting(0), tmp_path / "r.html", model, events=events, **options)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "has no earnings between" in page
    assert "Read these figures with care" not in page


def test_a_report_that_the_calendar_skips_is_still_due():
    returns = reporting(0)[:"2024-04-01"]
    skipping = REPORTS[:-1].append(pd.DatetimeIndex(["2024-07-25"]))
    extra = ahead(returns, skipping, 40) ** 2 - 1
    assert extra.sum() == pytest.approx(15, rel=0.02)
