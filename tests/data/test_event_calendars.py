"""Calendars as people keep them, and the days that their events move."""

import warnings

import numpy as np
import pandas as pd
import pytest
from event_oracle import GARCH, reporting
from user import main

import bayes_msgarch as bm
from bayes_msgarch.data.observed import Observed

MODEL = bm.MSGARCH(1, "garch", "normal", scheduled=["earnings"])
VALUES = GARCH | {"scale_earnings": 3.0}
# The market is closed on Monday the 15th.
DAYS = pd.bdate_range("2023-10-02", "2024-02-29").drop(pd.Timestamp("2024-01-15"))


def moved(events, index=DAYS, name="A", **options):
    returns = pd.Series(np.random.default_rng(0).standard_normal(len(index)), index, name=name)
    schedule = Observed.check(returns, events=events, **options).events
    return [f"{x:%d %H}".removesuffix(" 00") for x in index[schedule.marks(index)]]


def codes(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        call(*arguments, **options)
    return {x.message.code for x in said if x.category is bm.DataWarning}


@pytest.mark.parametrize(
    ("spellings", "days"),
    [
        (
            "before|BMO|Before Market Open|pre-market|time-pre-market|08:30|7 AM|During Market",
            ["12"],
        ),
        ("after|AMC|After the close|post-market|time-after-hours|16:05|4:30 PM ET|4pm", ["16"]),
        ("|TNS|time-not-supplied|N/A|--|Unknown", ["12", "16"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The time of the event")
def test_the_usual_spellings_of_a_time(spellings, days, tmp_path):
    for time in spellings.split("|"):
        text = f"Calendar\nSymbol;Company;Earnings Date;Call Time\nA;A Inc;Jan 12, 2024;{time}\n"
        (tmp_path / "e.csv").write_text(text + "B;B Inc;Jan 18, 2024;BMO\n", encoding="utf-8")
        assert moved(bm.read_events(tmp_path / "e.csv", quiet=True)) == days, time


def test_an_unknown_time_is_spoken_of(tmp_path, capsys):
    (tmp_path / "e.csv").write_text("ticker,date,time\nNA,2024-01-10,\n007,2024-01-11,amc\n")
    events = bm.read_events(tmp_path / "e.csv")
    assert events["name"].tolist() == ["NA", "007"]
    assert "The time of 1 is unknown" in capsys.readouterr().err
    returns = pd.Series(np.random.default_rng(0).standard_normal(len(DAYS)), DAYS, name="NA")
    assert codes(MODEL.fix, returns, VALUES, events=events) == {"event_time_unknown"}


def test_closed_days_clocks_and_zones():
    assert moved(["2024-01-13", "2024-01-15", "2020-01-01", "2030-01-01"]) == ["16"]
    at_five = pd.DataFrame({"date": ["2024-01-10 17:00"]})
    assert moved(at_five) == ["11"]
    assert moved(at_five, calendar="XFRA") == ["10"]  # which is still open
    assert moved(at_five, pd.date_range("2023-10-01", "2024-02-01")) == ["10"]  # a coin
    assert moved(["2024-01-10"], pd.date_range("2022-10-07", "2024-02-02", freq="W-FRI")) == ["12"]
    hours = pd.date_range("2024-01-08", periods=100, freq="h", tz="America/New_York")
    assert moved(pd.DatetimeIndex(["2024-01-10 13:30"], tz="UTC"), hours) == ["10 09"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,time\n2024-01-10,soon\n", "Line 2: 'soon' is no time"),
        ("date\n2024-01-10\n2024-13-45\n", "Line 3 has '2024-13-45' where a date belongs"),
        ("date\n01/02/2024\n", "ambiguous"),
        ("ex date,pay date\n2024-01-10,2024-01-20\n", "could be 'ex date' .* or 'pay date'"),
        ("name,eps\nA,1\n", "needs a header"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(bm.InputError, match=message):
        bm.read_events(tmp_path / "e.csv")


def test_events_belong_to_the_series_of_their_name(tmp_path):
    events = pd.DataFrame({"name": ["BRK.B", "C", None], "date": DAYS[[70, 71, 72]]})
    assert moved(events, name="brk-b") == ["08", "10"]
    assert moved(events, name="D") == ["10"]
    assert moved(events[1:], name="Adj Close") == ["09", "10"]
    with pytest.raises(bm.InputError, match="rename"):
        moved(events, name="close")
    returns, own = reporting(400)
    (100 * np.exp(returns.cumsum() / 100)).rename("Close").to_csv(tmp_path / "ACME.csv")
    read = bm.read_returns(tmp_path / "ACME.csv", quiet=True)
    fit = MODEL.fix(read["2015-02":], VALUES, events=pd.concat([events[:2], own]))
    assert fit.forecast(horizon=3).attrs["events"] == "earnings on 2016-07-20"


def test_a_calendar_with_holes_does_not_pass_for_quiet_days():
    returns, events = reporting()

    def said(events):
        return codes(lambda: MODEL.fix(returns, VALUES, events=events).forecast(horizon=1))

    past = events[events["date"] <= returns.index[-1]]
    assert said(events) == set()
    assert said(events[4:]) == said(events.drop(10)) == {"events_missing"}
    assert said(past) == {"events_run_out"}
    assert said(events.assign(name="OTHER")) == {"no_events"}
    assert said(events.assign(time="after")) == {"events_misdated"}
    assert said(events.assign(date=events["date"] + pd.offsets.BDay(-1))) == {"events_misdated"}


def test_an_event_that_a_holiday_may_hide_is_named():
    days = pd.bdate_range("2022-06-01", "2024-01-12").drop(pd.Timestamp("2023-01-16"))
    returns = pd.Series(np.random.default_rng(0).standard_normal(len(days)), days)
    events = pd.date_range(end="2024-01-16", periods=8, freq="91D")
    fit = MODEL.fix(returns, VALUES, events=events)
    assert codes(fit.forecast) == {"event_after_holiday"}
    known = fit.forecast(calendar="XNYS")
    assert known.attrs["events"] == "earnings on 2024-01-16"


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "e.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / "e.csv"

    return saved


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ticker,date|B,not announced|A,2024-05-22|C,|D,TBD|E,June 2024", "05-22 A"),
        ('ticker,date|A,2024-05-22|B,"Apr 24, 2024 - Apr 29, 2024"', "05-22 A"),
        ("ticker,date,status|A,2024-04-30,cancelled|A,2024-05-22,confirmed", "05-22 A"),
        ("code,report_date,date|A,2024-05-22,2024-03-31", "05-22 A"),
        ("symbol,reportDate,fiscalDateEnding|A,2024-05-22,2024-03-28", "05-22 A"),
        ("ticker,year,month,day|A,2024,5,22", "05-22 A"),
        ("ticker,date|A,45434", "05-22 A"),
        (
            'Symbol,Earnings Date|A,"February 6, 2024 at 4 PM EST"',
            "02-06 A 16:00 2024-02-06 16:00:00-05:00",
        ),
        ("Symbol,Earnings Date|A,2024-02-06 AMC", "02-06 A after"),
        ("ticker,date,Call|A,2024-04-30,after close", "04-30 A after"),
        ("date,time,event|2024-05-14,All Day,G7|,8:30am,PPI", "05-14 before g7|05-14 08:30 ppi"),
        ("ticker,date,After Close|A,2024-04-30,True", "04-30 A after"),
        ("ticker,date|A,2024-01-30|,2024-04-30", "01-30 A|04-30 A"),
        ("Symbol,Event Name,Date|A,Q1 2024 Earnings Call,2024-04-30", "04-30 A earnings"),
        ("Date,Name|2024-05-15,CPI", "05-15 cpi"),
        ("Date,Fed|2024-04-29,0|2024-04-30,1|2024-05-01,0", "04-30"),
    ],
)
def test_odd_rows_and_other_dates_do_not_mislead(text, expected, saved):
    events = bm.read_events(saved(text), quiet=True)
    rows = events.assign(date=events["date"].dt.strftime("%m-%d")).to_numpy()
    assert "|".join(map(" ".join, rows)) == expected


def test_it_says_which_rows_were_no_event(saved):
    events = bm.read_events(saved("ticker,date|A,2024-05-22|B,|C,2024-05-23"), quiet=True)
    assert "Without a date, and so no event: line 3." in events.attrs["reading"]


@pytest.mark.parametrize(
    ("text", "role", "heading", "counts"),
    [
        ("Kod,Datum|ALDR,22.05.2024|BRCH,22.05.2024", "name", "Kod", [2, 1]),
        ("event,date,duration|FOMC,2024-04-30,2 days", "duration", "duration", [2, 1]),
    ],
)
def test_a_column_that_may_change_the_events_is_asked_about(text, role, heading, counts, saved):
    with pytest.raises(bm.InputError, match=f"{role}={heading}.*{role}="):
        bm.read_events(saved(text))
    found = [bm.read_events(saved(text), columns={role: x}, quiet=True) for x in (heading, None)]
    assert list(map(len, found)) == counts


@pytest.mark.parametrize("right", ["date", "report_date"])
def test_the_days_that_moved_tell_which_of_two_columns_has_the_events(right, tmp_path, capsys):
    returns, events = reporting()
    other = {"date": "report_date", "report_date": "date"}[right]
    both = {"name": "ACME", right: events["date"], other: events["date"] - pd.Timedelta(days=21)}
    pd.DataFrame(both).to_csv(path := tmp_path / "e.csv", index=False)
    with pytest.raises(bm.InputError, match="nothing in the data tells"):
        bm.read_events(path)
    found, expected = (MODEL.fix(returns, VALUES, events=x) for x in (path, events[["date"]]))
    assert found.loglik == expected.loglik

    (100 * np.exp(returns.cumsum() / 100)).rename("Close").to_csv(prices := tmp_path / "ACME.csv")
    line = ["fit", str(prices), "--events", str(path), "--regimes", "1", "--sampler", "ml"]
    for more, heading in (([], right), (["--event-columns", f"date={other}"], other)):
        with warnings.catch_warnings(action="ignore"):
            assert main([*line, *more]) == 0
        assert f"the date from {heading!r}" in capsys.readouterr().out
